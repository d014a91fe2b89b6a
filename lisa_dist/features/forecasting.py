"""Runs a model over a shard, batch by batch."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np
import torch

from lisa_dist.data.shard import Shard
from lisa_dist.features.cutter import Cutter
from lisa_dist.features.plans import needed_levels, planned
from lisa_dist.features.steadiness import Steadier
from lisa_dist.kpis import Outcome
from lisa_dist.models.base import Forecast, Forecaster, Request
from lisa_dist.models.draws import Draws, keyed_draws

DRAWS_AT_ONCE = 4_000_000


@dataclass(frozen=True)
class Batch:
    """The forecasts of some rows of a shard."""

    rows: np.ndarray
    levels: Sequence[float]
    mean: np.ndarray  # (series, step)
    quantiles: np.ndarray  # (series, step, level)
    paths: np.ndarray | None  # (series, step, sample)
    smoothed: np.ndarray | None = None  # for the next vintage to blend with; `first` keeps it whole

    def at_levels(self, levels: Sequence[float]) -> "Batch":
        return replace(self, levels=levels, quantiles=self.quantiles.take(np.searchsorted(self.levels, levels), 2))

    def first(self, steps: int) -> "Batch":
        paths = None if self.paths is None else self.paths[:, :steps]
        return replace(self, mean=self.mean[:, :steps], quantiles=self.quantiles[:, :steps], paths=paths)

    def take(self, chosen: np.ndarray) -> "Batch":
        paths, smoothed = (None if part is None else part[chosen] for part in (self.paths, self.smoothed))
        return Batch(self.rows[chosen], self.levels, self.mean[chosen], self.quantiles[chosen], paths, smoothed)

    def outcome(self, shard: Shard, origin: int, steps: int) -> Outcome:
        """The first steps beside what happened after the origin, which `shard` must hold."""
        series = shard.take(self.rows)
        return Outcome(
            history=series.stretch(shard.first, origin),
            actual=series.actual(origin + 1, origin + steps),
            price=series.price,
            levels=self.levels,
            quantiles=self.quantiles[:, :steps],
            mean=self.mean[:, :steps],
            paths=None if self.paths is None else self.paths[:, :steps],
            start=series.start,
        )


def forecast_batches(
    model: Forecaster,
    cutter: Cutter,
    groups: np.ndarray,
    levels: Sequence[float],
    samples: int,
    seed: int,
    paths: bool = False,
    unrounded: bool = False,
    reach: np.ndarray | None = None,
    steadier: Steadier | None = None,
) -> Iterator[Batch]:
    """Forecasts from the end of the cutter's shard. `unrounded` gives the model's `grid` in place of its forecast.

    `reach` is, for each row of the shard, how many steps its paths are wanted for.
    """
    shard = cutter.shard
    device = next(chain(model.parameters(), model.buffers()), torch.empty(0)).device
    size = max(1, DRAWS_AT_ONCE // (max(samples, 200) * cutter.horizon * groups.shape[1]))
    needed = needed_levels(cutter, levels)
    model.eval()
    for start in range(0, len(groups), size):
        slots = groups[start : start + size]
        rows, filled = slots.clip(min=0).ravel(), slots.ravel() >= 0
        draws = Draws(keyed_draws(shard.ids[rows], seed, shard.origin).keys.to(device))
        with torch.inference_mode():
            steps = None if reach is None else torch.from_numpy(reach[rows]).to(device)
            windows = cutter.cut(slots, shard.length - 1).to(device)
            request, smoothed = Request(needed, samples, draws, paths, steps), None
            if unrounded:
                grid = model.grid(windows, request) * windows.factor[..., None]
                result = Forecast(grid.mean(-1), grid)
            elif steadier:
                result, smoothed = steadier.forecast(model, windows, request, rows)
            else:
                result = model.forecast(windows, request)
            result = result.map(torch.Tensor.cpu)
            if model.draws_paths and cutter.encoder.grain_by_series:  # it rounds only to what all series can take
                result.quantiles = cutter.admissible(result.quantiles, rows)
                result.paths = None if result.paths is None else cutter.admissible(result.paths, rows)
            result = planned(result, cutter, rows, replace(request, draws=Draws(draws.keys.cpu())))
        drawn = None if result.paths is None else result.paths.numpy()
        batch = Batch(rows, needed, result.mean.numpy(), result.quantiles.numpy(), drawn, smoothed)
        batch = batch if filled.all() else batch.take(filled)
        yield batch if len(needed) == len(levels) else batch.at_levels(levels)
