"""Scores one part of the panel, and writes its files."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import torch

from lisa_dist import kpis
from lisa_dist.adjusting import shares
from lisa_dist.copula import quadrature
from lisa_dist.data.shard import Shard
from lisa_dist.ensemble.default import ShrunkEnsemble
from lisa_dist.features.cutter import Cutter
from lisa_dist.features.forecasting import Batch
from lisa_dist.lake.panel import Part
from lisa_dist.lake.tables import FileWriter
from lisa_dist.models.quantiles import GRID
from lisa_dist.scoring import reconciliation, scenarios
from lisa_dist.scoring.drawing import cutter_for, drawn_batches, with_their_groups
from lisa_dist.scoring.finishing import Finisher
from lisa_dist.scoring.orders import Buyer
from lisa_dist.scoring.plan import Plan, Result, Vintage
from lisa_dist.scoring.pooling import Pooling
from lisa_dist.scoring.recall import Recalling
from lisa_dist.scoring.staging import staging_table
from lisa_dist.scoring.steadying import Steadying
from lisa_dist.scoring.stocking import Stocking
from lisa_dist.scoring.writing import Output, is_finite


class Scorer:
    """Builds its models once, then serves any number of parts."""

    def __init__(self, plan: Plan, device: str = "cpu") -> None:
        self.plan, self.config = plan, plan.config
        self.models = {v.model.card.model_id: v.model.build().to(torch.device(device)) for v in plan.vintages}
        wanted = self.config.forecast.quantiles
        self.levels = kpis.required_levels(self.config.kpi, wanted) if plan.backtest else wanted
        self._orders_singly = plan.stock is not None and not self.config.shares_stock

    def survey(self, part: Part) -> Result:
        """The first pass, for the vintages that are reconciled with their roll-ups."""
        plan, whole = self.plan, (self.plan.reconciled_by or self.plan.panel).read(part)
        writer = FileWriter(staging_table(plan), plan.run)
        for index, vintage in enumerate(plan.vintages):
            if plan.reconciliations(index) and len(shard := whole.until(vintage.origin)):
                card = vintage.model.card
                cutter = cutter_for(card, shard)
                direct = cutter if card.for_totals is card else cutter_for(card.for_totals, shard)
                for batch in self._forecast(vintage, cutter, shard, self._steadying(vintage, shard)):
                    for groups in reconciliation.survey(plan, index, batch, direct):
                        writer.write(groups.rows)
        return Result(files={"staging": writer.close()})

    def weigh(self, part: Part) -> pd.DataFrame | None:
        """The pass before scoring, for the series among which an adjustment is shared."""
        (vintage,) = self.plan.vintages
        if not len(shard := self.plan.panel.read(part).until(vintage.origin)):
            return None
        finisher = Finisher(self.plan, vintage, cutter := cutter_for(vintage.model.card, shard), shard)
        if not finisher.adjuster or not len(weighed := finisher.adjuster.weighed):
            return None
        recalling, ordering = self._recall(part), self._orders_singly
        order = self._buyer(shard, cutter, part).pooling.order if ordering and recalling else None
        steadying, order = self._steadying(vintage, shard), order if recalling else weighed
        batches = self._reconciled(0, cutter, shard, steadying, order, ordering, scenarios_too=False)
        sums = shares.summed(map(finisher.weigh, batches))
        if recalling:
            recalling.keep()
        return sums

    def _recall(self, part: Part) -> Recalling | None:
        """From here on, the model recalls what it has found for the part, if it is of a kind that can."""
        model_id, place = self.plan.vintages[0].model.card.model_id, self.plan.staging
        if not isinstance(model := self.models[model_id], ShrunkEnsemble):
            return None
        unit = list(self.plan.panel.manifest.units).index(str(part.unit))
        self.models[model_id] = recalling = Recalling(model, place / f"grids-{unit}-{part.index}.safetensors")
        return recalling

    def score(self, part: Part) -> Result:
        """Also the orders, where each series has a stock of its own."""
        plan, result = self.plan, Result()
        whole = plan.panel.read(part)
        if plan.adjustments and plan.adjustments.units:
            self._recall(part)
        for origin in sorted({vintage.origin for vintage in plan.vintages}):
            known = whole.known_at(origin)
            if not len(known):
                continue
            output, past = Output(plan, known, origin, str(part.unit), result), known.until(origin)
            for index, vintage in enumerate(plan.vintages):
                if vintage.origin != origin:
                    continue
                cutter = cutter_for(vintage.model.card, past)
                buyer = self._buyer(past, cutter, part) if self._orders_singly else None
                result.series += len(past)
                result.cold_starts += int(past.cold.sum())
                result.unseen += int((cutter.static_categorical == 0).any(1).sum())
                finisher = Finisher(plan, vintage, cutter, past)
                steadying, order = self._steadying(vintage, past), buyer.pooling.order if buyer else None
                for batch in self._reconciled(index, cutter, past, steadying, order, bool(buyer)):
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
        """The orders of whole networks, for which their series are forecast again."""
        (vintage,), result = self.plan.vintages, Result()
        shard = with_their_groups(self.plan.panel, part, vintage.model.card).until(vintage.origin)
        if not part.holds(shard.labels, len(shard)).any():
            return result
        cutter, output = cutter_for(vintage.model.card, shard), Output(self.plan, shard, vintage.origin, "", result)
        buyer, finisher = self._buyer(shard, cutter, part), Finisher(self.plan, vintage, cutter, shard)
        steadying = self._steadying(vintage, shard)
        for batch in self._reconciled(0, cutter, shard, steadying, buyer.pooling.order, True, scenarios_too=False):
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

    def _reconciled(
        self,
        index: int,
        cutter: Cutter,
        shard: Shard,
        steadying: Steadying,
        order: np.ndarray | None,
        ordering: bool = False,
        scenarios_too: bool = True,
    ) -> Iterator[Batch]:
        vintage = self.plan.vintages[index]
        move = reconciliation.Mover(self.plan, index, cutter, self.models[vintage.model.card.model_id].draws_paths)
        batches = self._forecast(vintage, cutter, shard, steadying, order, ordering, scenarios_too or bool(move.moves))
        return map(move, steadying.measured(batches))

    def _forecast(
        self,
        vintage: Vintage,
        cutter: Cutter,
        shard: Shard,
        steadying: Steadying,
        order: np.ndarray | None = None,
        ordering: bool = False,
        scenarios_too: bool = True,
    ) -> Iterator[Batch]:
        config, card, asked = self.config, vintage.model.card, self.config.scenarios
        model, levels, reach = self.models[card.model_id], self.levels, None
        whole = bool(self.plan.backtest or asked.rollups or asked.paths or asked.buckets) and scenarios_too
        if ordering and model.draws_paths:
            whole = True
        elif ordering:
            levels = sorted({*levels, *quadrature.LEVELS})
        # Reconciling reads between the levels that there are, so more of them would move its result.
        if self.plan.finishes and (model.draws_paths or not self.plan.moves):
            levels = sorted({*levels, *GRID})
        if asked.lead_time and scenarios_too and not whole:
            reach = scenarios.lead_times(shard, np.arange(len(shard)), config, self.plan.horizon)
        paths = whole or reach is not None
        return drawn_batches(model, card, cutter, shard, config, levels, paths, reach, order, steadying.last)
