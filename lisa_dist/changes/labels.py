"""The groups in which items are compared, and who is the same as last time."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from lisa_dist.config.data import Data
from lisa_dist.names import PLAIN

Level = tuple[str, ...]
"""The columns that a group's items agree in. None makes one group of all, and all keys make a group of each."""
Labels = Mapping[str, pa.Array]


def unit_column(data: Data) -> str:
    return data.business_unit or ""


def levels(data: Data) -> list[Level]:
    """From coarse to fine: all together, the units, each key, the items."""
    singles = [*filter(None, [data.business_unit]), *reversed(data.keys)]
    found = [(), *((name,) for name in singles)]
    return [*(level for level in dict.fromkeys(found) if level != tuple(data.keys)), tuple(data.keys)]


def describe(level: Level, labels: Sequence[str] | str) -> str:
    texts = [labels] if isinstance(labels, str) else labels
    return ", ".join(f"{name} {text[:60]!r}" for name, text in zip(level, texts, strict=False)) or "all items together"


@dataclass(frozen=True)
class Slice:
    """Those groups of one level that one task compares."""

    data: Data
    units: Collection[str] | None  # as `Names.identity` gives them; None for all
    level: Level
    index: int = 0
    count: int = 1

    def choose(self, labels: Labels) -> tuple[np.ndarray, np.ndarray]:
        """The rows that are in it, and for each a hash of its group that no renaming or respelling changes."""
        names, unit = self.data.names, unit_column(self.data)

        def identities(column: str) -> tuple[np.ndarray, np.ndarray]:
            coded = labels[column].dictionary_encode()
            texts = coded.dictionary.to_numpy(zero_copy_only=False)
            odd = names.is_ruled(column) | ~np.asarray(pc.match_substring_regex(coded.dictionary, PLAIN))
            texts[odd] = [names.identity(column, text) for text in texts[odd]]
            return texts, coded.indices.to_numpy()

        groups = np.zeros(len(labels[unit]), np.uint64)
        for texts, codes in map(identities, self.level):
            groups = pd.util.hash_array(groups ^ pd.util.hash_array(texts, categorize=False)[codes])
        texts, codes = identities(unit)
        in_scope = np.array([self.units is None or text in self.units for text in texts], bool)[codes]
        rows = np.flatnonzero(in_scope & (groups % self.count == self.index))
        return rows, groups[rows]

    def named(self, labels: Labels, rows: np.ndarray, groups: np.ndarray) -> pd.DataFrame:
        """What each group's first row is called today, by group."""
        names, (unique, first) = self.data.names, np.unique(groups, return_index=True)
        texts = {column: own.take(rows[first]).to_numpy(zero_copy_only=False) for column, own in labels.items()}
        for column in filter(names.renames, texts):
            texts[column] = [names.today(column, text) for text in texts[column]]
        return pd.DataFrame(texts, unique, dtype=object)
