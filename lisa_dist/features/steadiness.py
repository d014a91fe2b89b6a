"""Blends a forecast with the last vintage, quantile by quantile: exponential smoothing from one vintage to the next.

What the planner changed is no revision. So known factors are divided out, and a period with a new plan starts afresh.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from zlib import crc32

import numpy as np
import torch
from scipy.special import ndtri
from torch import Tensor

from lisa_dist.arrays import padded
from lisa_dist.data.shard import Shard
from lisa_dist.features.cutter import Cutter
from lisa_dist.models.base import Forecast, Forecaster, Request, Windows
from lisa_dist.models.quantiles import GRID, from_grid, from_paths, strata
from lisa_dist.periods import PER_YEAR

KNOTS = (0.01, 0.1, 0.5, 0.9, 0.99)  # the levels that are stored. Those between them move as their neighbours do
WIDTH, HIGH = len(KNOTS) + 1, KNOTS.index(0.9)
BREAK = 2  # p90s that differ by more than this factor tell of corrected data or another life, not of noise
OWN_STREAM = 7_000
PRIME = 2**24 - 3  # single precision holds every smaller number exactly


@dataclass(frozen=True)
class LastVintage:
    """What an earlier vintage left for the next, of any series in any order."""

    origin: int
    ids: np.ndarray
    smoothed: np.ndarray  # (series, step, WIDTH): unrounded KNOTS over the factor, or NaN; then the plan's hash

    @classmethod
    def none(cls, shard: Shard) -> "LastVintage":
        """To begin a chain of vintages with."""
        return cls(shard.origin - 1, shard.ids[:0], np.empty((0, 0, WIDTH), np.float32))

    def aligned(self, shard: Shard, horizon: int) -> np.ndarray:
        """By the shard's rows, and by the steps from its origin. NaN where there is nothing."""
        age, result = shard.origin - self.origin, np.full((len(shard), horizon, WIDTH), np.nan, np.float32)
        _, ours, theirs = np.intersect1d(shard.ids, self.ids, return_indices=True)
        result[ours] = padded(self.smoothed[theirs], age, age + horizon, np.nan)
        return result


class Steadier:
    """Forecasts in a model's place, for one shard."""

    def __init__(self, cutter: Cutter, last: LastVintage, weight: float) -> None:
        shard, self.cutter, self.plans = cutter.shard, cutter, _plan_hashes(cutter)[..., None]
        before = last.aligned(shard, cutter.horizon)
        self.before = np.where(before[..., -1:] == self.plans, before[..., :-1], np.nan)
        months = (shard.origin - last.origin) * 12 / max(PER_YEAR[shard.calendar.freq], 12)
        self.weight = weight ** max(months, 1)  # as if the vintages between had been made

    def forecast(
        self, model: Forecaster, windows: Windows, request: Request, rows: np.ndarray
    ) -> tuple[Forecast, np.ndarray]:
        """On the CPU, and with the `smoothed` for the next vintage. What is not moved is the model's, bit for bit."""
        cutter, grain = self.cutter, torch.from_numpy(self.cutter.grain[rows])
        every = strata(request.samples) if model.draws_paths else GRID
        levels = sorted({*request.levels, *every, *KNOTS})
        # Counts are rounded after the blend, or a small move would be lost again in each vintage.
        unrounded = replace(windows, grain=torch.zeros_like(windows.grain))
        own = model.forecast(unrounded, replace(request, levels=levels)).map(Tensor.cpu)
        asked, values, knots = (
            torch.from_numpy(own.quantiles.numpy().take(np.searchsorted(levels, at), 2))
            for at in (request.levels, every, KNOTS)
        )
        shift, smoothed = self._blend(knots.numpy(), rows)
        moved = (shift != 0).any(2)
        # Without rounding, a zero that once moved would never be one again.
        free = (values > 0) | (grain > 0)[:, None, None]
        blended = (values + free * _between_knots(shift, every)).cummax(2).values

        if model.draws_paths:
            values, blended = cutter.admissible(values, rows), cutter.admissible(blended, rows)
            new = from_paths(blended, request.levels)
            mean = own.mean + moved * (new.mean - values.mean(2))
        else:
            asked, new = cutter.admissible(asked, rows), from_grid(blended, request.levels, cutter.shape, grain)
            change = new.mean - from_grid(values, [0.5], cutter.shape, grain).mean  # a baseline has a mean of its own
            mean = torch.where(grain[:, None] > 0, new.mean, own.mean + moved * change)
        if (paths := own.paths) is not None:
            # Each keeps its rank. Ties are broken by lot, or the same paths would always be the ones to rise.
            lots = request.draws.branch(OWN_STREAM).split(cutter.horizon).split(request.samples).uniform().cpu()
            order = (paths + lots * cutter.shape.grain / 2).argsort(dim=2, stable=True)
            paths = paths.scatter(2, order, blended).where(moved[..., None], paths)
        return Forecast(mean.clamp(min=0), new.quantiles.where(moved[..., None], asked), paths), smoothed

    def _blend(self, knots: np.ndarray, rows: np.ndarray) -> tuple[Tensor, np.ndarray]:
        """How far the quantiles at the knots move, and what to store of them."""
        cutter, grain = self.cutter, self.cutter.grain[rows, None]
        factor = cutter.factor[rows, -cutter.horizon :, None]
        usable = (factor > 0) & ~cutter.demand.unsold[rows, None, None] & (not cutter.shape.shares)
        factor = np.where(usable, factor, np.nan)
        before = self.before[rows] * factor
        then, now = before[..., HIGH] + grain, knots[..., HIGH] + grain
        alike = np.isfinite(before + knots).all(2) & (np.maximum(then, now) <= BREAK * np.minimum(then, now))
        shift = np.where(alike[..., None], self.weight * (before - knots), 0)
        return torch.from_numpy(shift), np.concatenate([(knots + shift) / factor, self.plans[rows]], 2)


def _between_knots(shift: Tensor, levels: Sequence[float]) -> Tensor:
    """(..., KNOTS) to (..., level), on straight lines over normal scores, and flat beyond the outermost."""
    place = torch.from_numpy(np.interp(ndtri(levels), ndtri(KNOTS), range(len(KNOTS)))).float()
    left = place.long().clamp(max=len(KNOTS) - 2)
    return torch.lerp(shift[..., left], shift[..., left + 1], place - left)


def _plan_hashes(cutter: Cutter) -> np.ndarray:
    """(series, step), of the planned covariates that a network reads. Their effect cannot be divided out."""
    shard, encoder, covariates = cutter.shard, cutter.encoder, cutter.encoder.covariates
    hashes = np.zeros((len(shard), cutter.horizon), np.int64)
    read = covariates.known if encoder.price_features else [*covariates.known_real, *covariates.known_categorical]
    for name in sorted(read):
        track = shard.tracks[name]
        values = padded(track.values, shard.length, shard.length + cutter.horizon, np.nan)
        if track.labels is None:
            codes = np.nan_to_num(values, nan=np.inf).astype(np.float32).view(np.uint32)
        else:  # a label's position differs from shard to shard
            labels = np.array([*(crc32(label.encode()) for label in track.labels), -1])
            codes = labels[np.nan_to_num(values, nan=-1).astype(np.intp)]
        hashes = (hashes * 65_599 + codes[track.owner]) % PRIME
    return hashes.astype(np.float32)
