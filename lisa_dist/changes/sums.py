"""Figures summed by group, in bounded memory."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Self

import numpy as np
import pandas as pd

from lisa_dist.changes.labels import Slice, unit_column

PARTS_AT_ONCE = 16
Figures = Mapping[str, np.ndarray]
"""Each has a number for every row, or one for every row and period."""


@dataclass(frozen=True)
class Sums:
    """Both by the hash of the group."""

    labels: pd.DataFrame = field(default_factory=pd.DataFrame)
    values: pd.DataFrame = field(default_factory=pd.DataFrame)

    @classmethod
    def by(cls, groups: np.ndarray, labels: pd.DataFrame, figures: Figures) -> Self:
        rows = pd.concat({name: pd.DataFrame(own, dtype=float) for name, own in figures.items()}, axis=1)
        return cls(labels, rows.groupby(groups).sum())

    @classmethod
    def of(cls, parts: Iterable[Self]) -> Self:
        """Adds up as it goes, so that it never holds much more than the result."""
        held: list[Self] = []
        for part in (part for part in parts if len(part.values)):
            held = [*held, part] if len(held) < PARTS_AT_ONCE else [cls._added([*held, part])]
        return cls._added(held) if len(held) > 1 else held[0] if held else cls()

    @classmethod
    def _added(cls, parts: list[Self]) -> Self:
        values = pd.concat([part.values for part in parts]).groupby(level=0).sum()
        return cls(_first_of_each([part.labels for part in parts]), values)

    def at(self, labels: pd.DataFrame) -> "Sums":
        """For these groups, with zeros for any that it does not have."""
        return Sums(labels, self.values.reindex(labels.index, fill_value=0))

    def series(self, figure: str, periods: int) -> np.ndarray:
        return self.values[figure].to_numpy() if figure in self.values else np.zeros((len(self.labels), periods))

    def __getitem__(self, figure: str) -> np.ndarray:
        return self.series(figure, 1)[:, 0]


def labels_of(chosen: Slice, *sums: Sums) -> pd.DataFrame:
    """Of every group in any, as the first to have it calls it."""
    none = pd.DataFrame(columns=list(dict.fromkeys([unit_column(chosen.data), *chosen.data.keys])))
    return _first_of_each([own.labels for own in sums if len(own.labels)] or [none])


def _first_of_each(frames: list[pd.DataFrame]) -> pd.DataFrame:
    labels = pd.concat(frames)
    return labels[~labels.index.duplicated()]
