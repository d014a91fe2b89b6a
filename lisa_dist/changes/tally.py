"""Figures by group, in units and in value. The tallies of slices add up."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from lisa_dist.changes.labels import Level
from lisa_dist.changes.sums import Figures

UNITS, VALUE = MEASURES = ("units", "value")


@dataclass(frozen=True)
class Tally:
    """Its columns are (measure, figure). `cases` may hold only the groups that are largest in some figure."""

    level: Level
    total: pd.Series
    cases: pd.DataFrame

    @classmethod
    def of(cls, level: Level, labels: pd.DataFrame, price: np.ndarray, figures: Figures, most: int = 0) -> Self:
        """`labels`, `price` and `figures` have a row for each item, or for each group."""
        units = pd.DataFrame(figures, dtype=float)
        both = pd.concat({UNITS: units, VALUE: units.mul(price, axis=0)}, axis=1)
        by = [labels[name].to_numpy() for name in level] or [np.full(len(both), "")]
        cases = both.groupby(by, sort=False).sum()
        if 0 < most < len(cases):
            cases = cases.iloc[np.unique(np.argpartition(-cases.abs().to_numpy(), most, axis=0)[:most])]
        return cls(level, both.sum(), cases)

    @classmethod
    def merged(cls, parts: Sequence[Self]) -> Self:
        cases = pd.concat([part.cases for part in parts if len(part.cases)] or [parts[0].cases])
        cases = cases.groupby(level=list(range(cases.index.nlevels))).sum()
        return cls(parts[0].level, pd.concat([part.total for part in parts], axis=1).sum(axis=1), cases)

    def shares(self, figure: str, of: str) -> pd.Series:
        """Of a total, for the cases that have any, largest first. A share is the larger of units' and value's."""
        shares = np.fmax(*(self.cases[own, figure].to_numpy() / self.whole(own, of) for own in MEASURES))
        return pd.Series(shares[shares > 0], self.cases.index[shares > 0]).sort_values(ascending=False)

    def share(self, figure: str, of: str, less: str | None = None) -> float:
        """Of all groups together."""
        total = self.total
        return max((total[own, figure] - (total[own, less] if less else 0)) / self.whole(own, of) for own in MEASURES)

    def whole(self, measure: str, figure: str) -> float:
        return float(self.total[measure, figure]) or np.inf
