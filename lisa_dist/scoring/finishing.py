"""From the statistical forecast to the final one: open orders, and then adjustments."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from lisa_dist.adjusting.adjuster import Adjusted, Adjuster
from lisa_dist.data.shard import Shard
from lisa_dist.features.cutter import Cutter
from lisa_dist.features.forecasting import Batch
from lisa_dist.scoring.plan import Plan


class Finished(NamedTuple):
    statistical: Batch
    informed: Batch  # by open orders with order dates. Orders make paths of their own from this
    final: Batch
    booked: np.ndarray | None = None  # None where the three are one
    adjusted: Adjusted | None = None


class Finisher:
    def __init__(self, plan: Plan, cutter: Cutter, shard: Shard) -> None:
        self.adjuster = Adjuster(plan.adjustments, shard, cutter.grain, cutter.horizon) if plan.adjustments else None

    def weigh(self, batch: Batch) -> pd.Series:
        assert self.adjuster is not None
        return self.adjuster.weigh(batch)

    def settled(self, batch: Batch) -> Batch:
        """The informed forecast, for whose series `paths` can now be called."""
        if self.adjuster:
            self.adjuster.settle(batch, *np.zeros((3, *batch.mean.shape), np.float32))
        return batch

    def finished(self, batch: Batch) -> Finished:
        if not self.adjuster:
            return Finished(batch, batch, batch)
        adjusted = self.adjuster.adjusted(self.settled(batch))
        return Finished(batch, batch, adjusted.final, np.zeros_like(batch.mean), adjusted)

    def paths(self, paths: np.ndarray, series: np.ndarray) -> np.ndarray:
        return self.adjuster.paths(paths, series) if self.adjuster else paths
