"""The orders after today's, if demand comes as forecast on average, and the stock that they would give."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from lisa_dist.ordering.arrivals import alike
from lisa_dist.ordering.cycle import running
from lisa_dist.ordering.decision import Orders
from lisa_dist.ordering.network import Decision, pro_rata
from lisa_dist.ordering.rules import implied_service, total
from lisa_dist.ordering.terms import Lots, Position, Terms

PATHS = 256  # are enough for a spread, and for percentiles that nothing is decided by


def schedule(
    paths: np.ndarray, position: Position, supplier: np.ndarray, decision: Decision, steps: int
) -> tuple[np.ndarray, np.ndarray]:
    """The quantities by the step in which they are ordered, and the stock at each step's end, (item, step, path)."""
    terms, central, fed = decision.terms, decision.central, np.flatnonzero(supplier >= 0)
    mean, paths, group = paths.mean(2), paths[..., :PATHS], np.searchsorted(central, supplier[fed])
    planned = _Planner(paths, mean, mean, position, terms, decision.orders, steps).all()
    if not len(fed):
        return planned, _projected(paths[:, :steps], position, terms, planned)

    served = mean[central]  # all of the echelon's demand, by the step in which it must leave the centre
    ahead = (np.arange(mean.shape[1]) + terms.usual_lead[fed, None]).clip(max=mean.shape[1] - 1)
    np.add.at(served, group, np.take_along_axis(mean[fed], ahead, 1))
    upper, required = replace(position.take(central), selling=np.full(len(central), np.inf)), decision.required
    buyer = _Planner(
        required[..., :PATHS],
        required.mean(2),
        served,
        upper,
        terms.take(central),
        decision.orders.take(central),
        steps,
    )
    planned[central] = buyer.all()

    lower = _Planner(
        paths[fed], mean[fed], mean[fed], position.take(fed), terms.take(fed), decision.orders.take(fed), steps
    )
    arriving, there = _due(upper, buyer.terms, planned[central]), upper.on_hand
    for step in range(steps):
        there = there + arriving[:, step]
        if step:  # today's shares are settled
            planned[fed, step] = lower.place(
                pro_rata(lower.wanted(step), mean[central, step], there, group, lower.terms)
            )
        there = there - np.bincount(group, planned[fed, step]) - mean[central, step]
        there = there.clip(min=0) if terms.lost else there
    outflow = paths[:, :steps].copy()
    np.add.at(outflow, supplier[fed], planned[fed, :, None].astype(np.float32))
    return planned, _projected(outflow, position, terms, planned)


class _Planner:
    """Each order replaces what its periods sell, and keeps the stock that today's aims at, in proportion to demand."""

    def __init__(
        self,
        paths: np.ndarray,
        mean: np.ndarray,
        size: np.ndarray,
        position: Position,
        terms: Terms,
        today: Orders,
        steps: int,
    ) -> None:
        """`size` is the demand that safety stock is held for."""
        self.terms, self.today, self.mean, self.lots, self.lead = terms, today, mean, Lots(terms), terms.usual_lead
        now = np.arange(steps)
        arrives = now + self.lead[:, None]
        ends = arrives + terms.review[:, None]
        self.is_open = (now % terms.review[:, None] == 0) & (arrives < position.selling[:, None])
        # What today's order has not seen the like of, such as a season, gets its margin from its own spread.
        covered = _between(size, now, ends)
        growth = (covered + 1e-30) / (covered[:, :1] + 1e-30)
        new, margin = 1 - 1 / growth.clip(min=1), ndtri(implied_service(terms)).clip(min=0)[:, None]
        self.aim = today.buffer[:, None] * growth.clip(max=1) + new * margin * _spread(paths, ends)
        self.sales = _between(mean, arrives, ends) * (new + (1 - new) * today.fill[:, None])
        self.receipts = _between(position.receipts, arrives, ends)
        self.stock = self._possible(today.buffer + today.quantity - today.ideal)

    def all(self) -> np.ndarray:
        return np.column_stack(
            [self.today.quantity, *(self.place(self.wanted(step)) for step in range(1, self.aim.shape[1]))]
        )

    def wanted(self, step: int) -> np.ndarray:
        """Each step in turn, and then `place` what can be had of it."""
        is_open, terms = self.is_open[:, step], self.terms
        there = self.stock + self.receipts[:, step] * is_open
        self.stock = there - self.sales[:, step] * is_open
        wanted = self.lots.of((self.aim[:, step] - self.stock)[:, None])[:, 0] * is_open
        if terms.cover is None:
            return wanted
        arrives = step + self.lead
        return np.minimum(
            wanted, terms.at_most(total(self.mean, arrives + terms.cover) - total(self.mean, arrives) - there)
        )

    def place(self, quantity: np.ndarray) -> np.ndarray:
        self.stock = self._possible(self.stock + quantity)
        return quantity

    def _possible(self, stock: np.ndarray) -> np.ndarray:
        return stock.clip(min=0) if self.terms.lost else stock


def _between(values: np.ndarray, first: np.ndarray, beyond: np.ndarray) -> np.ndarray:
    """Sums of (item, step) over ranges of steps, (item, any)."""
    so_far, items = np.pad(values, ((0, 0), (1, 0))).cumsum(1, np.float64), np.arange(len(values))[:, None]
    return so_far[items, beyond.clip(max=values.shape[1])] - so_far[items, first.clip(max=values.shape[1])]


def _spread(paths: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """(item, step): the standard deviation of demand from each step until its end."""
    so_far = running(np.add, paths - paths.mean(2, keepdims=True))
    totals = so_far[np.arange(len(paths))[:, None], ends.clip(max=paths.shape[1]) - 1]
    totals[:, 1:] -= so_far[:, : ends.shape[1] - 1]
    return np.sqrt(np.einsum("isp,isp->is", totals, totals) / paths.shape[2])


def _due(position: Position, terms: Terms, planned: np.ndarray) -> np.ndarray:
    """(item, step): receipts and planned orders, by the step in which they are expected."""
    steps = planned.shape[1]
    due = np.zeros((len(planned), max(steps + terms.lead.shape[1], position.receipts.shape[1])))
    due[:, : position.receipts.shape[1]] = position.receipts
    due[np.arange(len(due))[:, None], np.arange(steps) + terms.usual_lead[:, None]] += planned
    return due


def _projected(outflow: np.ndarray, position: Position, terms: Terms, planned: np.ndarray) -> np.ndarray:
    """If the orders are placed as planned, whatever is sold. Negative for a backlog."""
    (_, steps, paths), due = outflow.shape, _due(position, terms, planned)
    stock = position.on_hand[:, None, None].astype(np.float32) - running(np.add, outflow.copy())
    for rows, arrivals in alike(terms, rate := outflow.mean((1, 2)), due.shape[1], paths):
        stock[rows] += arrivals.received(due[rows], due.shape[1], rate[rows])[:, :steps]
    return stock - running(np.minimum, stock.clip(max=0)) if terms.lost else stock
