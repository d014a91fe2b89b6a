"""From the statistical forecast to the final one: open orders, and then adjustments."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from lisa_dist.adjusting.adjuster import Adjusted, Adjuster, InForce
from lisa_dist.data.shard import Shard
from lisa_dist.features.cutter import Cutter
from lisa_dist.features.forecasting import Batch
from lisa_dist.scoring.booked import Booked, Known
from lisa_dist.scoring.plan import Plan, Vintage


class Finished(NamedTuple):
    statistical: Batch
    informed: Batch  # by open orders with order dates. Orders make paths of their own from this
    final: Batch
    booked: np.ndarray | None = None  # None where the three are one
    adjusted: Adjusted | None = None


class Finisher:
    def __init__(self, plan: Plan, vintage: Vintage, cutter: Cutter, shard: Shard) -> None:
        self.booked = Booked(plan.book, cutter, shard) if plan.book and vintage.booked else None
        in_force = plan.adjustments or (InForce.nothing(plan.config.data) if self.booked else None)  # for the floors
        self.adjuster = Adjuster(in_force, shard, cutter.grain, cutter.horizon) if in_force else None

    def weigh(self, batch: Batch) -> pd.Series:
        assert self.adjuster is not None
        return self.adjuster.weigh(self._informed(batch)[0])

    def settled(self, batch: Batch) -> Batch:
        """The informed forecast, for whose series `paths` can now be called."""
        return self._settled(self.adjuster, batch)[0] if self.adjuster else batch

    def finished(self, batch: Batch) -> Finished:
        if not self.adjuster:
            return Finished(batch, batch, batch)
        informed, known = self._settled(self.adjuster, batch)
        adjusted = self.adjuster.adjusted(informed)
        return Finished(batch, informed, adjusted.final, known.booked, adjusted)

    def paths(self, paths: np.ndarray, series: np.ndarray) -> np.ndarray:
        return self.adjuster.paths(paths, series) if self.adjuster else paths

    def _informed(self, batch: Batch) -> tuple[Batch, Known]:
        return self.booked.informed(batch) if self.booked else (batch, Known(*np.zeros((4, *batch.mean.shape))))

    def _settled(self, adjuster: Adjuster, batch: Batch) -> tuple[Batch, Known]:
        informed, known = self._informed(batch)
        adjuster.settle(informed, known.firm, known.floor, known.surplus)
        return informed, known
