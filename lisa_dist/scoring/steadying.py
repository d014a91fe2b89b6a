"""The last vintage that a shard's forecast is blended with. A backtest has none, and makes its own."""

from collections.abc import Iterator

import numpy as np

from lisa_dist import kpis
from lisa_dist.data.shard import Shard
from lisa_dist.features.forecasting import Batch
from lisa_dist.features.steadiness import LastVintage
from lisa_dist.lake.smoothed import read_last_vintage
from lisa_dist.lake.storage import Place
from lisa_dist.models.base import Forecaster
from lisa_dist.scoring.drawing import cutter_for, drawn_batches
from lisa_dist.scoring.plan import Plan, Vintage


class Steadying:
    def __init__(self, plan: Plan, vintage: Vintage, model: Forecaster, shard: Shard) -> None:
        self.last: LastVintage | None = None
        self.medians: np.ndarray | None = None  # of a backtest, from the period before
        self.revision: kpis.Sums = {}
        own = vintage.model.card.settings.kind == plan.config.model.kind  # and no rival
        if plan.backtest and own and (plan.config.steadiness or plan.keep_rows):
            self._look_back(plan, vintage, model, shard)
        elif not plan.backtest and plan.config.steadiness:
            self.last = read_last_vintage(Place(plan.config.workspace), plan.smoothed, shard)

    def measured(self, batches: Iterator[Batch]) -> Iterator[Batch]:
        for batch in batches:
            if self.medians is not None:
                own = kpis.summarise_revision(batch.at_levels([0.5]).quantiles[..., 0], self.medians[batch.rows])
                self.revision = kpis.merge([self.revision, own])
            yield batch

    def _look_back(self, plan: Plan, vintage: Vintage, model: Forecaster, shard: Shard) -> None:
        """With the same model, which has seen nothing after the origin."""
        if shard.length < 2 or not len(before := shard.until(shard.origin - 1)):
            return
        card, none = vintage.model.card, LastVintage.none(before)
        batches = [*drawn_batches(model, card, cutter_for(card, before), before, plan.config, [0.5], False, last=none)]
        ids = before.ids[np.concatenate([batch.rows for batch in batches])]
        self.medians = np.full((len(shard), card.shape.horizon), np.nan)
        self.medians[np.searchsorted(shard.ids, ids)] = np.concatenate([batch.quantiles[..., 0] for batch in batches])
        if smoothed := [batch.smoothed for batch in batches if batch.smoothed is not None]:
            self.last = LastVintage(before.origin, ids, np.concatenate(smoothed))
