"""Demand given its bookings: the part of them that will stand, plus the pickup, which is still to be ordered.

Both are random shares: one of the book, the other of the statistical forecast. They are added over a fixed set of
evenly spread points, so nothing here is drawn. Arrays are (cell,) or (cell, point); a cell is one item in one period.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from lisa_dist.booking.curves import Curves

POINTS, TINY = 509, 1e-12
LEVELS = (np.arange(POINTS) + 0.5) / POINTS
# With LEVELS, a lattice that fills the cube evenly.
_OF_PICKUP, _OF_BOOK = (
    ndtri(np.roll(LEVELS[np.arange(POINTS) * a % POINTS], 97)).astype(np.float32) for a in (151, 232)
)


class Bookings(NamedTuple):
    placed: np.ndarray  # open at the origin
    squares: np.ndarray  # of its lines
    other: np.ndarray  # placed since, or without an order date: a part of the pickup


def given(mean: np.ndarray, demand: np.ndarray, bookings: Bookings, curves: Curves) -> tuple[np.ndarray, np.ndarray]:
    """The mean, and the quantiles at LEVELS, from the statistical forecast's."""
    placed, share, survival = bookings.placed, curves.share, curves.survival
    at_once = np.minimum(1, _column(curves.lump) / (demand + TINY))
    variance, timing = demand.var(1), (demand**2 * at_once).mean(1)

    # The regression of the pickup on the book. Where the total is surer than when it is ordered, a full book is only
    # early, and leaves less to come. It never means more: in real books, that mistakes a shift in notice for demand.
    slope = ((1 - share) * (variance - timing) / (share * variance + (1 - share) * timing + TINY)).clip(max=0)
    ordinary = np.minimum(survival * placed, demand[:, -1])  # what lies beyond the whole forecast did not come early
    rest = (1 - share + slope * (ordinary - share * mean) / (mean + TINY)).clip(min=0)
    part = _shares(rest.clip(max=1), at_once, _OF_PICKUP)
    pickup = demand * part * _column(rest.clip(min=1))

    together = (curves.herding * bookings.squares / (placed**2 + TINY)).clip(max=1)
    standing = _column(placed) * _shares(survival * (placed > 0), _column(together), _OF_BOOK)
    beyond = (_column(survival * bookings.other) - pickup).clip(min=0)
    return survival * placed + rest * mean + beyond.mean(1), np.sort(standing + pickup + beyond)


def _shares(mean: np.ndarray, together: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Vasicek's distribution of a share: its mean where `together` is 0, and all or nothing where that is 1."""
    shares, unsure = np.repeat(_column(mean), POINTS, 1), (mean > 1e-6) & (mean < 1 - 1e-6)
    mean, together = mean[unsure], together[unsure]
    threshold = ndtri(mean)
    # So that the variance is about `together` times a Bernoulli's.
    odds = _column(2 * np.pi * mean * (1 - mean) * np.exp(threshold**2)) * together / (1 + 1e-6 - together)
    shares[unsure] = ndtr(_column(threshold) * np.sqrt(1 + odds) + np.sqrt(odds) * scores)
    return shares


def _column(values: np.ndarray) -> np.ndarray:
    return values.astype(np.float32)[:, None]
