"""The orders of a shard's shelves and their schedule, as the columns of their tables."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import torch

from lisa_dist.errors import Damaged
from lisa_dist.lake.panel import filtered
from lisa_dist.lake.renaming import rows_today, unit_today
from lisa_dist.lake.schemas import ORDER_FIGURES, REAL, TEXT, added_columns, order_columns
from lisa_dist.lake.tables import Table
from lisa_dist.models.quantiles import sample_quantiles
from lisa_dist.ordering.network import decide_network
from lisa_dist.ordering.review import reasons
from lisa_dist.ordering.schedule import schedule
from lisa_dist.scoring.plan import Plan
from lisa_dist.scoring.pooling import Basis, Pooled, Pooling
from lisa_dist.scoring.rows import Columns, distribution_columns, period_columns, period_starts, tidy
from lisa_dist.scoring.stocking import Stocking


class Buyer:
    def __init__(self, plan: Plan, stocking: Stocking, pooling: Pooling, model_id: str) -> None:
        self.plan, self.stocking, self.pooling, self.model_id = plan, stocking, pooling, model_id
        self.shard, book, self.terms = stocking.shard, stocking.book, stocking.terms
        self.position = book.position(self.shard.origin, stocking.selling, stocking.reach.played)
        self.history, self.scheduled = stocking.served(stocking.summed(self.shard.target)), self._scheduled()
        self.to_review = 0

    def tables(self, basis: Basis) -> Iterator[tuple[Table, str, pa.Table]]:
        """Each with its business unit, for the networks that this batch completes."""
        if not (parts := [self._decided(pooled) for pooled in self.pooling.add(basis)]):
            return
        found = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        units = self.stocking.unit[found["rows"]]
        for unit in sorted(set(units) & set(self.plan.units or units)):
            own = {name: values[units == unit] for name, values in found.items()}
            yield self.plan.outputs.orders, unit, pa.table(self._orders(own))
            yield self.plan.outputs.planned_orders, unit, pa.table(self._planned(own))

    def _decided(self, pooled: Pooled) -> dict[str, np.ndarray]:
        position, levels = self.position.take(pooled.rows), self.plan.config.forecast.quantiles
        decision = decide_network(pooled.paths, position, self.terms.take(pooled.rows), pooled.supplier)
        planned, stock = schedule(pooled.paths, position, pooled.supplier, decision, self.plan.horizon)
        percentiles = sample_quantiles(torch.from_numpy(stock), levels).numpy()
        more = {"rows": pooled.rows, "planned": planned, "stock": stock.mean(2), "percentiles": percentiles}
        return vars(decision.orders) | more

    def _orders(self, found: dict[str, np.ndarray]) -> Columns:
        rows, calendar, names = found["rows"], self.shard.calendar, added_columns(self.plan.config.data.keys)
        terms, position = self.terms.take(rows), self.position.take(rows)
        on_order = position.receipts.sum(1)
        figures = found | {"on_hand": position.on_hand, "on_order": on_order, "lead_time": terms.mean_lead}
        stock = position.on_hand + on_order
        review = reasons(found["quantity"], stock, self.history[rows], self.scheduled[rows], terms, calendar)
        self.to_review += int(review.astype(bool).sum())
        return (
            {name: tidy(figures[name]) for name in ORDER_FIGURES}
            | self._lines(rows, found["quantity"][:, None])
            | {names["requested"]: tidy(found["requested"]), names["review"]: pa.array(review, pa.string())}
        )

    def _planned(self, found: dict[str, np.ndarray]) -> Columns:
        rows, levels = found["rows"], self.plan.config.forecast.quantiles
        return (
            self._lines(rows, found["planned"])
            | period_columns(self.shard.calendar, self.shard.origin, self.plan.horizon, len(rows))
            | distribution_columns(found["stock"], found["percentiles"], levels, self.model_id)
        )

    def _lines(self, rows: np.ndarray, quantity: np.ndarray) -> Columns:
        """What both tables say of (shelf, step) quantities."""
        config, book, steps = self.plan.config, self.stocking.book, quantity.shape[1]
        index, shelves, names = np.repeat(np.arange(len(rows)), steps), book.rows[rows], added_columns(config.data.keys)
        columns = order_columns(config.data.keys)
        sources, above = np.full(len(rows), None), book.shelves.supplier[shelves]
        if config.location:
            sources = np.where(above >= 0, book.shelves.labels[config.location][above], sources)
        texts = {columns[key]: labels[shelves] for key, labels in book.shelves.labels.items()}
        texts[names["supplied_by"]] = sources
        arrives = self.shard.origin + 1 + self.terms.take(rows).usual_lead[:, None] + np.arange(steps)
        value = tidy(quantity * self.stocking.price[rows, None]) if config.data.price else pa.nulls(quantity.size, "f8")
        return {
            **{name: pa.array(labels, pa.string()).take(index) for name, labels in texts.items()},
            "quantity": tidy(quantity),
            "arrival": period_starts(self.shard.calendar, arrives.ravel()),
            names["value"]: value,
            "model_id": pa.repeat(self.model_id, quantity.size),
        }

    def _scheduled(self) -> np.ndarray:
        """What the last vintage planned for the review that is nearest to today; NaN where it has no such shelf."""
        book, table, data = self.stocking.book, self.plan.outputs.planned_orders, self.plan.config.data
        review, units = self.terms.review, set(self.stocking.unit)
        files = [file for file in self.plan.schedule if unit_today(data, file.partition["business_unit"]) in units]
        columns, offsets = order_columns(data.keys), _around(int(review.max(initial=1)))
        period = table.schema.field("period")
        schema = pa.schema([*((name, TEXT) for name in columns.values()), period, ("quantity", REAL)])
        periods = pa.array(period_starts(self.shard.calendar, self.shard.origin + 1 + offsets)).cast(period.type)
        wanted = pc.field("period").isin(periods)
        for key, name in columns.items():  # the stock may have been held by other keys
            wanted &= pc.field(name).is_valid() == (key in book.shelves.labels)
        try:
            rows = pa.Table.from_batches(filtered(table.place, files, schema, wanted), schema)
        except Damaged:  # a review can do without it
            rows = schema.empty_table()
        held = {key: columns[key] for key in book.shelves.labels}
        rows = rows_today(rows.select([*held.values(), "period", "quantity"]), data, [*columns.values()])
        shelf = book.place[book.shelves.places({key: rows[name].to_numpy() for key, name in held.items()}, len(rows))]
        rank = pc.index_in(rows["period"], periods).to_numpy()
        near = (shelf >= 0) & (rank < np.append(review, 0)[shelf])
        found = np.bincount(shelf[near], rows["quantity"].to_numpy()[near], len(review))
        return np.where(np.bincount(shelf[near], minlength=len(review)), found, np.nan)


def _around(count: int) -> np.ndarray:
    """0, -1, 1, -2, 2 and so on: any first few of them are a run of periods."""
    turn = np.arange(count)
    return (turn + 1) // 2 * np.where(turn % 2, -1, 1)
