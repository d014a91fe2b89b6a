"""One policy's stock, played period by period against the demand that came."""

import numpy as np

from lisa_dist.ordering.network import fair_shares
from lisa_dist.ordering.reach import waits
from lisa_dist.ordering.terms import Position, Terms

SUMS = ["demand", "served", "holding_cost", "shortage_cost", "mean_stock", "mean_stock_value"]


class Replay:
    """Past stock is not known, so it starts with a review period's demand on hand and a period's due in each of the
    lead time's. Only the periods that the first order can reach are judged, and of those only the known ones."""

    def __init__(
        self,
        terms: Terms,
        rate: np.ndarray,
        leads: np.ndarray,
        selling: np.ndarray,
        supplier: np.ndarray,
        start: int = 0,
    ) -> None:
        """`leads` is (item, period): the lead time that an order placed then turns out to have.

        No period before `start` is judged.
        """
        self.terms, self.selling, self.supplier, self.usual, self.now = terms, selling, supplier, terms.usual_lead, 0
        self.start = np.maximum(waits(terms, supplier), start)
        under_way = np.arange(self.usual.max(initial=0))
        supplied = np.round(rate[:, None] * (terms.review[:, None] + np.arange(len(under_way) + 1)), _digits(terms))
        self.stock, self.earlier = supplied[:, 0], len(under_way)
        periods, earlier = np.arange(leads.shape[1]), np.broadcast_to(under_way, (len(rate), self.earlier))
        self.orders = np.hstack([np.diff(supplied) * (under_way < self.usual[:, None]), np.zeros(leads.shape)])
        self.due = np.hstack([earlier, periods + leads])
        self.promised = np.hstack([earlier, periods + self.usual[:, None]])
        self.demand, self.served, self.short, self.held, self.judged = np.zeros((5, len(rate)))

    def position(self, steps: int) -> Position:
        """As the planner sees it, to whom a late order is always due at once."""
        receipts, items = np.zeros((len(self.stock), steps)), np.arange(len(self.stock))
        for index in range(self.earlier + self.now):
            step = (self.promised[:, index] - self.now).clip(0, steps - 1)
            receipts[items, step] += self.orders[:, index] * (self.due[:, index] >= self.now)
        return Position(self.stock, receipts, self.selling - self.now)

    def advance(self, quantity: np.ndarray, actual: np.ndarray) -> None:
        """Places the orders of the items that are up for review, and plays one period."""
        placed, fed = self.orders[:, self.earlier + self.now], np.flatnonzero(self.supplier >= 0)
        placed[:] = quantity * (self.now % self.terms.review == 0)
        if len(fed):  # a centre whose supply is late cannot send all that was planned
            terms, centre = self.terms.take(fed), self.supplier[fed]
            placed[fed] = fair_shares(placed[None, fed], self._there(), centre, terms)
        there = self._there() - np.bincount(self.supplier[fed], placed[fed], len(placed))
        demand, judged = np.nan_to_num(actual), ~np.isnan(actual) & (self.now >= self.start)
        left = there - demand
        self.demand += judged * demand
        self.served += judged * np.clip(there, 0, demand)
        self.short += judged * np.maximum(-left, 0)
        self.held += judged * np.maximum(left, 0)
        self.judged += judged
        self.stock, self.now = np.maximum(left, 0) if self.terms.lost else left, self.now + 1

    def _there(self) -> np.ndarray:
        return self.stock + (self.orders * (self.due == self.now)).sum(1)

    def sums(self, price: np.ndarray) -> np.ndarray:
        """(item, SUMS)."""
        terms, stock = self.terms, self.held / self.judged.clip(min=1)
        costs = terms.holding * self.held, terms.shortage * self.short
        return np.column_stack([self.demand, self.served, *costs, stock, stock * price])


def _digits(terms: Terms) -> int:
    return 0 if terms.pack.all() and not (terms.pack % 1).any() else 12
