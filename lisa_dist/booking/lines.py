"""Order lines, summed by series and by the periods in which they are due, were placed and were cancelled."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from lisa_dist.data.shard import NEVER


@dataclass(frozen=True)
class Lines:
    """All sums are additive, so how the lines were grouped gives no later cancellation away."""

    row: np.ndarray  # of the series
    due: np.ndarray
    ordered: np.ndarray  # NEVER without an order date
    cancelled: np.ndarray  # NEVER if it was not
    quantity: np.ndarray
    squares: np.ndarray  # of the single lines' quantities, which tell one large order from many small ones
    count: np.ndarray

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls(*(np.concatenate([vars(part)[name] for part in parts]) for name in vars(parts[0])))

    def where(self, chosen: np.ndarray) -> Self:
        return type(self)(**{name: part[chosen] for name, part in vars(self).items()})

    def of(self, rows: np.ndarray, among: int) -> Self:
        """Those of some rows, which are numbered anew in that order."""
        place = np.full(among, -1)
        place[rows] = np.arange(len(rows))
        return replace(self, row=place[self.row]).where(place[self.row] >= 0)

    def at(self, origin: int, *, undated: bool = False) -> Self:
        """The book as it stood at the end of a period, with or without the lines that have no order date."""
        placed = self.where((self.ordered <= origin) | (undated & (self.ordered == NEVER)))
        return replace(placed, cancelled=np.where(placed.cancelled <= origin, placed.cancelled, NEVER))

    @property
    def standing(self) -> Self:
        return self.where(self.cancelled == NEVER)

    def by_period(self, values: np.ndarray, rows: int, first: int, periods: int) -> np.ndarray:
        """(row, period): sums by when the lines are due."""
        time = self.due - first
        inside = (time >= 0) & (time < periods)
        sums = np.bincount((self.row * periods + time)[inside], values[inside], rows * periods)
        return sums.astype(float).reshape(rows, periods)

    def by_notice(self, values: np.ndarray, rows: int, first: int, periods: int, notices: int) -> np.ndarray:
        """(row, period, notice): the same, of the lines that were open 1, 2, ... periods before."""
        placed, withdrawn = ((self.due - when).clip(0, notices) for when in (self.ordered, self.cancelled))
        inside = (self.due >= first) & (self.due < first + periods) & (withdrawn < placed)
        cell, size = (self.row * periods + self.due - first)[inside] * (notices + 1), rows * periods * (notices + 1)
        opened, closed = (np.bincount(cell + notice[inside], values[inside], size) for notice in (placed, withdrawn))
        changes = (opened - closed).astype(float).reshape(rows, periods, notices + 1)
        return changes[..., :0:-1].cumsum(2)[..., ::-1].clip(min=0)
