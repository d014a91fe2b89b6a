"""The files and the sums of one part at one origin."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from lisa_dist import kpis
from lisa_dist.adjusting.adjuster import Adjusted
from lisa_dist.data.shard import Shard
from lisa_dist.features.forecasting import Batch
from lisa_dist.lake.schemas import beside_keys
from lisa_dist.lake.smoothed import smoothed_rows
from lisa_dist.lake.tables import FileWriter, Table
from lisa_dist.scoring import scenarios
from lisa_dist.scoring.buckets import add_to_buckets
from lisa_dist.scoring.examples import best_examples, examples_of
from lisa_dist.scoring.finishing import Finished
from lisa_dist.scoring.orders import Buyer
from lisa_dist.scoring.plan import Plan, Result, Vintage
from lisa_dist.scoring.pooling import Basis
from lisa_dist.scoring.rows import Columns, distribution_columns, item_columns, list_column, period_columns, tidy
from lisa_dist.scoring.staging import Combiner

INCUMBENT = "incumbent"


def is_finite(batch: Batch) -> np.ndarray:
    return np.isfinite(batch.mean.sum(1) + batch.quantiles.sum((1, 2)))


class Output:
    """The shard still holds what happened after the origin."""

    def __init__(self, plan: Plan, shard: Shard, origin: int, unit: str, result: Result) -> None:
        self.plan, self.shard, self.origin, self.unit, self.result = plan, shard.with_deals(), origin, unit, result
        self.writers = dict[tuple[str, str], FileWriter]()
        self.sums = Combiner(plan, self.shard)

    def _write(self, table: Table, columns: Columns | pa.Table, unit: str | None = None) -> None:
        unit = self.unit if unit is None else unit
        if (file := (table.place.name, unit)) not in self.writers:
            partition = {"business_unit": unit, "origin": self.shard.calendar.label(self.origin)}
            partition |= dict.fromkeys(table.partition_by[2:], str(self.plan.scenario))
            self.writers[file] = FileWriter(table, self.plan.run, partition)
        self.writers[file].write(columns)

    def close(self) -> None:
        for (name, _), writer in self.writers.items():
            self.result.files.setdefault(name, []).extend(writer.close())
        self.result.files.setdefault("staging", []).extend(self.sums.close())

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
                self.sums.add(index, columns, batch.rows, values)
        if plan.backtest:
            self._evaluate(vintage.name, model_id, batch, show=index == len(plan.vintages) - 1)
            return
        if plan.scenario:
            self._write(plan.outputs.what_ifs, self._rows(batch, model_id))
            return
        self._write(plan.outputs.forecasts, self._rows(batch, model_id))
        if batch.smoothed is not None:
            self._write(plan.outputs.smoothed, smoothed_rows(self.shard.ids[batch.rows], batch.smoothed))
        if config.scenarios.buckets and plan.keep_rollups:
            add_to_buckets(plan, self.shard, batch, self.sums)
        if batch.paths is not None and config.scenarios.paths:
            self._write(plan.outputs.paths, self._rows(batch, model_id) | {"samples": list_column(batch.paths)})
        if batch.paths is not None and config.scenarios.lead_time:
            lead_time = scenarios.lead_times(self.shard, batch.rows, config, plan.horizon)
            totals = scenarios.distribution(scenarios.total_over(batch.paths, lead_time), config, model_id)
            items = item_columns(self.shard, config.data.keys, batch.rows, 1)
            self._write(plan.outputs.lead_times, items | {"lead_time": lead_time} | totals)

    def add_record(self, finished: Finished, model_id: str) -> None:
        """Of how the final forecast came about."""
        plan, keys = self.plan, self.plan.config.data.keys
        if plan.backtest or finished.booked is None:
            return
        if finished.adjusted and plan.adjustments:
            self._add_unadjusted(finished.adjusted, model_id)
        if not plan.scenario:
            booked = {beside_keys("booked", keys): tidy(finished.booked[:, : plan.horizon])}
            self._write(
                plan.outputs.statistical, self._rows(finished.statistical.first(plan.horizon), model_id) | booked
            )

    def _add_unadjusted(self, adjusted: Adjusted, model_id: str) -> None:
        plan, keys, shown = self.plan, self.plan.config.data.keys, adjusted.step < self.plan.horizon
        assert plan.adjustments is not None
        ids, row, change = plan.adjustments.rows["id"].to_numpy(), adjusted.row[shown], adjusted.change[shown]
        self.result.absorb(Result(changes={self.unit: np.bincount(row, change, len(ids))}))
        if plan.scenario or not len(row):
            return
        series, position = np.unique(adjusted.series[shown], return_inverse=True)
        cells, firsts = np.unique(position * plan.horizon + adjusted.step[shown], return_index=True)
        rows = pa.table(self._rows(replace(adjusted.before, paths=None).take(series).first(plan.horizon), model_id))
        rows, edges = rows.take(cells), pa.array([*firsts, len(row)], pa.int32())
        for name, values in (("adjustments", pa.array(ids[row], pa.string())), ("changes", tidy(change))):
            rows = rows.append_column(beside_keys(name, keys), pa.ListArray.from_arrays(edges, values))
        self._write(plan.outputs.unadjusted, rows)

    def add_orders(self, buyer: Buyer, basis: Basis) -> None:
        """A network with a non-finite forecast gets none, and the gate stops the run for it."""
        finite = is_finite(basis.batch)
        for table, unit, rows in buyer.tables(basis if finite.all() else basis.take(finite)):
            self._write(replace(table, inbox=self.plan.scratch) if self.plan.scenario else table, rows, unit)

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
        sizes = kpis.summarise_sizes(outcome, self.plan.config.kpi, self.plan.config.kpi_history)
        self.result.add_sums((name, self.origin, self.unit), kpis.summarise_steps(outcome) | sizes)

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
