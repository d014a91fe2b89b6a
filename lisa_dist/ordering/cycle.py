"""The steps from one order's arrival to the next one's, in which no later order can help."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np

from lisa_dist.ordering.arrivals import Arrivals
from lisa_dist.ordering.quantiles import order_statistics, quantiles
from lisa_dist.ordering.terms import Terms

AS_IT_IS = np.ones((1, 1))


@dataclass(frozen=True)
class Cycle:
    """A cell is one step on one path. Paths have different numbers of them where the lead time varies."""

    at: np.ndarray  # (cell,): its place among (step, path), flattened
    path: np.ndarray  # (cell,)
    before: list[tuple[slice, np.ndarray]]  # the cells of each step but the first, and those of the step before
    last: np.ndarray  # the cells that end their path's cycle
    checked: np.ndarray  # those by which a service level is judged: one for each review period
    plain: bool  # one cell on every path, in the paths' order

    def cells(self, values: np.ndarray) -> np.ndarray:
        """(item, step, path) to (item, cell)."""
        return values.reshape(len(values), -1).take(self.at, 1)

    def spread(self, values: np.ndarray) -> np.ndarray:
        """(item, path) to (item, cell)."""
        return values if self.plain else values.take(self.path, 1)

    def peaks(self, values: np.ndarray) -> np.ndarray:
        """The largest so far within the cycle."""
        values = values.copy() if self.before else values
        for own, earlier in self.before:
            np.maximum(values[:, own], values.take(earlier, 1), out=values[:, own])
        return values

    def ended(self, values: np.ndarray, otherwise: np.ndarray) -> np.ndarray:
        """(item, cell) to (item, path). `otherwise` stands where the next order comes just as early."""
        if self.plain:
            return values
        found = otherwise.copy()
        found[:, self.path[self.last]] = values.take(self.last, 1)
        return found

    def fractiles(
        self, need: np.ndarray, terms: Terms, dearer: np.ndarray = AS_IT_IS, rough: bool = False
    ) -> np.ndarray:
        """The textbook quantity, (factor, item), if holding cost `dearer` times as much and nothing came later.

        `dearer` is (factor, item), or the same for all items.
        """
        holding, shortage, cells = terms.holding, terms.shortage, len(self.at)
        if not self.before or not terms.lost:
            return (order_statistics if rough else quantiles)(need, shortage / (shortage + holding * dearer))
        # A unit is held at every step, but saves a lost sale only once.
        order, saves = need.argsort(1), np.bincount(self.last, minlength=cells).astype(np.float32)
        reached = saves[order].cumsum(1) * (shortage / holding)[:, None].astype(np.float32) + np.arange(1, cells + 1)
        gain = shortage / holding * len(self.last)
        wanted = gain / (gain + cells * dearer) * (gain + cells)
        rank, items = (reached[:, :-1] < wanted[..., None] * (1 - 1e-6)).sum(2), np.arange(len(need))
        return need[items, order[items, rank]]


@lru_cache(1024)
def cycle_of(arrivals: Arrivals, order: int, steps: int, paths: int) -> Cycle:
    """As far as it lies within so many steps, and on the first so many paths."""
    begin, review = arrivals.of(order), arrivals.review
    length = (np.minimum(arrivals.of(order + 1), steps) - begin)[:paths]
    step, path = np.nonzero(np.arange(length.max())[:, None] < length)
    edges, to_go = np.searchsorted(step, np.arange(length.max() + 1)), length[path] - 1 - step
    parts = [slice(*edges[index : index + 2]) for index in range(len(edges) - 1)]
    return Cycle(
        at=(begin[path] + step) * len(begin) + path,
        path=path,
        before=[(own, other.start + np.searchsorted(path[other], path[own])) for other, own in pairwise(parts)],
        last=np.flatnonzero(to_go == 0),
        checked=np.flatnonzero((to_go == 0) | (to_go % review == 0) & (2 * (step + 1) >= review)),
        plain=bool((length == 1).all()),
    )


def running(combine: np.ufunc, values: np.ndarray) -> np.ndarray:
    """`combine.accumulate` over the steps of (item, step, path), in place. A step at a time is several times faster."""
    for step in range(1, values.shape[1]):
        combine(values[:, step - 1], values[:, step], out=values[:, step])
    return values
