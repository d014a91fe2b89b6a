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
from lisa_dist.scoring.pooling import Basis


class Finished(NamedTuple):
    statistical: Batch
    basis: Basis
    final: Batch
    booked: np.ndarray | None = None  # None where the two forecasts are one
    adjusted: Adjusted | None = None


class Finisher:
    def __init__(self, plan: Plan, vintage: Vintage, cutter: Cutter, shard: Shard) -> None:
        self.booked = Booked(plan.book, cutter, shard.with_deals()) if plan.book and vintage.booked else None
        in_force = plan.adjustments or (InForce.nothing(plan.config.data) if self.booked else None)  # for the floors
        self.adjuster = Adjuster(in_force, shard, cutter.grain, cutter.horizon) if in_force else None

    def weigh(self, batch: Batch) -> pd.DataFrame:
        assert self.adjuster is not None
        return self.adjuster.weigh(self._informed(self.adjuster, batch)[0])

    def for_orders(self, batch: Batch) -> Basis:
        return self._settled(self.adjuster, batch)[0] if self.adjuster else Basis(batch)

    def finished(self, batch: Batch) -> Finished:
        if not self.adjuster:
            return Finished(batch, Basis(batch), batch)
        basis, booked = self._settled(self.adjuster, batch)
        adjusted = self.adjuster.adjusted(basis.batch)
        return Finished(batch, basis, adjusted.final, booked, adjusted)

    def _informed(self, adjuster: Adjuster, batch: Batch) -> tuple[Batch, np.ndarray]:
        """With what is booked."""
        new, known = self.booked.informed(batch) if self.booked else (batch, Known(*np.zeros((3, *batch.mean.shape))))
        adjuster.learn(batch.rows, known.firm, known.floor, new.mean - batch.mean)
        return new, known.booked

    def _settled(self, adjuster: Adjuster, batch: Batch) -> tuple[Basis, np.ndarray]:
        informed, booked = self._informed(adjuster, batch)
        adjuster.settle(informed)
        return Basis(informed, batch if self.booked else None, adjuster.paths), booked
