"""Which files of other tables hold the items of each batch of a vintage's files, so that it reads only those."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from lisa_dist.config.data import Data
from lisa_dist.lake.panel import Panel
from lisa_dist.lake.renaming import rows_today
from lisa_dist.lake.schemas import key_columns
from lisa_dist.lake.storage import Place
from lisa_dist.lake.tables import DataFile, read_file, selected
from lisa_dist.scoring.cells import items_of
from lisa_dist.scoring.pool import Pool

ROWS_AT_ONCE = 1_000_000
FEW_BATCHES = 2  # in a business unit. Looking for their files costs as much as reading all twice


def in_batches(files: Sequence[DataFile]) -> Iterator[list[DataFile]]:
    for unit in sorted({file.partition["business_unit"] for file in files}):
        batch, rows = list[DataFile](), 0
        for file in (file for file in files if file.partition["business_unit"] == unit):
            if batch and rows + file.rows > ROWS_AT_ONCE:
                yield batch
                batch, rows = [], 0
            batch.append(file)
            rows += file.rows
        yield batch


class Overlaps:
    """Of a vintage's files of `forecasts`. It holds a hash of each item, and nothing else of them."""

    def __init__(self, pool: Pool, panel: Panel, files: Sequence[DataFile]) -> None:
        self.pool, self.panel, self.batches = pool, panel, [*in_batches(files)]
        self.units = [batch[0].partition["business_unit"] for batch in self.batches]
        self.few = max(Counter(self.units).values(), default=0) <= FEW_BATCHES

    def panels(self) -> list[Panel]:
        return [replace(self.panel, files=own) for own in self.among("panel", [self.panel.files] * len(self.batches))]

    def among(self, table: str, candidates: Sequence[Sequence[DataFile]]) -> list[list[DataFile]]:
        """For each batch, those of its candidates that have any of its items."""
        files = {file.path: file for own in candidates for file in own}
        if self.few or not files:
            return [*map(list, candidates)]
        (index, batch), paths, found = self._index, [*files], set()
        calls = [(self.panel.folder / table, file, self.panel.manifest.data) for file in files.values()]
        for at, items in self.pool.run(items_in, calls):
            places = index.get_indexer_for(pd.Index(items))
            found |= {(own, paths[at]) for own in np.unique(batch[places[places >= 0]]).tolist()}
        return [[file for file in own if (at, file.path) in found] for at, own in enumerate(candidates)]

    @cached_property
    def _index(self) -> tuple[pd.Index, np.ndarray]:
        """The items, and the batch of each."""
        table, data = self.panel.folder / "forecasts", self.panel.manifest.data
        items = self.pool.results(items_in, [(table, file, data) for batch in self.batches for file in batch])
        batch = np.repeat(np.arange(len(self.batches), dtype=np.int32), [*map(len, self.batches)])
        return pd.Index(np.concatenate(items)), batch.repeat([*map(len, items)])


def items_in(table: Place, file: DataFile, data: Data) -> np.ndarray:
    """Under today's names."""
    columns = key_columns(data.keys)
    if table.name == "panel":
        keys = read_file(table, file, ["keys"])["keys"]
        return items_of(pa.table({name: pc.list_element(keys, at) for at, name in enumerate(columns)}), columns)
    rows = selected(read_file(table, file, columns), columns, pa.string())
    return pd.unique(items_of(rows_today(rows, data, columns), columns))
