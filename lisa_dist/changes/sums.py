"""Figures summed by group, in bounded memory."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Self

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from lisa_dist.changes.labels import Slice, unit_column

PARTS_AT_ONCE = 16
Figures = Mapping[str, np.ndarray]
"""Each has a number for every row, or one for every row and period."""


@dataclass(frozen=True)
class Sums:
    """Each figure is (group, period). Its rows are those of `labels`, whose index is the groups' hash."""

    labels: pd.DataFrame = field(default_factory=pd.DataFrame)
    values: Figures = field(default_factory=dict)

    @classmethod
    def by(cls, groups: np.ndarray, labels: pd.DataFrame, figures: Figures) -> Self:
        """An unknown figure counts as zero."""
        group, rows = labels.index.get_indexer(pd.Index(groups)), np.arange(len(groups))
        adding = csr_array((np.ones(len(rows)), (group, rows)), (len(labels), len(rows)))
        columns = {name: np.column_stack([own]).astype(float) for name, own in figures.items()}
        return cls(labels, {name: adding @ np.where(np.isnan(own), 0, own) for name, own in columns.items()})

    @classmethod
    def of(cls, parts: Iterable[Self]) -> Self:
        """Adds up as it goes, so that it never holds much more than the result."""
        held: list[Self] = []
        for part in (part for part in parts if len(part.labels)):
            held = [*held, part] if len(held) < PARTS_AT_ONCE else [cls._added([*held, part])]
        return cls._added(held) if len(held) > 1 else held[0] if held else cls()

    @classmethod
    def _added(cls, parts: list[Self]) -> Self:
        labels = _first_of_each([part.labels for part in parts]).sort_index()
        values = {name: np.zeros((len(labels), own.shape[1])) for name, own in parts[0].values.items()}
        for part in parts:
            rows = labels.index.get_indexer(part.labels.index)
            for name, own in part.values.items():
                values[name][rows] += own
        return cls(labels, values)

    def at(self, labels: pd.DataFrame) -> "Sums":
        """For these groups, with zeros for any that it does not have."""
        rows = self.labels.index.get_indexer(labels.index)
        return Sums(labels, {name: np.where(rows[:, None] < 0, 0, own[rows]) for name, own in self.values.items()})

    def series(self, figure: str, periods: int) -> np.ndarray:
        return self.values[figure] if figure in self.values else np.zeros((len(self.labels), periods))

    def __getitem__(self, figure: str) -> np.ndarray:
        return self.series(figure, 1)[:, 0]


def labels_of(chosen: Slice, *sums: Sums) -> pd.DataFrame:
    """Of every group in any, as the first to have it calls it."""
    none = pd.DataFrame(columns=list(dict.fromkeys([unit_column(chosen.data), *chosen.data.keys])))
    return _first_of_each([own.labels for own in sums if len(own.labels)] or [none])


def _first_of_each(frames: list[pd.DataFrame]) -> pd.DataFrame:
    labels = pd.concat(frames)
    return labels[~labels.index.duplicated()]
