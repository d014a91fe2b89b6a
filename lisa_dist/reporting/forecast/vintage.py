"""Some files of a vintage as arrays, beside the items' history, the vintage before, and any what-ifs."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np
import pandas as pd
import pyarrow as pa

from lisa_dist.config.data import Data
from lisa_dist.data.groups import label_keys
from lisa_dist.data.shard import Shard
from lisa_dist.lake.panel import Part
from lisa_dist.lake.renaming import rows_today, unit_today
from lisa_dist.lake.schemas import key_columns, quantile_column
from lisa_dist.lake.storage import Place
from lisa_dist.lake.tables import DataFile, read_file, selected
from lisa_dist.reporting.forecast.request import Request
from lisa_dist.scoring.cells import items_of


@dataclass(frozen=True)
class Files:
    """Of one business unit."""

    forecasts: Sequence[DataFile]
    previous: Sequence[DataFile]
    statistical: Sequence[DataFile]
    what_ifs: Sequence[Sequence[DataFile]]


@dataclass(frozen=True)
class Vintage:
    """Each array has a row for each of the shard's, and is (item, step) or has the mean and the band after that."""

    shard: Shard
    forecast: np.ndarray
    previous: np.ndarray  # its steps are the periods that are shown, past and future
    statistical: np.ndarray
    what_ifs: list[np.ndarray]


def read_vintage(request: Request, files: Files) -> Vintage:
    """Items that the panel no longer has are left out."""
    data, calendar, table = request.data, request.panel.manifest.calendar, request.workspace / "forecasts"
    keys, unit = data.keys, unit_today(data, files.forecasts[0].partition["business_unit"])
    values, columns = ["mean", *map(quantile_column, request.band)], key_columns(keys)
    rows = pa.concat_tables([_read(table, file, [*columns, "step", *values]) for file in files.forecasts])
    rows = rows_today(rows, data, columns)
    firsts = rows.filter(rows["step"].to_numpy() == 1)
    groups = label_keys(
        [np.full(len(firsts), unit, object), *(firsts[name].to_numpy() for name in columns)], len(firsts)
    )
    shard = request.panel.read(Part(unit=unit, group_by=keys, groups=groups))
    items = label_keys([shard.labels[key] for key in keys], len(shard))
    forecast = np.full((len(shard), request.steps, len(values)), np.nan, np.float32)
    _place(forecast, rows, _positions(rows, columns, items), values, 0)

    def beside(name: str, own: Sequence[DataFile], values: Sequence[str], past: int = 0) -> np.ndarray:
        found = np.full((len(shard), past + request.steps, len(values)), np.nan, np.float32)
        for file, item in _having(request.workspace / name, own, data, columns, items):
            gap = request.origin - calendar.index(datetime.fromisoformat(file.partition["origin"]))
            _place(found, _read(request.workspace / name, file, ["step", *values]), item, values, past - gap)
        return found

    def mean_of(name: str, own: Sequence[DataFile]) -> np.ndarray:
        """An item that is missing there has no demand."""
        if not own:
            return forecast[..., 0]
        mean = beside(name, own, ["mean"])[..., 0]
        return np.where(np.isnan(mean).all(0), mean, np.nan_to_num(mean))

    previous = beside("forecasts", files.previous, values, request.past)
    what_ifs = [mean_of("what_ifs", own) for own in files.what_ifs]
    return Vintage(shard, forecast, previous, mean_of("statistical", files.statistical), what_ifs)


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
    """Of each row's item among `items`, or -1."""
    return pd.Index(items).get_indexer(pd.Index(items_of(rows, columns)))


def _place(into: np.ndarray, rows: pa.Table, item: np.ndarray, values: Sequence[str], shift: int) -> None:
    step = rows["step"].to_numpy() - 1 + shift
    kept = (item >= 0) & (step >= 0) & (step < into.shape[1])
    cells = item[kept], step[kept]
    into[cells] = np.nan_to_num(into[cells])
    for index, name in enumerate(values):  # added up, since items may have been merged
        np.add.at(into[..., index], cells, rows[name].to_numpy()[kept].astype(into.dtype))
