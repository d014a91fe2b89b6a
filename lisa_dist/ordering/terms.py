"""What an order is decided from, besides the forecast. Each array has a row for each item."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

SLACK = 1e-4  # of a pack, so that an error of single precision never costs a whole one


@dataclass(frozen=True)
class Rows:
    def take(self, rows: np.ndarray) -> Self:
        return replace(self, **{name: part[rows] for name, part in vars(self).items() if isinstance(part, np.ndarray)})

    def put(self, rows: np.ndarray, other: Self) -> Self:
        """A copy in which those rows are the other's."""
        copies: dict[str, Any] = {
            name: part.copy() for name, part in vars(self).items() if isinstance(part, np.ndarray)
        }
        for name, part in copies.items():
            part[rows] = getattr(other, name)
        return replace(self, **copies)


@dataclass(frozen=True)
class Position(Rows):
    on_hand: np.ndarray  # negative for a backlog
    receipts: np.ndarray  # (item, step): there at the step's start
    selling: np.ndarray  # the steps for which the item stays on sale


@dataclass(frozen=True)
class Terms(Rows):
    lead: np.ndarray  # (item, periods): the probability of each lead time, from 0
    review: np.ndarray
    minimum: np.ndarray
    pack: np.ndarray  # 0 where any amount can be ordered
    holding: np.ndarray  # both costs are NaN under a service level
    shortage: np.ndarray
    service: np.ndarray | None
    lost: bool
    cover: np.ndarray | None = None  # the most periods' demand that an order may fill up to

    def lead_at(self, shares: np.ndarray | float) -> np.ndarray:
        """Quantiles of the lead time, (item, share). The shares are one row for all, or a row each."""
        below = self.lead.cumsum(1)[:, :-1, None] < np.atleast_2d(shares)[:, None] - 1e-9
        return below.sum(1)

    @property
    def usual_lead(self) -> np.ndarray:
        return self.lead_at(0.5)[:, 0]

    @property
    def longest_lead(self) -> np.ndarray:
        return self.lead_at(1)[:, 0]

    @property
    def mean_lead(self) -> np.ndarray:
        return self.lead @ np.arange(self.lead.shape[1])

    @property
    def smallest_lot(self) -> np.ndarray:
        return np.maximum(self._in_packs(self.minimum, 1 - SLACK), self.pack)

    def rounded_up(self, amount: np.ndarray) -> np.ndarray:
        """The least that can be ordered and is enough. Amounts are (..., item), here and below."""
        return self._admissible(amount, 1 - SLACK) * (amount > SLACK * self.pack)

    def rounded_down(self, amount: np.ndarray) -> np.ndarray:
        """But to nothing only if nothing is wanted."""
        return self._admissible(amount, SLACK) * (amount > SLACK * self.pack)

    def at_most(self, amount: np.ndarray) -> np.ndarray:
        return self.rounded_down(amount) * (amount + SLACK * self.pack >= self.smallest_lot)

    def rounded(self, amount: np.ndarray) -> np.ndarray:
        return self._admissible(amount, 0.5) * (amount > self.smallest_lot / 2)

    def _admissible(self, amount: np.ndarray, shift: float) -> np.ndarray:
        return np.maximum(self._in_packs(amount, shift), self.smallest_lot)

    def _in_packs(self, amount: np.ndarray, shift: float) -> np.ndarray:
        pack = np.where(self.pack > 0, self.pack, 1)
        return np.where(self.pack > 0, np.floor(amount / pack + shift) * pack, amount)


class Lots:
    """Rounds later orders. A lot is worth ordering once the need is a share of it, less if shortages are dear."""

    def __init__(self, terms: Terms) -> None:
        share = terms.holding / (terms.holding + terms.shortage) if terms.service is None else 0 * terms.service
        self.lot, self.pack, patience = (
            part[:, None].astype(np.float32) for part in (terms.smallest_lot, terms.pack, share)
        )
        grain = np.minimum(self.pack, 1) * (0.5 - patience)  # single units go to the nearest
        self.slack, self.least = self.pack * patience + grain, self.lot * patience + grain
        self.are_units = bool((self.lot == 1).all() and (self.pack == 1).all())

    def of(self, wanted: np.ndarray) -> np.ndarray:
        """(item, any)."""
        if self.are_units:
            return np.rint(np.maximum(wanted, 0, out=wanted), out=wanted)
        size = np.where(self.pack > 0, self.pack, 1)
        packed = np.ceil((wanted - self.slack) / size) * size
        amount = packed if self.pack.all() else np.where(self.pack > 0, packed, wanted)
        return np.maximum(amount, self.lot) * (wanted > self.least)
