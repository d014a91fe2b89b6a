"""One pass over the panel, batch by batch: how many items each row has, and which past deals show in their demand."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from lisa_dist.adjusting import deals
from lisa_dist.adjusting.matching import Matcher
from lisa_dist.adjusting.rows import Rows, is_deal
from lisa_dist.data.deals import Deals
from lisa_dist.data.shard import UNIT
from lisa_dist.lake.manifest import Manifest
from lisa_dist.lake.panel import attributes_of
from lisa_dist.periods import PER_YEAR

CELLS_AT_ONCE = 4_000_000
Batches = Callable[[Sequence[str], int], Iterable[pa.RecordBatch]]
"""Some columns of a panel, so many rows at a time."""


class Survey(NamedTuple):
    items: pd.Series  # by row and business unit
    deals: Deals | None
    happened: list[int]  # rows


def survey(manifest: Manifest, batches: Batches, rows: Rows, origin: int) -> Survey:
    matcher = Matcher(rows["labels"], manifest.data)
    past, year = (is_deal(rows) & (rows["first"] <= manifest.origin)).to_numpy(), PER_YEAR[manifest.calendar.freq]
    totals = {UNIT: UNIT} | ({"article": manifest.data.keys[0]} if len(manifest.data.keys) > 1 else {})
    counts, cells, sizes = [], [], {name: Counter[str]() for name in totals}
    columns = ["series_id", "listed", UNIT, "keys", "labels", *["target"] * bool(past.any())]
    for batch in filter(len, batches(columns, max(1, CELLS_AT_ONCE // manifest.length))):
        row, item = matcher.pairs(attributes := attributes_of(batch, manifest))
        known = batch["listed"].to_numpy()[item] <= origin - manifest.first
        counts.append(pd.DataFrame({"row": row[known], UNIT: attributes[UNIT][item[known]]}).value_counts())
        for name, column in totals.items() if past.any() and manifest.data.absent != "zero" else ():
            sizes[name].update(attributes[column])
        if (own := past[row]).any():
            target = pc.list_flatten(batch["target"]).to_numpy(zero_copy_only=False).reshape(len(batch), -1)
            found = deals.begun(rows, row[own], item[own], target, manifest.first, year)
            labels = {name: attributes[column] for name, column in totals.items()}
            labels["owner"] = batch["series_id"].to_numpy()
            cells.append(found.assign(**{name: values[found["item"]] for name, values in labels.items()}))
    items = pd.concat(counts).groupby(level=[0, 1]).sum()
    return Survey(items, *_deals(pd.concat(cells, ignore_index=True), rows, manifest, sizes) if cells else (None, []))


def _deals(
    cells: pd.DataFrame, rows: Rows, manifest: Manifest, sizes: dict[str, Counter[str]]
) -> tuple[Deals | None, list[int]]:
    """Where absent rows are unknown, a total is the mean of its items, and `sizes` counts those."""
    cells = cells.assign(amount=deals.taken(cells, rows)).query("amount > 0")
    items = cells.groupby(["owner", "t", *sizes], as_index=False).agg(amount=("amount", "sum"), sold=("sold", "first"))
    whole = items["sold"] % 1 == 0  # counts stay counts
    items["amount"] = np.minimum(items["amount"].where(~whole, items["amount"].round()), items["sold"])
    totals = {}
    for name, size in sizes.items():
        sums = items.groupby([name, "t"], as_index=False)["amount"].sum().rename(columns={name: "owner"})
        totals[name] = sums.assign(amount=sums["amount"] / sums["owner"].map(size).clip(lower=1))
    article = manifest.data.keys[0] if "article" in sizes else None
    found = Deals(items[["owner", "t", "amount"]], totals, article)
    return found if len(items) else None, cells["row"].unique().tolist()
