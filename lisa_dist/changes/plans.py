"""Sets the new forecasts and orders beside the last vintage's, one slice of the items at a time."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from lisa_dist.changes.extracts import Extract, Items, Sums, labels_of
from lisa_dist.changes.labels import Level, Slice, levels, unit_column
from lisa_dist.changes.tally import Tally
from lisa_dist.errors import Damaged
from lisa_dist.lake.schemas import key_columns, order_keys
from lisa_dist.lake.storage import Place
from lisa_dist.lake.tables import DataFile, read_file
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

    @property
    def advance(self) -> int:
        return self.now.origin - self.then.origin if self.then else 0

    def slices(self, units: Collection[str]) -> list[Slice]:
        manifest = self.extract.manifest
        count = -(-manifest.series // ITEMS_AT_ONCE)
        return [Slice(manifest.data, units, tuple(manifest.data.keys), index, count) for index in range(count)]


def merged(parts: Sequence[Tallies]) -> Tallies:
    return {level: Tally.merged([part[level] for part in parts]) for level in parts[0]}


def examine(comparison: PlanComparison, chosen: Slice) -> Tallies:
    now, then, advance, shared = comparison.now, comparison.then, comparison.advance, comparison.shared
    sums = [
        Sums.of(comparison.extract.parts(chosen, lambda items: _of_panel(items, advance, shared))),
        Sums.of(_forecasts(now, chosen, 0, shared)),
        Sums.of(_forecasts(then, chosen, advance, shared) if then else []),
        Sums.of(_orders(now, chosen)),
        Sums.of(_orders(then, chosen) if then else []),
    ]
    labels = labels_of(chosen, *sums[1:3])
    (count, price, sold, unsettled), (listed, forecast, _, new), (was_listed, _, expected, old), order, ordered = (
        own.at(labels.index, width).T for own, width in zip(sums, [4, 4, 4, *[1 + len(OF_ORDERS)] * 2], strict=True)
    )
    if not count.all() and comparison.extract_then:
        with suppress(Damaged):
            gone = Sums.of(comparison.extract_then.parts(chosen, lambda items: _of_panel(items, 0, 0)))
            count, price = np.where(count > 0, [count, price], gone.at(labels.index, 2).T)
    alike = (listed > 0) & (was_listed > 0) & (unsettled == 0)
    figures = {"forecast": forecast, "new": new, "old": old, "new alike": new * alike, "old alike": old * alike}
    figures |= {"sold alike": sold * alike, "expected alike": expected * alike}
    figures["carried alike"] = sold * alike * shared / max(advance, 1)
    figures |= _order_figures(order, ordered, sold, forecast)
    frame, price = pd.DataFrame(figures, labels.index), price / count.clip(min=1)
    frame["forecast change"], frame["order change"] = new - old, frame["order"] - frame["ordered"]
    return {own: Tally.of(own, labels, price, frame, CASES * (own == chosen.level)) for own in levels(chosen.data)}


def _of_panel(items: Items, advance: int, shared: int) -> np.ndarray:
    """An item is unsettled while it is launched or phased out, when its forecast may rightly move by any amount."""
    young = items.start > items.origin - advance - PER_YEAR[items.manifest.calendar.freq] // 2
    unsettled = (young & (items.start > items.manifest.first)) | (items.end < items.origin + shared)
    sold = np.nansum(items.demand(items.origin - advance + 1, items.origin), axis=1)
    return np.column_stack([np.ones(len(sold)), items.price, sold, unsettled])


def _forecasts(rows: Rows, chosen: Slice, advance: int, shared: int) -> Iterator[Sums]:
    """Whether there is one; its sum; that of the periods that have passed since; and that of the shared ones."""
    for part, table, taken, groups in _files(
        rows, "forecasts", chosen, key_columns(chosen.data.keys), ["step", "mean"]
    ):
        step, mean = table["step"].to_numpy()[taken], np.nan_to_num(table["mean"].to_numpy()[taken], posinf=0)
        values = [step == 1, mean, mean * (step <= advance), mean * ((step > advance) & (step <= advance + shared))]
        yield Sums(part, pd.DataFrame(np.column_stack(values), groups).groupby(level=0).sum())


def _orders(rows: Rows, chosen: Slice) -> Iterator[Sums]:
    for part, table, taken, groups in _files(rows, "orders", chosen, order_keys(chosen.data.keys), OF_ORDERS):
        values = [np.ones(len(taken)), *(table[name].to_numpy()[taken] for name in OF_ORDERS)]
        yield Sums(part, pd.DataFrame(np.column_stack(values), groups).groupby(level=0).sum())


def _files(
    rows: Rows, name: str, chosen: Slice, keys: Sequence[str], columns: Sequence[str]
) -> Iterator[tuple[pd.DataFrame, pa.Table, np.ndarray, np.ndarray]]:
    for file in getattr(rows, name):
        table = read_file(rows.folders[name], file, [*keys, *columns])
        named = {unit_column(chosen.data): "business_unit", **dict(zip(chosen.data.keys, keys, strict=True))}
        labels = {key: table[column].combine_chunks() for key, column in named.items()}
        taken, groups = chosen.choose(labels)
        yield chosen.named(labels, taken, groups), table, taken, groups


def _order_figures(now: np.ndarray, then: np.ndarray, sold: np.ndarray, forecast: np.ndarray) -> dict[str, np.ndarray]:
    """The stock's bounds hold whether last month's orders were placed, ignored, or replaced by the planner's."""
    (line, order, on_hand, on_order, point, safety, lead), (had_line, ordered, held, due, old_point, *before) = (
        now,
        then,
    )
    both = (line > 0) & (had_line > 0)
    figures = {
        "order alike": order,
        "ordered alike": ordered,
        "replaced": sold,
        "stock": on_hand + on_order,
        "least stock": (held + due - sold).clip(min=0),
        "most stock": (held + due).clip(min=0) + np.maximum(ordered, sold),
        "point": point,
        "old point": old_point,
        "rate": (point - safety) / (lead + 1),
        "old rate": (old_point - before[0]) / (before[1] + 1),
    }
    found = {
        "order": order,
        "ordered": ordered,
        "lines": order > 0,
        "had line": had_line,
        "unordered": forecast * ((had_line > 0) & (line == 0)),
    }
    return found | {name: values * both for name, values in figures.items()}


def moved_items(extract: Extract, published: Rows, units: Collection[str], chosen: Slice) -> pd.DataFrame:
    """The labels of those that have entered or left some units, by the unit under which they were published."""
    now = Sums.of(extract.parts(chosen, lambda items: np.ones((len(items.price), 1)))).labels
    found = [pd.DataFrame()]
    for file in published.forecasts if len(now) else []:
        (then,), unit = _forecasts(replace(published, forecasts=[file]), chosen, 0, 0), file.partition["business_unit"]
        items = now.loc[now.index.intersection(then.labels.index)]
        items = items[items[unit_column(chosen.data)].isin(units) != (unit in units)]
        found.append(items.set_axis([unit] * len(items)))
    return pd.concat(found)
