"""Which items and periods each row is for."""

from collections import defaultdict
from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from lisa_dist.config.data import Data
from lisa_dist.data.groups import label_keys
from lisa_dist.data.shard import UNIT

Labels = tuple[tuple[str, str], ...]


class Matcher:
    """Rows that name the same columns are looked up together, by hash. Names count as in every other source."""

    def __init__(self, labels: Iterable[Labels], data: Data) -> None:
        self.names, self.unit = data.names, data.business_unit or UNIT
        alike, labels = defaultdict(list), list(labels)
        for row, pairs in enumerate(labels):
            alike[tuple(column for column, _ in pairs)].append(row)
        self.tables = {}
        for columns, rows in alike.items():
            texts = np.array([[text for _, text in labels[row]] for row in rows], object).T
            forms = [self._forms(column, own) for column, own in zip(columns, texts, strict=True)]
            self.tables[columns] = pd.DataFrame({"row": rows, "key": label_keys(forms, len(rows))})

    def pairs(self, attributes: Mapping[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """A row and an item's position, for every match. No item has a column that the panel has lost."""
        count, found = len(attributes[UNIT]), [np.empty((0, 2), np.intp)]
        used = {column for columns in self.tables for column in columns} & set(attributes)
        forms = {column: self._forms(column, attributes[column]) for column in used}
        for columns, rows in self.tables.items():
            if used.issuperset(columns):
                items = pd.DataFrame({"key": label_keys([forms[own] for own in columns], count), "item": range(count)})
                found.append(rows.merge(items)[["row", "item"]].to_numpy())
        row, item = np.concatenate(found).T
        return row, item

    def _forms(self, column: str, texts: np.ndarray) -> np.ndarray:
        codes, distinct = pd.factorize(texts)
        column = self.unit if column == UNIT else column
        return np.array([self.names.identity(column, text) for text in distinct], object)[codes]


def ranges(starts: np.ndarray, stops: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every number of every range, after the position of its range."""
    lengths = (stops - starts).clip(min=0)
    owner = np.repeat(np.arange(len(starts)), lengths)
    return owner, np.arange(len(owner)) - (lengths.cumsum() - lengths - starts)[owner]
