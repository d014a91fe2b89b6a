"""Stock over some periods, as a function of what arrives at their start. Arrays are (step, item, path)."""

import numpy as np

from lisa_dist.ordering.terms import Terms

AS_IT_IS = np.ones(1)


def running(combine: np.ufunc, values: np.ndarray) -> np.ndarray:
    """`combine.accumulate` over the steps, a whole step at a time."""
    if len(values) > 1:
        values = values.copy()
        for step in range(1, len(values)):
            combine(values[step - 1], values[step], out=values[step])
    return values


class Stretch:
    def __init__(self, stock: np.ndarray, outflow: np.ndarray, lost: bool) -> None:
        """`outflow` is demand less receipts."""
        self.lost, self.deficit = lost, running(np.add, outflow) - stock
        # What would have to arrive, for nothing to have been lost by then, or for no backlog to stand.
        self.need = running(np.maximum, self.deficit) if lost else self.deficit

    def short(self, arrival: np.ndarray | float) -> np.ndarray:
        """At each step's end: all that has been lost so far, or the backlog."""
        return np.maximum(self.need - arrival, 0)

    def left(self, arrival: np.ndarray | float) -> np.ndarray:
        """At each step's end; negative for a backlog."""
        return (np.maximum(self.need, arrival) if self.lost else arrival) - self.deficit


def quantiles(values: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """The least of (item, path) that each of (..., item) shares of the paths do not exceed."""
    rank = np.ceil(shares * values.shape[1] - 1e-6).astype(np.intp).clip(1, values.shape[1]) - 1
    return np.sort(values, axis=1)[np.arange(len(values)), rank]


def fractiles(need: np.ndarray, terms: Terms, dearer: np.ndarray = AS_IT_IS) -> np.ndarray:
    """The textbook quantity, (factor, item), if holding cost `dearer` times as much and nothing came later."""
    holding, shortage = terms.holding, terms.shortage
    steps, items, paths = need.shape
    pooled = need.transpose(1, 0, 2).reshape(items, -1)
    if steps == 1 or not terms.lost:
        return quantiles(pooled, shortage / (shortage + holding * dearer[:, None]))
    # A unit is held at every step, but saves a lost sale only once.
    order = pooled.argsort(1)
    weights = holding[:, None] + shortage[:, None] * (order >= (steps - 1) * paths)
    reached = weights.cumsum(1) / (paths * (steps * holding + shortage))[:, None]
    shares = shortage / (shortage + steps * holding * dearer[:, None])
    rank = (reached[:, :-1] < shares[..., None] - 1e-9).sum(2)
    return np.take_along_axis(pooled, order, 1)[np.arange(items), rank]
