"""Runs a model over a shard, batch by batch."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import torch

from lisa_dist.features.cutter import Cutter
from lisa_dist.features.shard import Shard
from lisa_dist.kpis import Outcome
from lisa_dist.models.base import Forecast, Forecaster, Request
from lisa_dist.models.draws import Draws

DRAWS_AT_ONCE = 4_000_000


@dataclass(frozen=True)
class Batch:
    """The forecasts of some rows of a shard."""

    rows: np.ndarray
    levels: Sequence[float]
    mean: np.ndarray  # (series, step)
    quantiles: np.ndarray  # (series, step, level)
    paths: np.ndarray | None  # (series, step, sample)

    def outcome(self, shard: Shard, origin: int, steps: int) -> Outcome:
        """The first steps beside what happened after the origin, which `shard` must hold."""
        series = shard.take(self.rows)
        return Outcome(
            history=series.stretch(shard.first, origin),
            actual=series.stretch(origin + 1, origin + steps),
            price=series.price,
            levels=self.levels,
            quantiles=self.quantiles[:, :steps],
            mean=self.mean[:, :steps],
            paths=None if self.paths is None else self.paths[:, :steps],
            start=series.start,
        )


def keyed_draws(keys: np.ndarray, seed: int, origin: int) -> Draws:
    return Draws(torch.from_numpy(keys)).branch(seed).branch(origin)


def forecast_batches(
    model: Forecaster,
    cutter: Cutter,
    groups: np.ndarray,
    levels: Sequence[float],
    samples: int,
    seed: int,
    paths: bool = False,
    unrounded: bool = False,
) -> Iterator[Batch]:
    """Forecasts from the end of the cutter's shard. `unrounded` gives the model's `grid` in place of its forecast."""
    shard = cutter.shard
    device = next(model.parameters(), torch.empty(0)).device
    size = max(1, DRAWS_AT_ONCE // (max(samples, 200) * cutter.horizon * groups.shape[1]))
    model.eval()
    for start in range(0, len(groups), size):
        slots = groups[start : start + size]
        rows, filled = slots.clip(min=0).ravel(), slots.ravel() >= 0
        draws = Draws(keyed_draws(shard.ids[rows], seed, shard.origin).keys.to(device))
        with torch.inference_mode():
            inputs = cutter.cut(slots, shard.length - 1).to(device), Request(levels, samples, draws, paths)
            result = Forecast((grid := model.grid(*inputs)).mean(-1), grid) if unrounded else model.forecast(*inputs)
        keep = slice(None) if filled.all() else filled
        drawn = None if result.paths is None else result.paths.cpu().numpy()[keep]
        yield Batch(rows[keep], levels, result.mean.cpu().numpy()[keep], result.quantiles.cpu().numpy()[keep], drawn)
