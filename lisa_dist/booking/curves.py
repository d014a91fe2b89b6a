"""Booking curves: by notice, the share of an item's demand that is on the book, and the share of the book that stands.

Each is a ratio of recent sums, shrunk towards the same of other items by how many orders it rests on.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from lisa_dist.booking.lines import Lines

HALF_LIFE, WINDOW = 13, 52  # periods
PRIOR_ORDERS = 5
WINSORISED = 0.1  # of an item's periods with demand
FEWEST_PERIODS = 4  # with lines, of a history that can be learned from


class Pooled(NamedTuple):
    """What an item without history gets, by notice."""

    share: np.ndarray
    survival: np.ndarray


@dataclass(frozen=True)
class Curves:
    """Arrays are (series, notice), or broadcast to that."""

    share: np.ndarray  # of the demand, that is booked so far ahead and not cancelled later
    survival: np.ndarray  # of what is open at that notice, the share that is not cancelled
    lump: np.ndarray  # the quantity that is booked at one stroke
    herding: np.ndarray  # the variance of cancellations, over that of lines that are cancelled one by one

    def take(self, chosen: tuple[np.ndarray | slice, ...] | np.ndarray) -> Self:
        return type(self)(*(np.broadcast_to(part, self.share.shape)[chosen] for part in vars(self).values()))


class History:
    """Some series' book beside their demand, (series, period), both as they were known at the origin."""

    def __init__(self, lines: Lines, demand: np.ndarray, origin: int, notices: int) -> None:
        (rows, periods), kept = demand.shape, lines.standing
        frame = rows, origin - periods + 1, periods
        self.open, self.squares = (lines.by_notice(part, *frame, notices) for part in (lines.quantity, lines.squares))
        self.kept = kept.by_notice(kept.quantity, *frame, notices)
        placed, squares = (lines.by_period(part, *frame) for part in (lines.quantity, lines.squares))
        self.demand = np.nan_to_num(demand).astype(float)

        # An item that sells without lines is not in the book, whatever the odd line may say.
        with_lines, without = (placed > 0).sum(1), ((placed == 0) & (demand > 0)).sum(1)
        self.covered = (with_lines >= np.minimum(without, FEWEST_PERIODS)) & (np.bincount(lines.row, None, rows) > 0)
        counted = np.logical_or.accumulate(placed > 0, axis=1) & ~np.isnan(demand) & self.covered[:, None]
        self.recency = counted * 0.5 ** (np.arange(periods)[::-1] / HALF_LIFE)
        self.orders = (self.recency * np.maximum(_ratio(placed**2, squares), demand > 0)).sum(1)[:, None]
        # The largest periods are scaled down, so that one huge order sets no habit.
        volume = np.maximum(placed, self.demand) * counted
        rank = periods - 1 - (WINSORISED * (volume > 0).sum(1, keepdims=True)).round().astype(int)
        cap = np.take_along_axis(np.sort(volume), rank, 1)
        scale = _ratio(cap, np.maximum(volume, cap))
        self.demand *= scale
        self.open, self.kept = self.open * scale[..., None], self.kept * scale[..., None]
        self.squares *= scale[..., None] ** 2
        ever = (np.bincount(lines.row, part, rows) for part in (lines.squares, lines.quantity))
        usual = _ratio((squares * scale**2).sum(1), (placed * scale).sum(1))
        # Of the line that a typical unit is in.
        self.size = np.where(usual > 0, usual, _ratio(*ever))[:, None]

    def pooled(self) -> Pooled:
        """Means over items. A few orders prove neither that all is booked ahead, nor that all is cancelled."""
        share, orders = self._share
        weight = orders / (orders + PRIOR_ORDERS)
        share = _ratio((weight * share).sum(0), weight.sum()) * orders.sum() / (orders.sum() + 0.5)
        own, orders = self._survival
        weight, survival = orders / (orders + PRIOR_ORDERS), [1.0]
        for total, items in zip((weight * own).sum(0), weight.sum(0), strict=True):
            survival.append((total + survival[-1]) / (items + 1))  # the next shorter notice counts as one item
        return Pooled(share, np.array(survival[1:]))

    def curves(self, pooled: Pooled) -> Curves:
        share, survival = _shrunk(*self._share, pooled.share), _shrunk(*self._survival, pooled.survival)
        demand = self.demand[..., None]
        lump = self._dispersion(share, demand, demand, self.size)
        return Curves(share, survival, lump, self._dispersion(survival, self.open, self.squares, 1.0))

    @property
    def _share(self) -> tuple[np.ndarray, np.ndarray]:
        kept = self._sum(self.kept)
        return _ratio(kept, np.maximum(kept, self._sum(self.demand[..., None]))), self.orders

    @property
    def _survival(self) -> tuple[np.ndarray, np.ndarray]:
        orders = (self.recency[..., None] * _ratio(self.open**2, self.squares)).sum(1)
        return _ratio(self._sum(self.kept), self._sum(self.open)).clip(max=1), orders

    def _dispersion(
        self, share: np.ndarray, whole: np.ndarray, unit: np.ndarray, prior: np.ndarray | float
    ) -> np.ndarray:
        """The variance of what stood around its share of the whole, over a binomial's for `unit`."""
        errors = self._sum((self.kept - share[:, None] * whole) ** 2).sum(1, keepdims=True)
        binomial = (share * (1 - share) * self._sum(unit)).sum(1, keepdims=True)
        periods = (self.recency * (whole > 0).any(2)).sum(1, keepdims=True) * (binomial > 0)
        return (periods * _ratio(errors, binomial) + prior) / (periods + 1)

    def _sum(self, values: np.ndarray) -> np.ndarray:
        return (self.recency[..., None] * values).sum(1)


def _shrunk(own: np.ndarray, orders: np.ndarray, pooled: np.ndarray) -> np.ndarray:
    return (orders * own + PRIOR_ORDERS * pooled) / (orders + PRIOR_ORDERS)


def _ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    return above / np.where(below > 0, below, np.inf)
