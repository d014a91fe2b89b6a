"""Scores one part of the panel, and writes its files."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from lisa_dist import kpis
from lisa_dist.adjusting import shares
from lisa_dist.adjusting.adjuster import Adjuster
from lisa_dist.copula import quadrature
from lisa_dist.copula.paths import with_strata
from lisa_dist.data.groups import keys_of
from lisa_dist.data.shard import Shard
from lisa_dist.features.cutter import Cutter
from lisa_dist.features.forecasting import Batch
from lisa_dist.lake.panel import Part
from lisa_dist.models.quantiles import GRID
from lisa_dist.models.registry import is_joint
from lisa_dist.scoring import reconciliation, scenarios
from lisa_dist.scoring.drawing import cutter_for, drawn_batches, with_their_groups
from lisa_dist.scoring.finishing import Finisher
from lisa_dist.scoring.orders import Buyer
from lisa_dist.scoring.plan import Plan, Result, Vintage
from lisa_dist.scoring.pooling import Pooling
from lisa_dist.scoring.staging import Combiner
from lisa_dist.scoring.steadying import Steadying
from lisa_dist.scoring.stocking import Stocking
from lisa_dist.scoring.writing import Output, is_finite


class Scorer:
    """Serves any number of parts."""

    def __init__(self, plan: Plan, device: str = "cpu") -> None:
        self.plan, self.config = plan, plan.config
        self.models = {own.model.card.model_id: own.model.built(device) for own in plan.vintages}
        wanted = self.config.forecast.quantiles
        self.levels = kpis.required_levels(self.config.kpi, wanted) if plan.backtest else wanted

    def survey(self, part: Part) -> Result:
        """The first pass, for the vintages that are reconciled with their roll-ups."""
        plan, whole, files = self.plan, (self.plan.reconciled_by or self.plan.panel).read(part), []
        for index, vintage in enumerate(plan.vintages):
            if plan.reconciliations(index) and len(shard := whole.until(vintage.origin)):
                card, sums = vintage.model.card, Combiner(plan, shard)
                cutter = cutter_for(card, shard)
                direct = cutter if card.for_totals is card else cutter_for(card.for_totals, shard)
                for batch in self._forecast(index, cutter, shard, self._steadying(vintage, shard)):
                    reconciliation.survey(plan, index, batch, direct, sums)
                files += sums.close()
        return Result(files={"staging": files})

    def weigh(self, part: Part) -> pd.DataFrame | None:
        """The pass before scoring, for the series among which an adjustment is shared."""
        (vintage,), adjustments = self.plan.vintages, self.plan.adjustments
        card, shard = vintage.model.card, self.plan.panel.read(part).until(vintage.origin)
        if not adjustments or not len(shard):
            return None
        if not len(weighed := Adjuster(adjustments, shard, np.zeros(len(shard)), card.shape.horizon).weighed):
            return None
        shard = shard if is_joint(card.settings.kind) else shard.take(weighed)
        finisher, ordering = Finisher(self.plan, vintage, cutter := cutter_for(card, shard), shard), self._orders(part)
        batches = self._forecast(0, cutter, shard, self._steadying(vintage, shard), None, ordering, scenarios_too=False)
        return shares.summed(map(finisher.weigh, batches))

    def _orders(self, part: Part) -> bool:
        """Whether they are made as the part is scored."""
        return self.plan.stock is not None and self.plan.holds_networks(part.group_by)

    def score(self, part: Part) -> Result:
        """Also the orders, if the part holds whole networks."""
        plan, result = self.plan, Result()
        whole = plan.panel.read(part)
        for origin in sorted({vintage.origin for vintage in plan.vintages}):
            known = whole.known_at(origin)
            if not len(known):
                continue
            output, past = Output(plan, known, origin, str(part.unit), result), known.until(origin)
            for index, vintage in enumerate(plan.vintages):
                if vintage.origin != origin:
                    continue
                cutter = cutter_for(vintage.model.card, past)
                buyer = self._buyer(past, cutter, part) if self._orders(part) else None
                result.series += len(past)
                result.cold_starts += int(past.cold.sum())
                result.unseen += int((cutter.static_categorical == 0).any(1).sum())
                finisher = Finisher(plan, vintage, cutter, past)
                steadying, order = self._steadying(vintage, past), buyer.pooling.order if buyer else None
                for batch in self._forecast(index, cutter, past, steadying, order, bool(buyer)):
                    finished = finisher.finished(batch)
                    result.non_finite += int((~is_finite(finished.final)).sum())
                    output.add(index, vintage, finished.final.at_levels(self.levels).first(plan.steps(origin)))
                    output.add_record(finished, vintage.model.card.model_id)
                    if buyer:
                        output.add_orders(buyer, finished.basis)
                if steadying.revision and origin != plan.far_origin:
                    result.add_sums((vintage.name, origin, str(part.unit)), steadying.revision)
                result.to_review += buyer.to_review if buyer else 0
            if plan.incumbent is not None and origin != plan.far_origin:
                output.add_incumbent(self.levels)
            output.close()
        return result

    def order(self, part: Part) -> Result:
        """The orders of networks that span parts, for which their series are forecast again."""
        (vintage,), result = self.plan.vintages, Result()
        shard = with_their_groups(self.plan.panel, part, vintage.model.card).until(vintage.origin)
        if not part.holds(shard.labels, len(shard)).any():
            return result
        cutter, output = cutter_for(vintage.model.card, shard), Output(self.plan, shard, vintage.origin, "", result)
        buyer, finisher = self._buyer(shard, cutter, part), Finisher(self.plan, vintage, cutter, shard)
        steadying = self._steadying(vintage, shard)
        for batch in self._forecast(0, cutter, shard, steadying, buyer.pooling.order, True, scenarios_too=False):
            output.add_orders(buyer, finisher.for_orders(batch))
        output.close()
        result.to_review = buyer.to_review
        return result

    def _buyer(self, shard: Shard, cutter: Cutter, part: Part) -> Buyer:
        stocking, card = Stocking(self.plan, shard, part), self.plan.vintages[0].model.card
        drawn = self.models[card.model_id].draws_paths
        pooling = Pooling(stocking.book, stocking.reach, card, cutter, drawn, stocking.shelf)
        return Buyer(self.plan, stocking, pooling, card.model_id)

    def _steadying(self, vintage: Vintage, shard: Shard) -> Steadying:
        return Steadying(self.plan, vintage, self.models[vintage.model.card.model_id], shard)

    def _forecast(
        self,
        index: int,
        cutter: Cutter,
        shard: Shard,
        steadying: Steadying,
        order: np.ndarray | None = None,
        ordering: bool = False,
        scenarios_too: bool = True,
    ) -> Iterator[Batch]:
        """Reconciled, once the plan has its moves."""
        plan, config, asked, card = self.plan, self.config, self.config.scenarios, self.plan.vintages[index].model.card
        model, levels, reach = self.models[card.model_id], self.levels, None
        mover, drawn = reconciliation.Mover(plan, index, cutter), model.draws_paths
        whole = bool(plan.backtest or asked.rollups or asked.paths or asked.buckets) and scenarios_too
        if drawn:
            whole = whole or ordering or bool(mover)
        elif ordering:
            levels = sorted({*levels, *quadrature.LEVELS})
        # Reconciling reads between the levels that there are, so more of them would move its result.
        if plan.finishes and (drawn or not plan.moves):
            levels = sorted({*levels, *GRID})
        if asked.lead_time and scenarios_too and not whole:
            reach = scenarios.lead_times(shard, np.arange(len(shard)), config, plan.horizon)
        paths = whole or reach is not None
        if order is None and whole:  # an article's series share most of their common shocks, which are drawn per batch
            order = keys_of(shard, np.arange(len(shard)), card.keys[:1]).argsort(kind="stable")
        batches = partial(drawn_batches, model, card, cutter, shard, config, order=order, last=steadying.last)
        if mover and not drawn:
            unmoved = steadying.measured(batches(with_strata(levels, config.forecast.samples), need_paths=False))
            return (mover.of_quantiles(batch, paths and not plan.scenario) for batch in unmoved)
        unmoved = steadying.measured(batches(levels, paths, reach))
        return map(mover.of_drawn, unmoved) if mover else unmoved
