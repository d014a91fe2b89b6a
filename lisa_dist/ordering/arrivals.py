"""When each order arrives on each path, if every order has a lead time of its own.

Orders that overtake each other only swap places, so the arrivals are sorted. What then counts is how many orders are
still out, which varies less than a lead time does (Robinson, Bradley and Thomas, 2001).
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from lisa_dist.ordering.terms import Terms

MOST_TOGETHER = 16


@dataclass(frozen=True, eq=False)
class Arrivals:
    review: int
    usual: int  # the median lead time
    varies: bool
    earlier: int  # how many of the rows are of orders before today's
    steps: np.ndarray  # (order, path): at whose start it is there

    def of(self, order: int) -> np.ndarray:
        """Today's order is 0."""
        return self.steps[self.earlier + order]

    def received(self, due: np.ndarray, steps: int, rate: np.ndarray) -> np.ndarray:
        """(item, step, path): how much of what is `due`, (item, step), has come. It is as late as any order.

        What is due at once may be several overdue orders, and is taken for one period's `rate` of demand each.
        """
        so_far = np.pad(due[:, :steps], ((0, 0), (0, max(steps - due.shape[1], 0)))).cumsum(1).astype(np.float32)
        if not self.varies:
            return so_far[..., None]
        overdue = (so_far[:, :1] - rate[:, None] * np.arange(self.overdue, 0, -1)).clip(min=0)
        return np.hstack([0 * so_far[:, :1], overdue, so_far], dtype=np.float32)[:, _come(self, steps)]

    @property
    def overdue(self) -> int:
        """For how many periods an order can be."""
        return self.earlier * self.review - self.usual


def alike(terms: Terms, rate: np.ndarray, steps: int, paths: int) -> Iterator[tuple[np.ndarray, Arrivals]]:
    """The rows that share their arrivals. `rate` is the mean demand of a step."""
    lot = np.maximum(terms.smallest_lot - np.minimum(terms.pack, 1), 0)
    # A lot comes early or late as a whole, with the demand of all the reviews that it lasts for.
    lasts = (lot / np.maximum(rate * terms.review, 1e-9)).clip(1, MOST_TOGETHER)
    together = np.where(terms.lead.max(1) < 1, 2 ** np.rint(np.log2(lasts)), 1)
    figures = np.ascontiguousarray(np.column_stack([terms.review, together, terms.lead]))
    _, first, kind = np.unique(figures.view(f"V{figures[0].nbytes}")[:, 0], return_index=True, return_inverse=True)
    for index, (review, many, *lead) in enumerate(figures[first].tolist()):
        shares = tuple(np.trim_zeros(lead, "b"))
        yield np.flatnonzero(kind == index), _arrivals(shares, int(review), int(many), steps, paths)


@lru_cache(128)
def _arrivals(lead: tuple[float, ...], review: int, together: int, steps: int, paths: int) -> Arrivals:
    below = np.cumsum(lead)[:-1] + 1e-9
    usual, earlier, random = int(np.searchsorted(below, 0.5)), len(lead) // review + 1, np.random.default_rng(0)
    placed = np.arange(-earlier, steps // review + earlier + 2)
    shares = random.permuted(np.tile((np.arange(paths) + 0.5) / paths, (len(placed), 1)), axis=1)
    draw = (np.arange(len(placed))[:, None] + random.integers(together, size=paths)) // together
    leads = np.searchsorted(below, np.take_along_axis(shares, draw, 0))
    leads[:, 0] = usual  # so that every order covers a step on some path, however few there are
    return Arrivals(review, usual, max(lead) < 1, earlier, np.sort(review * placed[:, None] + leads, axis=0))


@lru_cache(128)
def _come(arrivals: Arrivals, steps: int) -> np.ndarray:
    """(step, path): the receipts of how many due steps have come."""
    order, after = np.divmod(np.arange(-arrivals.overdue, steps) - arrivals.usual, arrivals.review)
    rows = arrivals.earlier + order
    at = np.minimum(arrivals.steps[rows] + after[:, None], arrivals.steps[rows + 1])
    return np.stack([(at <= step).sum(0) for step in range(steps)])
