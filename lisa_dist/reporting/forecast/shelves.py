"""The shelves on the page: their orders, why those are what they are, and their schedule."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from lisa_dist.adjusting.rows import periods_of
from lisa_dist.data.groups import label_keys
from lisa_dist.explaining.orders import of_shelves
from lisa_dist.explaining.published import ids_of, keys_in
from lisa_dist.lake.panel import Panel
from lisa_dist.lake.publications import by_unit
from lisa_dist.lake.renaming import rows_today
from lisa_dist.lake.schemas import INT, ORDER_FIGURES, REAL, added_columns, order_columns, period_type, quantile_column
from lisa_dist.lake.tables import DataFile, read_file, selected
from lisa_dist.reporting.forecast import cases
from lisa_dist.reporting.forecast.digest import most_items
from lisa_dist.reporting.forecast.ranking import Rows, joined, ranked, taken
from lisa_dist.reporting.forecast.request import Request
from lisa_dist.reporting.order_sentences import order_sentences
from lisa_dist.reporting.packing import significant
from lisa_dist.scoring.overlaps import in_batches


@dataclass
class Shelves:
    rows: Rows = field(default_factory=dict)  # ranked; those of the page's items have a `match` of 1
    schedules: tuple[np.ndarray, np.ndarray] | None = None  # the rows that have one, and (shelf, step, figure)
    counts: Counter[str] = field(default_factory=Counter)  # of all shelves: each kind of case, and the purchases

    def absorb(self, other: "Shelves", most: int) -> None:
        self.counts.update(other.counts)
        if rows := joined([self.rows, other.rows]):
            rows = ranked(rows, cases.OF_SHELVES)
            self.rows = taken(rows, slice(rows["match"].sum() + most))


def spare(request: Request) -> int:
    """How many shelves the page has room for, besides those of its items."""
    return most_items(request) // 4


def find_shelves(request: Request, files: Sequence[DataFile], wanted: np.ndarray, others: bool) -> Shelves:
    """Among one business unit's orders: those with the `wanted` ids, and if `others`, the first of the rest."""
    found = Shelves()
    for batch in in_batches(files):
        rows = _read(request, batch)
        rows["match"] = np.isin(rows["id"], wanted) * 1
        rows = taken(rows, (rows["match"] > 0) | others)
        bought = pd.isna(rows["supplied_by"]) * rows["quantity"]
        counts = {kind: int((rows[kind] > 0).sum()) for kind in cases.OF_SHELVES} | {"shelves": len(bought)}
        counts |= {"lines": int((bought > 0).sum()), "ordered": bought.sum(), "worth": bought @ rows["price"]}
        counts["transfers"] = int((rows["quantity"] > bought).sum())
        found.absorb(Shelves(rows, counts=Counter(counts)), spare(request))
    return found


def _read(request: Request, files: Sequence[DataFile]) -> Rows:
    data, added, names = request.data, added_columns(request.data.keys), order_columns(request.data.keys)
    columns, figures = [names[key] for key in request.stock_keys or ()], ["arrival", *ORDER_FIGURES, *added.values()]
    table = pa.concat_tables(
        (read_file(request.workspace / "orders", file) for file in files), promote_options="default"
    )
    labels = keys_in(rows_today(table.select([*columns, "arrival"]), data, [*names.values()]), columns)
    orders = (
        selected(table, figures)
        .to_pandas(date_as_object=False)
        .rename(columns={own: name for name, own in added.items()})
    )
    price, unit = np.ones(len(orders)), files[0].partition["business_unit"]
    if data.price:  # where there is an order, the price that it was valued by
        price = (
            (orders["value"].astype(float) / orders["quantity"]).fillna(pd.Series(_prices(request, labels))).to_numpy()
        )
    rows = {name: orders[name].to_numpy() for name in [*ORDER_FIGURES, "supplied_by"]} | cases.of_shelves(orders)
    return rows | {
        "id": ids_of(labels),
        "labels": labels,
        "stored": keys_in(table, columns),
        "unit": np.full(len(orders), unit, object),
        "why": orders["review"].to_numpy(object),
        "arrival": periods_of(orders["arrival"], request.time.calendar) - request.origin,
        "price": price,
        "value": np.maximum(orders["quantity"], orders["reorder_point"]).to_numpy() * price,
    }


def _prices(request: Request, shelves: np.ndarray) -> np.ndarray:
    """The mean of each shelf's items. A centre without customers has that of the items with its first key."""
    places = request.stock_places
    prices = _mean_prices(request.panel, places, shelves)
    if np.isnan(prices).any():
        prices = np.where(np.isnan(prices), _mean_prices(request.panel, places[:1], shelves[:, :1]), prices)
    return np.nan_to_num(prices)


def _mean_prices(panel: Panel, places: Sequence[int], labels: np.ndarray) -> np.ndarray:
    """Of the items whose keys at those places have each row's labels."""
    codes, distinct = pd.factorize(ids_of(labels))
    sums, index = np.zeros((2, len(distinct) + 1)), pd.Index(distinct)
    for batch in panel.batches(["keys", "price"], 2**17):
        keys = [pc.list_element(batch["keys"], place).to_numpy(False) for place in places]
        at = index.get_indexer(pd.Index(label_keys(keys, len(batch)))) + 1
        sums += [np.bincount(at, weights, len(index) + 1) for weights in (batch["price"].to_numpy(), None)]
    return (sums[0] / np.where(sums[1] > 0, sums[1], np.nan))[codes + 1]


def explain_shelves(request: Request, unit: str, shelves: np.ndarray, scheduled: int) -> Rows:
    """`sentences` and `parts` for each of one unit's shelves, and the `schedule` of the first so many."""
    published, keys = request.published(unit), request.stock_keys or []
    told = of_shelves(published, by_unit(published.files("orders"))[unit], keys, shelves)
    sentences, parts = np.empty((2, len(shelves)), object)
    for shelf, own in order_sentences(told, request.time):
        sentences[shelf], parts[shelf] = own, []
    units = significant(told["units"].to_numpy()).tolist()
    for shelf, *part in zip(told["item"].tolist(), told["component"], units, told["detail"], strict=True):
        parts[shelf].append(part)

    figures = ["quantity", "mean", *map(quantile_column, request.band)]
    columns = {"step": INT, "arrival": period_type(request.data.freq)}
    files, names = by_unit(published.files("planned_orders")).get(unit, []), order_columns(request.data.keys)
    rows = published.rows(
        "planned_orders",
        files,
        [names[key] for key in keys],
        shelves[:scheduled],
        columns | dict.fromkeys(figures, REAL),
    )
    rows, schedule = rows[rows["step"] <= request.steps], np.full((scheduled, request.steps, 1 + len(figures)), np.nan)
    arrival = periods_of(rows["arrival"], request.time.calendar) - request.origin
    schedule[rows["item"], rows["step"] - 1] = np.column_stack([arrival, rows[figures]])
    return {"sentences": sentences, "parts": parts, "schedule": schedule}
