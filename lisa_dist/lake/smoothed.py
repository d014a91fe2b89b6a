"""The table `smoothed`: what each vintage leaves for the next one to blend with."""

from collections.abc import Sequence
from datetime import datetime

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lisa_dist.data.shard import Shard
from lisa_dist.features.steadiness import WIDTH, LastVintage
from lisa_dist.lake.panel import among_series, filtered, holding
from lisa_dist.lake.schemas import SMOOTHED
from lisa_dist.lake.storage import Place
from lisa_dist.lake.tables import DataFile


def smoothed_rows(ids: np.ndarray, smoothed: np.ndarray) -> pa.Table:
    values = pa.FixedSizeListArray.from_arrays(smoothed.ravel(), smoothed.shape[1] * WIDTH)
    return pa.table({"series_id": ids, "values": values}).cast(SMOOTHED)


def read_last_vintage(workspace: Place, files: Sequence[DataFile], shard: Shard) -> LastVintage:
    """The shard's series, from the files of one earlier origin. There may be none."""
    units = set(shard.unit)
    if not (files := [file for file in files if file.partition["business_unit"] in units]):
        return LastVintage.none(shard)
    table = workspace / "smoothed"
    batches = filtered(table, holding(table, files, shard.ids), SMOOTHED, among_series(shard.ids))
    rows = pa.Table.from_batches(batches, SMOOTHED)
    steps = pc.list_value_length(rows["values"]).to_numpy() // WIDTH  # units scored apart may differ in horizon
    values = np.full((len(rows), steps.max(initial=0), WIDTH), np.nan, np.float32)
    values[np.arange(values.shape[1]) < steps[:, None]] = pc.list_flatten(rows["values"]).to_numpy().reshape(-1, WIDTH)
    origin = shard.calendar.index(datetime.fromisoformat(files[0].partition["origin"]))
    return LastVintage(origin, rows["series_id"].to_numpy(), values)
