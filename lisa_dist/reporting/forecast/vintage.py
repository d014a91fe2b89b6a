"""Some files of a vintage as arrays, beside the items' history, the vintage before, and their orders."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np
import pyarrow as pa

from lisa_dist.config.data import Data
from lisa_dist.copula.model import Copula
from lisa_dist.data.groups import label_keys
from lisa_dist.data.shard import Shard
from lisa_dist.lake.panel import Panel, Part
from lisa_dist.lake.renaming import rows_today, unit_today
from lisa_dist.lake.schemas import ORDER_FIGURES, key_columns, order_columns, order_keys, quantile_column
from lisa_dist.lake.storage import Place
from lisa_dist.lake.tables import DataFile, read_file, selected


@dataclass(frozen=True)
class Request:
    workspace: Place
    panel: Panel
    origin: int
    steps: int
    past: int  # the periods of history that are shown
    levels: list[float]  # of the bands, the outermost first and last; none, two or four
    dependence: Copula
    most: int  # items
    wanted: Sequence[str] = ()  # what `--item` asks for
    stock_keys: Sequence[str] | None = None  # that the orders have, if they are not all


@dataclass(frozen=True)
class Files:
    """Of one business unit. The orders may be of others too, if shelves serve several."""

    forecasts: Sequence[DataFile]
    previous: Sequence[DataFile]
    orders: Sequence[DataFile]


@dataclass(frozen=True)
class Vintage:
    """Each array has a row for each of the shard's. Forecasts are (item, step, the mean and then the levels)."""

    shard: Shard
    forecast: np.ndarray
    previous: np.ndarray  # its steps are the periods that are shown, past and future
    orders: np.ndarray  # (item, ORDER_FIGURES), of its shelf
    leads: np.ndarray  # whether it is the one item that its shelf's alerts are listed under


def read_vintage(request: Request, files: Files) -> Vintage:
    """Items that the panel no longer has are left out."""
    manifest, table = request.panel.manifest, request.workspace / "forecasts"
    keys, unit = manifest.data.keys, unit_today(manifest.data, files.forecasts[0].partition["business_unit"])
    values, columns = ["mean", *map(quantile_column, request.levels)], key_columns(keys)
    rows = pa.concat_tables([_read(table, file, [*columns, "step", *values]) for file in files.forecasts])
    rows = rows_today(rows, manifest.data, columns)
    firsts = rows.filter(rows["step"].to_numpy() == 1)
    groups = label_keys(
        [np.full(len(firsts), unit, object), *(firsts[name].to_numpy() for name in columns)], len(firsts)
    )
    shard = request.panel.read(Part(unit=unit, group_by=keys, groups=groups))
    items = label_keys([shard.labels[key] for key in keys], len(shard))

    forecast = np.full((len(shard), request.steps, len(values)), np.nan, np.float32)
    _place(forecast, rows, _positions(rows, columns, items), values, 0)
    previous = np.full((len(shard), request.past + request.steps, len(values)), np.nan, np.float32)
    for file, item in _having(table, files.previous, manifest.data, columns, items):
        gap = request.origin - manifest.calendar.index(datetime.fromisoformat(file.partition["origin"]))
        _place(previous, _read(table, file, ["step", *values]), item, values, request.past - gap)
    return Vintage(shard, forecast, previous, *_orders(request, files.orders, shard, unit))


def _orders(request: Request, files: Sequence[DataFile], shard: Shard, unit: str) -> tuple[np.ndarray, np.ndarray]:
    data, table = request.panel.manifest.data, request.workspace / "orders"
    keys = data.keys if request.stock_keys is None else request.stock_keys
    shelves, shelf = np.unique(label_keys([shard.labels[key] for key in keys], len(shard)), return_inverse=True)
    orders, at_home = np.full((len(shelves), len(ORDER_FIGURES)), np.nan), np.zeros(len(shelves), bool)
    columns = [order_columns(data.keys)[key] for key in keys]
    for file in files:
        rows = rows_today(_read(table, file, [*columns, *ORDER_FIGURES]), data, order_keys(data.keys))
        place = _positions(rows, columns, shelves)
        orders[place[place >= 0]] = np.stack([rows[name].to_numpy() for name in ORDER_FIGURES], 1)[place >= 0]
        at_home[place[place >= 0]] = unit_today(data, file.partition["business_unit"]) == unit
    if request.stock_keys is None:
        return orders[shelf], at_home[shelf]
    items = request.panel.attributes(Part(unit=unit))
    first = np.unique(label_keys([items.labels[key] for key in keys], len(items.ids)), return_index=True)[1]
    return orders[shelf], at_home[shelf] & np.isin(shard.ids, items.ids[first])


def _read(table: Place, file: DataFile, columns: Sequence[str]) -> pa.Table:
    """A level that the file lacks is null."""
    return selected(read_file(table, file, columns), columns, pa.float64())


def _having(
    table: Place, files: Sequence[DataFile], data: Data, columns: Sequence[str], items: np.ndarray
) -> Iterator[tuple[DataFile, np.ndarray]]:
    """The files with any of the items, and their rows' positions. Of the others only the keys are read."""
    for file in files:
        rows = rows_today(_read(table, file, columns or ["model_id"]), data, columns)
        if ((item := _positions(rows, columns, items)) >= 0).any():
            yield file, item


def _positions(rows: pa.Table, columns: Sequence[str], items: np.ndarray) -> np.ndarray:
    """Of each row's item among `items`, or -1. An item's rows mostly follow each other, so each run is hashed once."""
    if not len(rows) or not len(items):
        return np.full(len(rows), -1)
    if not columns:
        return np.zeros(len(rows), int)
    codes = np.stack([rows[name].combine_chunks().dictionary_encode().indices.to_numpy() for name in columns])
    begins = np.append(True, (codes[:, 1:] != codes[:, :-1]).any(0))
    firsts, order = rows.filter(begins), items.argsort()
    keys = label_keys([firsts[name].to_numpy() for name in columns], len(firsts))
    place = order[np.searchsorted(items, keys, sorter=order).clip(max=len(items) - 1)]
    return np.where(items[place] == keys, place, -1)[begins.cumsum() - 1]


def _place(into: np.ndarray, rows: pa.Table, item: np.ndarray, values: Sequence[str], shift: int) -> None:
    step = rows["step"].to_numpy() - 1 + shift
    kept = (item >= 0) & (step >= 0) & (step < into.shape[1])
    cells = item[kept], step[kept]
    into[cells] = np.nan_to_num(into[cells])
    for index, name in enumerate(values):  # added up, since items may have been merged
        np.add.at(into[..., index], cells, rows[name].to_numpy()[kept].astype(into.dtype))
