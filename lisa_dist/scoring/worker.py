"""Scores one part of the panel, and writes its files."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import torch

from lisa_dist import kpis
from lisa_dist.copula import quadrature
from lisa_dist.data.shard import Shard
from lisa_dist.features.cutter import Cutter
from lisa_dist.features.forecasting import Batch
from lisa_dist.lake.panel import Part
from lisa_dist.lake.tables import FileWriter, Table
from lisa_dist.scoring import reconciliation, scenarios
from lisa_dist.scoring.drawing import cutter_for, drawn_batches, with_their_groups
from lisa_dist.scoring.examples import best_examples, examples_of
from lisa_dist.scoring.orders import Buyer
from lisa_dist.scoring.plan import Plan, Result, Vintage
from lisa_dist.scoring.pooling import Pooling
from lisa_dist.scoring.rows import Columns, distribution_columns, item_columns, list_column, period_columns, tidy
from lisa_dist.scoring.staging import partial_sums, staging_table
from lisa_dist.scoring.stocking import Stocking

INCUMBENT = "incumbent"


class Scorer:
    """Builds its models once, then serves any number of parts."""

    def __init__(self, plan: Plan, device: str = "cpu") -> None:
        self.plan, self.config = plan, plan.config
        self.models = {v.model.card.model_id: v.model.build().to(torch.device(device)) for v in plan.vintages}
        wanted = self.config.forecast.quantiles
        self.levels = kpis.required_levels(self.config.kpi, wanted) if plan.backtest else wanted

    def survey(self, part: Part) -> Result:
        """The first pass, for the vintages that are reconciled with their roll-ups."""
        plan, whole = self.plan, self.plan.panel.read(part)
        writer = FileWriter(staging_table(plan), plan.run)
        for index, vintage in enumerate(plan.vintages):
            if plan.reconciliations(index) and len(shard := whole.until(vintage.origin)):
                card = vintage.model.card
                cutter = cutter_for(card, shard)
                direct = cutter if card.for_totals is card else cutter_for(card.for_totals, shard)
                for batch in self._forecast(vintage, cutter, shard):
                    for groups in reconciliation.survey(plan, index, batch, direct):
                        writer.write(groups.rows)
        return Result(files={"staging": writer.close()})

    def score(self, part: Part) -> Result:
        """Also the orders, where each series has a stock of its own."""
        plan, result = self.plan, Result()
        whole = plan.panel.read(part)
        for origin in sorted({vintage.origin for vintage in plan.vintages}):
            known = whole.known_at(origin)
            if not len(known):
                continue
            output, past = _Output(plan, known, origin, str(part.unit), result), known.until(origin)
            for index, vintage in enumerate(plan.vintages):
                if vintage.origin != origin:
                    continue
                cutter = cutter_for(vintage.model.card, past)
                buyer = self._buyer(past, cutter, part) if plan.stock and not self.config.shares_stock else None
                result.series += len(past)
                result.cold_starts += int(past.cold.sum())
                result.unseen += int((cutter.static_categorical == 0).any(1).sum())
                for batch in self._reconciled(index, cutter, past, buyer):
                    result.non_finite += int((~_is_finite(batch)).sum())
                    output.add(index, vintage, batch.at_levels(self.levels).first(plan.steps(origin)))
                    if buyer:
                        output.add_orders(buyer, batch)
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
        cutter, output = cutter_for(vintage.model.card, shard), _Output(self.plan, shard, vintage.origin, "", result)
        buyer = self._buyer(shard, cutter, part)
        for batch in self._reconciled(0, cutter, shard, buyer, scenarios_too=False):
            output.add_orders(buyer, batch)
        output.close()
        result.to_review = buyer.to_review
        return result

    def _buyer(self, shard: Shard, cutter: Cutter, part: Part) -> Buyer:
        stocking, card = Stocking(self.plan, shard, part), self.plan.vintages[0].model.card
        drawn = self.models[card.model_id].draws_paths
        pooling = Pooling(stocking.book, stocking.reach, card, cutter, drawn, stocking.shelf)
        return Buyer(self.plan, stocking, pooling, card.model_id)

    def _reconciled(
        self, index: int, cutter: Cutter, shard: Shard, buyer: Buyer | None, scenarios_too: bool = True
    ) -> Iterator[Batch]:
        vintage = self.plan.vintages[index]
        move = reconciliation.Mover(self.plan, index, cutter, self.models[vintage.model.card.model_id].draws_paths)
        return map(move, self._forecast(vintage, cutter, shard, buyer, scenarios_too or bool(move.moves)))

    def _forecast(
        self, vintage: Vintage, cutter: Cutter, shard: Shard, buyer: Buyer | None = None, scenarios_too: bool = True
    ) -> Iterator[Batch]:
        config, card, asked = self.config, vintage.model.card, self.config.scenarios
        model, levels, reach = self.models[card.model_id], self.levels, None
        whole = bool(self.plan.backtest or asked.rollups or asked.paths) and scenarios_too
        if buyer and model.draws_paths:
            whole = True
        elif buyer:
            levels = sorted({*levels, *quadrature.LEVELS})
        if asked.lead_time and scenarios_too and not whole:
            reach = scenarios.lead_times(shard, np.arange(len(shard)), config, self.plan.horizon)
        order = buyer.pooling.order if buyer else None
        return drawn_batches(model, card, cutter, shard, config, levels, whole or reach is not None, reach, order)


def _is_finite(batch: Batch) -> np.ndarray:
    return np.isfinite(batch.mean.sum(1) + batch.quantiles.sum((1, 2)))


class _Output:
    """The files and the sums of one part at one origin. The shard still holds what happened after it."""

    def __init__(self, plan: Plan, shard: Shard, origin: int, unit: str, result: Result) -> None:
        self.plan, self.shard, self.origin, self.unit, self.result = plan, shard, origin, unit, result
        self.writers = dict[tuple[str, str], FileWriter]()

    def _write(self, table: Table, columns: Columns | pa.Table, unit: str | None = None) -> None:
        unit = self.unit if unit is None else unit
        if (file := (table.place.name, unit)) not in self.writers:
            partition = {"business_unit": unit, "origin": self.shard.calendar.label(self.origin)}
            self.writers[file] = FileWriter(table, self.plan.run, partition)
        self.writers[file].write(columns)

    def close(self) -> None:
        for (name, _), writer in self.writers.items():
            self.result.files.setdefault(name, []).extend(writer.close())

    def add(self, index: int, vintage: Vintage, batch: Batch) -> None:
        plan, config, model_id = self.plan, self.plan.config, vintage.model.card.model_id
        if plan.backtest:
            self._evaluate_steps(vintage.name, batch)
        if self.origin == plan.far_origin:
            return
        batch = batch.first(plan.horizon)
        if plan.rollups and plan.keep_rollups:
            actual = batch.outcome(self.shard, self.origin, plan.horizon).actual if plan.backtest else None
            values = scenarios.paths_and_actual(batch, actual)
            for columns in plan.rollups:
                self._write(staging_table(plan), partial_sums(index, columns, self.shard, batch.rows, values).rows)
        if plan.backtest:
            self._evaluate(vintage.name, model_id, batch, show=index == len(plan.vintages) - 1)
            return
        self._write(plan.outputs.forecasts, self._rows(batch, model_id))
        if batch.paths is not None and config.scenarios.paths:
            self._write(plan.outputs.paths, self._rows(batch, model_id) | {"samples": list_column(batch.paths)})
        if batch.paths is not None and config.scenarios.lead_time:
            lead_time = scenarios.lead_times(self.shard, batch.rows, config, plan.horizon)
            totals = scenarios.distribution(scenarios.total_over(batch.paths, lead_time), config, model_id)
            items = item_columns(self.shard, config.data.keys, batch.rows, 1)
            self._write(plan.outputs.lead_times, items | {"lead_time": lead_time} | totals)

    def add_orders(self, buyer: Buyer, batch: Batch) -> None:
        """A network with a non-finite forecast gets none, and the gate stops the run for it."""
        finite = _is_finite(batch)
        for table, unit, rows in buyer.tables(batch if finite.all() else batch.take(finite)):
            self._write(table, rows, unit)

    def add_incumbent(self, levels: list[float]) -> None:
        """Its point forecast stands at every level. An item without one counts as forecast at zero."""
        plan, shard = self.plan, self.shard
        values = plan.panel.incumbent(plan.incumbent or [], self.origin, shard.ids, plan.horizon)
        self.result.add_sums((INCUMBENT, self.origin, self.unit), {"missing": np.isnan(values).all(1).sum()})
        values = np.nan_to_num(values)
        quantiles = np.broadcast_to(values[..., None], (*values.shape, len(levels)))
        for rows in np.array_split(np.arange(len(shard)), -(-len(shard) // 2000)):
            batch = Batch(rows, levels, values[rows], quantiles[rows], None)
            self._evaluate_steps(INCUMBENT, batch)
            self._evaluate(INCUMBENT, INCUMBENT, batch, show=False)

    def _rows(self, batch: Batch, model_id: str) -> Columns:
        config, horizon = self.plan.config, self.plan.horizon
        published = batch.at_levels(config.forecast.quantiles)
        return {
            **item_columns(self.shard, config.data.keys, batch.rows, horizon),
            **period_columns(self.shard.calendar, self.origin, horizon, len(batch.rows)),
            **distribution_columns(batch.mean, published.quantiles, published.levels, model_id),
            "cold_start": np.repeat(self.shard.start[batch.rows] > self.origin - self.shard.first, horizon),
        }

    def _evaluate_steps(self, name: str, batch: Batch) -> None:
        outcome = batch.outcome(self.shard, self.origin, batch.mean.shape[1])
        self.result.add_sums((name, self.origin, self.unit), kpis.summarise_steps(outcome))

    def _evaluate(self, name: str, model_id: str, batch: Batch, show: bool) -> None:
        plan, config, result = self.plan, self.plan.config, self.result
        outcome = batch.outcome(self.shard, self.origin, plan.horizon)
        if plan.keep_rows:
            beside = {
                "model": pa.repeat(name, outcome.actual.size),
                "actual": pa.array(tidy(outcome.actual), from_pandas=True),
            }
            self._write(plan.outputs.backtests, self._rows(batch, model_id) | beside)
        sums = kpis.summarise(outcome, config.kpi, config.kpi_history)
        if batch.paths is not None and config.scenarios.lead_time:
            lead_time = scenarios.lead_times(self.shard, batch.rows, config, plan.horizon)
            totals = (scenarios.total_over(values, lead_time) for values in (batch.paths, outcome.actual[..., None]))
            sums["lead_time"] = kpis.summarise_totals(next(totals), next(totals)[:, 0])
        result.add_sums((name, self.origin, self.unit), sums)
        if show:
            keys = [names[batch.rows] for names in self.shard.names(config.data.keys, config.data.target)]
            result.examples = best_examples([*result.examples, *examples_of(outcome, keys, config.kpi_history)])
