"""The tables of a workspace. docs/workspace.md describes their columns."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace

import pyarrow as pa

from lisa_dist.lake.storage import Place
from lisa_dist.lake.tables import Table, is_quantile
from lisa_dist.periods import Freq

VINTAGE_TABLES = (
    "forecasts", "orders", "planned_orders", "lead_times", "rollups", "buckets", "paths", "statistical", "unadjusted",
    "adjustments",
)  # fmt: skip
SPANNING_TABLES = ("rollups", "buckets")  # not divided by business unit
PUBLISHED_TABLES = (*VINTAGE_TABLES, "smoothed")  # with the one that is not for users
WHAT_IF_TABLES = ("what_ifs", "differences")
EVALUATION_TABLES = ("backtests", "metrics", "replays", "ablation")
# Also in evaluation/.
PANEL_TABLES = ("panel", "covariates", "rejects", "incumbent", "stock", "order_lines", "open_orders", "incumbent_plans")

TEXT, INT, LONG, REAL = pa.string(), pa.int32(), pa.int64(), pa.float64()
RESERVED = {
    "business_unit", "origin", "period", "step", "mean", "model_id", "model", "actual", "cold_start", "lead_time",
    "samples", "rollup",
}  # fmt: skip
ORDER_FIGURES = [
    "quantity", "reorder_point", "safety_stock", "stockout_risk", "expected_shortage", "expected_excess", "on_hand",
    "on_order", "lead_time",
]  # fmt: skip
ADDED = {"value": REAL, "requested": REAL, "supplied_by": TEXT, "review": TEXT}  # to `orders`, since its first release


def _array(element: pa.DataType) -> pa.DataType:
    return pa.list_(pa.field("element", element))


PANEL = pa.schema(
    {
        "series_id": LONG,
        "business_unit": TEXT,
        "keys": _array(TEXT),
        "labels": _array(TEXT),
        "numbers": _array(REAL),
        "price": REAL,
        "start": INT,
        "listed": INT,
        "last_sale": INT,
        "target": _array(pa.float32()),
        "owners": _array(LONG),
        "estimated": _array(INT),
        "masked": _array(INT),
        "masked_sales": _array(pa.float32()),
        "paired": _array(INT),
        "sold": pa.float32(),
        "first_on_sale": INT,
        "last_on_sale": INT,
        "handover": INT,
        "predecessor": TEXT,
        "build": TEXT,
        "cluster": LONG,
    }
)
COVARIATES = pa.schema(
    {"track": INT, "name": TEXT, "owner": LONG, "values": _array(pa.float32()), "labels": _array(TEXT)}
)
STOCK = pa.schema(
    {
        "series_id": LONG,
        "keys": _array(TEXT),
        "on_hand": REAL,
        "labels": _array(TEXT),
        "numbers": _array(REAL),
        "due": _array(INT),
        "quantities": _array(REAL),
        "reading": TEXT,
    }
)
SMOOTHED = pa.schema({"series_id": LONG, "values": _array(pa.float32())})
# The incumbent's, by origin and item, with times as `Calendar` numbers them, and `made` in seconds since 1970.
# Plans that came after the last origin wait under a null one.
PLANS = pa.schema(
    {"origin": INT, "keys": _array(TEXT), "period": _array(INT), "made": _array(LONG), "plan": _array(REAL)}
)
ORDER_LINES = pa.schema({"group": TEXT, "periods": INT, "arrived": LONG, "waiting": LONG})
REPLAYS = pa.schema(
    {"policy": TEXT, "setting": REAL, "origin": TEXT, "business_unit": TEXT}
    | dict.fromkeys(["cost", "holding_cost", "shortage_cost", "demand", "served", "fill_rate"], REAL)
    | {"mean_stock": REAL, "mean_stock_value": REAL}
)
REJECTS = pa.schema({"file": TEXT, "row": LONG, "column": TEXT, "value": TEXT, "reason": TEXT})
METRICS = pa.schema(
    {"model": TEXT, "origin": TEXT, "business_unit": TEXT, "metric": TEXT, "value": REAL, "step": INT, "level": REAL}
)


def period_type(freq: Freq) -> pa.DataType:
    return pa.timestamp("us", "UTC") if freq == "hour" else pa.date32()


def quantile_column(level: float) -> str:
    """0.1 is `p10`; 0.975 is `p97_5`."""
    return f"p{round(100 * level, 4):g}".replace(".", "_")


def quantile_level(column: str) -> float:
    return round(float(column[1:].replace("_", ".")) / 100, 6)


def key_columns(keys: Sequence[str], reserved: Collection[str] = RESERVED) -> list[str]:
    """Keys keep their names, except that one named like a column of ours gets `key_` in front."""
    taken, names = {key.casefold() for key in keys}, []
    for key in keys:
        name = key
        if key.casefold() in reserved or is_quantile(key.casefold()):
            while name.casefold() in taken:
                name = f"key_{name}"
        names.append(name)
    return names


def order_keys(keys: Sequence[str]) -> list[str]:
    return key_columns(keys, {*RESERVED, *ORDER_FIGURES, "arrival"})


def order_columns(keys: Sequence[str]) -> dict[str, str]:
    """The same, by key."""
    return dict(zip(keys, order_keys(keys), strict=True))


def added_columns(keys: Sequence[str]) -> dict[str, str]:
    """Our names for ADDED. A key keeps its own, so here ours gets `order_` in front."""
    return {name: beside_keys(name, keys, "order_") for name in ADDED}


def beside_keys(name: str, keys: Sequence[str], prefix: str = "lisa_") -> str:
    """Our name for a column that came after the first release, and so gives way to a key of that name."""
    return beside_keys(prefix + name, keys, prefix) if name in map(str.casefold, keys) else name


def forecast_keys(columns: Iterable[str]) -> list[str]:
    """Among the columns of `forecasts`."""
    return [name for name in columns if name not in RESERVED and not is_quantile(name)]


@dataclass(frozen=True)
class Outputs:
    """The tables whose columns depend on the keys, the frequency and the levels."""

    workspace: Place
    keys: Sequence[str]
    freq: Freq
    levels: Sequence[float]
    inbox: Place | None = None  # for new files, where Spark makes the commits
    stock_keys: Sequence[str] | None = None  # if they are not all

    @property
    def _item(self) -> dict[str, pa.DataType]:
        return {"business_unit": TEXT, "origin": TEXT, **dict.fromkeys(key_columns(self.keys), TEXT)}

    @property
    def _period(self) -> dict[str, pa.DataType]:
        return {"period": period_type(self.freq), "step": INT}

    @property
    def _distribution(self) -> dict[str, pa.DataType]:
        return {"mean": REAL, **{quantile_column(level): REAL for level in self.levels}, "model_id": TEXT}

    def _table(self, name: str, columns: dict[str, pa.DataType]) -> Table:
        partition_by = tuple(column for column in ("business_unit", "origin") if column in columns)
        return Table(self.workspace / name, pa.schema(columns), partition_by, self.inbox)

    @property
    def forecasts(self) -> Table:
        return self._table("forecasts", self._item | self._period | self._distribution | {"cold_start": pa.bool_()})

    def _as_forecasts(self, name: str, **more: pa.DataType) -> Table:
        columns = {column.name: column.type for column in self.forecasts.schema}
        return self._table(name, columns | {beside_keys(own, self.keys): kind for own, kind in more.items()})

    @property
    def backtests(self) -> Table:
        columns = {column.name: column.type for column in self.forecasts.schema}
        return self._table("backtests", columns | {"model": TEXT, "actual": REAL})

    @property
    def statistical(self) -> Table:
        """Before open orders and adjustments."""
        return self._as_forecasts("statistical", booked=REAL)

    @property
    def unadjusted(self) -> Table:
        """Only the periods that adjustments touch: the forecast without them, their ids, and what each adds."""
        return self._as_forecasts("unadjusted", adjustments=_array(TEXT), changes=_array(REAL))

    @property
    def adjustments(self) -> Table:
        """A row of the source stands under each business unit that it has items in."""
        row = {"business_unit": TEXT, "origin": TEXT, "id": TEXT, "line": INT, "labels": pa.map_(TEXT, TEXT)}
        row |= dict.fromkeys(["from", "to"], self._period["period"])
        row |= dict.fromkeys(["add", "factor", "set", "probability"], REAL)
        row |= {"author": TEXT, "reason": TEXT, "made": pa.date32()}
        return self._table("adjustments", row | {"state": TEXT, "items": LONG, "change": REAL})

    @property
    def smoothed(self) -> Table:
        return self._table(
            "smoothed", {"business_unit": TEXT, "origin": TEXT} | {own.name: own.type for own in SMOOTHED}
        )

    @property
    def what_ifs(self) -> Table:
        table = self._as_forecasts("what_ifs", scenario=TEXT)
        return replace(table, partition_by=(*table.partition_by, beside_keys("scenario", self.keys)))

    @property
    def differences(self) -> Table:
        """Between a what-if and its vintage. Empty `labels` stand for the whole business unit."""
        row = {"business_unit": TEXT, "origin": TEXT, "scenario": TEXT, "labels": pa.map_(TEXT, TEXT), "measure": TEXT}
        table = self._table("differences", row | dict.fromkeys(["published", "what_if", "difference"], REAL))
        return replace(table, partition_by=(*table.partition_by, "scenario"))

    @property
    def lead_times(self) -> Table:
        return self._table("lead_times", self._item | {"lead_time": INT} | self._distribution)

    def _by_shelf(self, name: str, columns: dict[str, pa.DataType], added: Iterable[str]) -> Table:
        """The keys that stock is held by may change from one vintage to the next."""
        keys, names = order_columns(self.keys), added_columns(self.keys)
        held = [keys[key] for key in (self.keys if self.stock_keys is None else self.stock_keys)]
        shelf = dict.fromkeys(["business_unit", "origin", *held], TEXT)
        table = self._table(name, shelf | columns | {names[own]: ADDED[own] for own in added})
        return replace(table, optional={*keys.values(), *names.values()})

    @property
    def orders(self) -> Table:
        order = {"arrival": self._period["period"], **dict.fromkeys(ORDER_FIGURES, REAL), "model_id": TEXT}
        return self._by_shelf("orders", order, ADDED)

    @property
    def planned_orders(self) -> Table:
        order = self._period | {"quantity": REAL, "arrival": self._period["period"]} | self._distribution
        return self._by_shelf("planned_orders", order, ["value", "supplied_by"])

    @property
    def paths(self) -> Table:
        return self._table("paths", self._item | self._period | {"samples": _array(pa.float32()), "model_id": TEXT})

    @property
    def rollups(self) -> Table:
        group = {"origin": TEXT, "rollup": TEXT, "labels": pa.map_(TEXT, TEXT)}
        return self._table("rollups", group | self._period | self._distribution)

    @property
    def buckets(self) -> Table:
        group = {"origin": TEXT, "rollup": TEXT, "labels": pa.map_(TEXT, TEXT), "bucket": TEXT, "measure": TEXT}
        so_far = {"actual": REAL, "unknown_periods": LONG}
        return self._table("buckets", group | {"period": pa.date32(), "step": INT} | so_far | self._distribution)
