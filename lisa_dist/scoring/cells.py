"""A vintage's tables, cell by cell: one item in one period."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from lisa_dist.config.data import Data
from lisa_dist.data.groups import label_keys
from lisa_dist.lake.renaming import rows_today
from lisa_dist.lake.schemas import key_columns
from lisa_dist.lake.storage import Place
from lisa_dist.lake.tables import DataFile, read_file


@dataclass(frozen=True)
class Cells:
    """Rows under today's names, without the items that have been merged since."""

    rows: pa.Table
    index: pd.MultiIndex  # item and step

    @classmethod
    def read(
        cls,
        table: Place,
        files: Iterable[DataFile],
        data: Data,
        last_step: float = np.inf,
        among: "Cells | None" = None,
    ) -> "Cells":
        keys, parts, items = key_columns(data.keys), [], []
        for file in files:
            rows = rows_today(read_file(table, file).filter(pc.field("step") <= last_step), data, keys)
            own = items_of(rows, keys)
            wanted = np.isin(own, own if among is None else among.index.levels[0])
            parts.append(rows.filter(wanted))
            items.append(own[wanted])
        rows = pa.concat_tables(parts, promote_options="default")
        index = pd.MultiIndex.from_arrays([np.concatenate(items), rows["step"].to_numpy()], names=["item", "step"])
        single = ~index.duplicated(keep=False)
        return cls(rows.filter(single), index[single])

    def __len__(self) -> int:
        return len(self.rows)

    def find(self, items: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """Their rows, or -1."""
        return self.index.get_indexer(pd.MultiIndex.from_arrays([items, steps]))

    @property
    def item(self) -> np.ndarray:
        return self.index.get_level_values("item").to_numpy()

    @property
    def step(self) -> np.ndarray:
        return self.index.get_level_values("step").to_numpy()

    def values(self, columns: Sequence[str]) -> np.ndarray:
        return np.stack([self.rows[name].to_numpy() for name in columns], 1)

    def laid_over(self, other: "Cells", columns: Sequence[str], values: np.ndarray) -> np.ndarray:
        """`values`, which has a row for each of the other's, with ours in their place where we have one."""
        at, values = other.find(self.item, self.step), values.copy()
        values[at[at >= 0]] = self.values(columns)[at >= 0]
        return values


def items_of(rows: pa.Table, keys: Sequence[str]) -> np.ndarray:
    """Each row's `label_keys`. An item's rows mostly follow each other, so each run of them is hashed once."""
    begins = np.arange(len(rows)) == 0
    for name in keys:
        begins[1:] |= pc.not_equal(rows[name][1:], rows[name][:-1]).fill_null(True).to_numpy()
    firsts = [rows[name].filter(begins).to_numpy() for name in keys]
    return label_keys(firsts, int(begins.sum()))[begins.cumsum() - 1]
