"""Forecasts of a sample of the panel from past origins, beside what then happened."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lisa_dist.config import Config
from lisa_dist.data.groups import singles
from lisa_dist.data.history import without_outliers
from lisa_dist.data.sampling import Sample
from lisa_dist.data.shard import UNIT
from lisa_dist.features.cutter import Cutter
from lisa_dist.features.encoder import Encoder
from lisa_dist.features.forecasting import forecast_batches
from lisa_dist.models.base import Forecaster, Shape
from lisa_dist.models.quantiles import GRID
from lisa_dist.runtime.process_group import ProcessGroup

SAMPLES = 100


@dataclass(frozen=True)
class CalibrationSet:
    """What happened, over all workers. A row is one series at one origin, and a cell one of its known steps."""

    actual: np.ndarray  # (row, step), NaN where it is unknown or may not be used
    history: np.ndarray  # (row, time)
    scale: np.ndarray  # nu, in units
    chance: np.ndarray  # with which the series was sampled
    origin: np.ndarray
    labels: dict[str, np.ndarray]

    @cached_property
    def known(self) -> np.ndarray:
        return ~np.isnan(self.actual)

    @cached_property
    def cells(self) -> np.ndarray:
        return self.actual[self.known]

    def by_step(self, cells: np.ndarray) -> np.ndarray:
        """(cell, ...) as (row, step, ...), with NaN for the rest."""
        values = np.full((*self.actual.shape, *cells.shape[1:]), np.nan, np.float32)
        values[self.known] = cells
        return values


class RollingOrigins:
    def __init__(
        self,
        sample: Sample,
        encoder: Encoder,
        shape: Shape,
        config: Config,
        origins: Sequence[int],
        world: ProcessGroup,
    ) -> None:
        self.config, self.world, self.horizon = config, world, shape.horizon
        shard = sample.shard
        self.whole = replace(shard, target=without_outliers(shard.target)) if encoder.from_launch else shard
        self.chance = {origin: sample.chance[shard.listed <= origin - shard.first] for origin in origins}
        self.cutters = {
            origin: Cutter(shard.until(origin), encoder, shape.context, shape.horizon) for origin in origins
        }
        self.actuals = {origin: self._telling(origin) for origin in origins}

    def quantiles(self, model: Forecaster) -> np.ndarray:
        """(cell, GRID), in the order of `outcomes`."""
        parts = [np.empty((0, len(GRID)), np.float32)]
        for origin, cutter in self.cutters.items():
            groups, known = singles(cutter.shard), ~np.isnan(self.actuals[origin])
            batches = forecast_batches(model, cutter, groups, GRID, SAMPLES, self.config.seed, unrounded=True)
            parts += [batch.quantiles[known[batch.rows]] for batch in batches]
        return self._collect(parts)

    def rows(self, of: Callable[[Cutter], np.ndarray]) -> np.ndarray:
        """What a function gives for each series at each origin, in the order of `outcomes`."""
        return self._collect([of(cutter) for cutter in self.cutters.values()])

    @cached_property
    def outcomes(self) -> CalibrationSet:
        views = [(self.whole.known_at(origin), origin) for origin in self.cutters]
        periods, columns = self.config.kpi_history, [UNIT, *(name for name in self.whole.labels if name != UNIT)]
        return CalibrationSet(
            actual=self._collect([*self.actuals.values()]),
            history=np.nan_to_num(self._collect([shard.stretch(at - periods + 1, at) for shard, at in views])),
            scale=self.rows(_scale),
            chance=self._collect([*self.chance.values()]),
            origin=self._collect([np.full(len(shard), origin) for shard, origin in views]),
            labels={name: self._collect([shard.column(name) for shard, _ in views]) for name in columns},
        )

    def _telling(self, origin: int) -> np.ndarray:
        """The actuals, without those whose forecast is not the networks' own."""
        cutter, shard, steps = self.cutters[origin], self.whole.known_at(origin), np.arange(self.horizon)
        own = cutter.factor[:, cutter.shard.length :] > 0
        if shard.lifecycle is not None:
            own &= shard.on_sale(cutter.shard.length + steps) & ~cutter.demand.awaited[:, None]
        return np.where(own, shard.stretch(origin + 1, origin + self.horizon), np.float32(np.nan))

    def _collect(self, parts: list[np.ndarray]) -> np.ndarray:
        return self.world.joined(np.concatenate(parts))


def _scale(cutter: Cutter) -> np.ndarray:
    """Each series' nu, in units."""
    parts = np.array_split(singles(cutter.shard), 1 + len(cutter.shard) // 1024)
    return np.concatenate([cutter.cut(rows, cutter.shard.length - 1).scale[:, 0] for rows in parts]) / cutter.shape.unit
