"""Sets the new forecasts and orders beside the last vintage's, one slice of the items at a time."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from lisa_dist.changes.extracts import Extract, Items
from lisa_dist.changes.labels import Level, Slice, levels, unit_column
from lisa_dist.changes.sums import Figures, Sums, labels_of
from lisa_dist.changes.tally import Tally
from lisa_dist.errors import Damaged
from lisa_dist.lake.schemas import ADDED, INT, REAL, TEXT, added_columns, key_columns, order_keys
from lisa_dist.lake.storage import Place
from lisa_dist.lake.tables import DataFile, conformed, read_file
from lisa_dist.periods import PER_YEAR

ITEMS_AT_ONCE, CASES = 500_000, 200
OF_ORDERS = ["quantity", "on_hand", "on_order", "reorder_point", "safety_stock", "lead_time"]
Tallies = dict[Level, Tally]


@dataclass(frozen=True)
class Rows:
    """A vintage's files, which need not be committed yet."""

    origin: int
    folders: Mapping[str, Place]  # by table
    forecasts: Sequence[DataFile]
    orders: Sequence[DataFile] = ()
    statistical: Sequence[DataFile] = ()  # of the units that have adjustments or open orders

    @property
    def horizon(self) -> int:
        """The shortest, since units that were scored apart may differ."""
        firsts = {file.partition["business_unit"]: file for file in self.forecasts}.values()
        steps = (read_file(self.folders["forecasts"], file, ["step"])["step"] for file in firsts)
        return min((pc.max(own).as_py() for own in steps), default=0)


@dataclass(frozen=True)
class PlanComparison:
    now: Rows
    extract: Extract
    then: Rows | None = None
    extract_then: Extract | None = None  # for the prices of items that are gone
    shared: int = 0  # periods that both forecast
    network_keys: Sequence[str] | None = None  # where items share stock, orders are compared by these

    @property
    def advance(self) -> int:
        return self.now.origin - self.then.origin if self.then else 0

    def of_panel(self, items: Items) -> Figures:
        """An item is unsettled while it is launched or phased out, when its forecast may rightly move by any amount."""
        young = items.start > items.origin - self.advance - (year := PER_YEAR[items.manifest.calendar.freq]) // 2
        unsettled = (young & (items.start > items.manifest.first)) | (items.end < items.origin + self.shared)
        since = items.demand(items.origin - self.advance + 1, items.origin)
        figures = {"count": np.ones(len(since)), "price": items.price, "unsettled": unsettled}
        figures["selling"] = np.nansum(items.demand(items.origin - max(year // 6, 2) + 1, items.origin), axis=1)
        return figures | {"sold": np.nansum(since, axis=1), "unknown": np.isnan(since).sum(1) / max(self.advance, 1)}

    def slices(self, units: Collection[str]) -> list[Slice]:
        manifest = self.extract.manifest
        count = -(-manifest.series // ITEMS_AT_ONCE)
        wanted = [manifest.data.keys, *([] if self.network_keys is None else [self.network_keys])]
        return [Slice(manifest.data, units, tuple(keys), index, count) for keys in wanted for index in range(count)]


def merged(parts: Sequence[Tallies]) -> Tallies:
    return {level: Tally.merged([part[level] for part in parts if level in part]) for level in parts[0]}


def examine(comparison: PlanComparison, chosen: Slice) -> Tallies:
    """Figures that end in `alike` are of the items that both plans have."""
    advance, shared, before = (
        comparison.advance,
        comparison.shared,
        comparison.then or replace(comparison.now, forecasts=(), orders=(), statistical=()),
    )
    of_items = list(chosen.level) == chosen.data.keys
    with_orders = not of_items or comparison.network_keys is None
    orders, ordered = (_orders(own, chosen) if with_orders else Sums() for own in (comparison.now, before))
    new, old = _forecasts(comparison.now, chosen, 0, shared), _forecasts(before, chosen, advance, shared)
    labels = labels_of(chosen, *([new, old] if of_items else [orders, ordered]))
    # What a planner or a customer has said needs no other explanation, so the statistical forecast is judged.
    modelled, was = (
        (_forecasts(rows, chosen, passed, shared, statistical=True) if rows.statistical else final).at(labels)
        for rows, passed, final in ((comparison.now, 0, new), (before, advance, old))
    )
    items = comparison.extract.sums(chosen if of_items else replace(chosen, units=None), comparison.of_panel)
    new, old, items, orders, ordered = (own.at(labels) for own in (new, old, items, orders, ordered))
    count, price = items["count"], items["price"]
    if not count.all() and comparison.extract_then:
        with suppress(Damaged):
            gone = comparison.extract_then.sums(chosen, comparison.of_panel).at(labels)
            count, price = np.where(count > 0, [count, price], [gone["count"], gone["price"]])
    sold = items["sold"] + old["passed"] * items["unknown"] / count.clip(min=1)
    settled = (new["listed"] > 0) & (old["listed"] > 0) & (items["unsettled"] == 0)
    alike = {"new": modelled["shared"], "old": was["shared"], "sold": sold, "expected": was["passed"]}
    alike["carried"] = sold * shared / max(advance, 1)
    figures = {f"{name} alike": own * settled for name, own in alike.items()}
    figures |= {"forecast": new["all"], "new": new["shared"], "old": old["shared"]}
    figures = {name: own * of_items for name, own in figures.items()}
    figures |= _order_figures(orders, ordered, sold, new["all"] * (items["selling"] > 0))
    # The largest movers must be among the cases that are kept.
    figures |= {"forecast change": new["shared"] - old["shared"], "order change": figures["order"] - figures["ordered"]}
    price = price / count.clip(min=1)
    if not of_items:  # as the table values them
        price = np.divide(orders["value"], orders["quantity"], out=price, where=orders["value"] > 0)
    wanted = [own for own in levels(chosen.data) if {*own} <= {*chosen.level, unit_column(chosen.data)}]
    return {own: Tally.of(own, labels, price, figures, CASES * (of_items and own == chosen.level)) for own in wanted}


def _forecasts(rows: Rows, chosen: Slice, advance: int, shared: int, statistical: bool = False) -> Sums:
    def figures(table: pa.Table) -> Figures:
        step, mean = table["step"].to_numpy(), np.nan_to_num(table["mean"].to_numpy(), posinf=0)
        steps = {"all": True, "passed": step <= advance, "shared": (step > advance) & (step <= advance + shared)}
        return {"listed": step == 1} | {name: mean * own for name, own in steps.items()}

    names, keys = ["forecasts", *["statistical"] * statistical], key_columns(chosen.data.keys)
    twice = {file.partition["business_unit"] for file in rows.statistical if statistical}
    rows = replace(rows, forecasts=[file for file in rows.forecasts if file.partition["business_unit"] not in twice])
    parts = (_parts(rows, name, chosen, keys, {"step": INT, "mean": REAL}, figures) for name in names)
    return Sums.of(chain.from_iterable(parts))


def _orders(rows: Rows, chosen: Slice) -> Sums:
    def figures(table: pa.Table) -> Figures:
        quantity, on_hand, on_order, point, safety, lead = (table[name].to_numpy() for name in OF_ORDERS)
        bought = table[added["supplied_by"]].is_null().to_numpy()  # a transfer only moves stock
        found = {"listed": np.ones(len(table)), "quantity": quantity * bought, "stock": on_hand + on_order}
        found |= {"lines": (quantity > 0) * bought, "value": table[added["value"]].fill_null(0).to_numpy() * bought}
        return found | {"point": point, "rate": (point - safety) / (lead + 1)}

    added = added_columns(chosen.data.keys)
    columns = dict.fromkeys(OF_ORDERS, REAL) | {added[name]: ADDED[name] for name in ("value", "supplied_by")}
    return Sums.of(_parts(rows, "orders", chosen, order_keys(chosen.data.keys), columns, figures))


def _parts(
    rows: Rows,
    name: str,
    chosen: Slice,
    keys: Sequence[str],
    columns: Mapping[str, pa.DataType],
    figures: Callable[[pa.Table], Figures],
) -> Iterator[Sums]:
    named = dict(zip(chosen.data.keys, keys, strict=True)) | {unit_column(chosen.data): "business_unit"}
    for file in getattr(rows, name):
        schema = pa.schema({**dict.fromkeys(named.values(), TEXT), **columns})
        table = conformed(read_file(rows.folders[name], file, [*keys, *columns]), schema)
        labels = {key: table[column].fill_null("").combine_chunks() for key, column in named.items()}
        taken, groups = chosen.choose(labels)
        yield Sums.by(groups, chosen.named(labels, taken, groups), figures(table.select([*columns]).take(taken)))


def _order_figures(now: Sums, then: Sums, sold: np.ndarray, forecast: np.ndarray) -> dict[str, np.ndarray]:
    """The stock's bounds hold whether last month's orders were placed, ignored, or replaced by the planner's."""
    alike = {"order": now["quantity"], "ordered": then["quantity"], "replaced": sold, "stock": now["stock"]}
    alike["least stock"] = (then["stock"] - sold).clip(min=0)
    alike["most stock"] = then["stock"].clip(min=0) + np.maximum(then["quantity"], sold)
    alike |= {"point": now["point"], "old point": then["point"], "rate": now["rate"], "old rate": then["rate"]}
    has_line, had_line = now["listed"] > 0, then["listed"] > 0
    figures = {
        "order": now["quantity"],
        "ordered": then["quantity"],
        "lines": now["lines"],
        "had line": had_line,
    }
    figures["unordered"] = forecast * (had_line & ~has_line)
    return figures | {f"{name} alike": own * (has_line & had_line) for name, own in alike.items()}


def moved_items(extract: Extract, published: Rows, units: Collection[str], chosen: Slice) -> pd.DataFrame:
    """The labels of those that have entered or left some units, by the unit under which they were published."""
    now = extract.sums(chosen, lambda items: {"price": items.price}).labels
    found = [pd.DataFrame()]
    for file in published.forecasts if len(now) else []:
        then, unit = _forecasts(replace(published, forecasts=[file]), chosen, 0, 0), file.partition["business_unit"]
        items = now.loc[now.index.intersection(then.labels.index)]
        items = items[items[unit_column(chosen.data)].isin(units) != (unit in units)]
        found.append(items.set_axis([unit] * len(items)))
    return pd.concat(found)
