"""Scores one part of the panel, and writes its files."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import torch

from lisa_dist import kpis
from lisa_dist.data.shard import Shard
from lisa_dist.features.cutter import Cutter
from lisa_dist.features.forecasting import Batch
from lisa_dist.lake.panel import Part
from lisa_dist.lake.tables import FileWriter, Table
from lisa_dist.scoring import reconciliation, scenarios
from lisa_dist.scoring.drawing import drawn_batches
from lisa_dist.scoring.examples import best_examples, examples_of
from lisa_dist.scoring.orders import Buyer
from lisa_dist.scoring.plan import Plan, Result, Vintage
from lisa_dist.scoring.rows import Columns, distribution_columns, item_columns, list_column, period_columns, tidy
from lisa_dist.scoring.staging import partial_sums, staging_table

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
                cutter = card.cutter(shard)
                direct = cutter if card.for_totals is card else card.for_totals.cutter(shard)
                for batch in self._forecast(vintage, cutter, shard):
                    for groups in reconciliation.survey(plan, index, batch, direct):
                        writer.write(groups.rows)
        return Result(files={"staging": writer.close()})

    def score(self, part: Part) -> Result:
        plan, result = self.plan, Result()
        whole = plan.panel.read(part)
        for origin in sorted({vintage.origin for vintage in plan.vintages}):
            known = whole.known_at(origin)
            if not len(known):
                continue
            buyer = Buyer(plan, known.until(origin)) if plan.stock else None
            output = _Output(plan, known, origin, str(part.unit), buyer, result)
            for index, vintage in enumerate(plan.vintages):
                if vintage.origin == origin:
                    for batch in self._reconciled(index, known.until(origin), buyer, result):
                        output.add(index, vintage, batch)
            if plan.incumbent is not None and origin != plan.far_origin:
                output.add_incumbent(self.levels)
            output.close()
        return result

    def _reconciled(self, index: int, shard: Shard, buyer: Buyer | None, result: Result) -> Iterator[Batch]:
        vintage = self.plan.vintages[index]
        cutter = vintage.model.card.cutter(shard)
        move = reconciliation.Mover(self.plan, index, cutter, self.models[vintage.model.card.model_id].draws_paths)
        result.series += len(shard)
        result.cold_starts += int(shard.cold.sum())
        result.unseen += int((cutter.static_categorical == 0).any(1).sum())
        for batch in self._forecast(vintage, cutter, shard, buyer):
            result.non_finite += int((~np.isfinite(batch.mean.sum(1) + batch.quantiles.sum((1, 2)))).sum())
            yield move(batch).at_levels(self.levels).first(self.plan.steps(vintage.origin))

    def _forecast(self, vintage: Vintage, cutter: Cutter, shard: Shard, buyer: Buyer | None = None) -> Iterator[Batch]:
        config, card, asked = self.config, vintage.model.card, self.config.scenarios
        whole, reaches = bool(self.plan.backtest or asked.rollups or asked.paths), [buyer.reach] if buyer else []
        if asked.lead_time:
            reaches.append(scenarios.lead_times(shard, np.arange(len(shard)), config, self.plan.horizon))
        reach = np.max(reaches, 0) if reaches and not whole else None
        model, need_paths = self.models[card.model_id], whole or bool(reaches)
        return drawn_batches(model, card, cutter, shard, config, self.levels, need_paths, reach)


class _Output:
    """The files and the sums of one part at one origin. The shard still holds what happened after it."""

    def __init__(self, plan: Plan, shard: Shard, origin: int, unit: str, buyer: Buyer | None, result: Result) -> None:
        self.plan, self.shard, self.origin, self.unit, self.result = plan, shard, origin, unit, result
        self.buyer, self.writers = buyer, dict[str, FileWriter]()

    def _write(self, table: Table, columns: Columns) -> None:
        if (name := table.place.name) not in self.writers:
            partition = {"business_unit": self.unit, "origin": self.shard.calendar.label(self.origin)}
            self.writers[name] = FileWriter(table, self.plan.run, partition)
        self.writers[name].write(columns)

    def close(self) -> None:
        for name, writer in self.writers.items():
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
        if self.buyer:
            self._write(plan.outputs.orders, self.buyer.orders(batch, model_id))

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
