"""Today's order: the quantity with the least expected cost, or the least that meets a service level."""

from dataclasses import dataclass, fields

import numpy as np

from lisa_dist.ordering.future import Future
from lisa_dist.ordering.stretch import fractiles, quantiles
from lisa_dist.ordering.terms import Position, Terms

# The textbook quantity is an upper bound. Smaller ones are tried as if holding cost so many times as much.
DEARER = np.array([1, 1.2, 1.45, 1.8, 2.4, 3.5, 6, 12, 30])
LATER, LATER_FOR_LOTS = 4, 24  # periods for which a leftover is followed
CELLS_AT_ONCE = 50_000  # items times paths, so that a step's arrays stay in the cache


@dataclass(frozen=True)
class Orders:
    """docs/ordering.md defines these."""

    quantity: np.ndarray
    reorder_point: np.ndarray
    safety_stock: np.ndarray
    stockout_risk: np.ndarray
    expected_shortage: np.ndarray
    expected_excess: np.ndarray


def reach(terms: Terms, horizon: int) -> np.ndarray:
    """For how many steps each item needs paths."""
    return np.minimum(terms.longest_lead + terms.review + _later(terms, horizon), horizon)


def _later(terms: Terms, horizon: int) -> np.ndarray:
    if terms.service is not None:
        return np.zeros_like(terms.review)
    wanted = np.maximum(np.where(terms.smallest_lot > 1, LATER_FOR_LOTS, LATER), 2 * terms.review)
    return np.minimum(wanted, horizon - terms.usual_lead - terms.review)


def decide(paths: np.ndarray, mean: np.ndarray, position: Position, terms: Terms) -> Orders:
    """`paths` is (item, step, path), up to each item's `reach`, and `mean` is (item, step) over the whole horizon."""
    later, found = _later(terms, mean.shape[1]), np.zeros((len(fields(Orders)), len(paths)))
    kinds, kind = np.unique([terms.usual_lead, terms.longest_lead, terms.review, later], axis=1, return_inverse=True)
    for index in range(kinds.shape[1]):
        alike = np.flatnonzero(kind == index)
        for rows in np.array_split(alike, min(len(alike), -(-len(alike) * paths.shape[2] // CELLS_AT_ONCE))):
            own = position.take(rows)
            future = Future.of(paths[rows], mean[rows], own, terms.take(rows), int(later[rows[0]]))
            found[:, rows] = list(vars(_orders(future, own.selling)).values())
    return Orders(*found)


def _orders(future: Future, selling: np.ndarray) -> Orders:
    terms, covered, demand = future.terms, future.covered, future.demanded
    if terms.service is None:
        quantity, level = _least_cost(future), fractiles(demand, terms)
        # A large lot is worth waiting for, the longer the cheaper a shortage is.
        wait = (terms.smallest_lot - np.minimum(terms.pack, 1)) * terms.holding / (terms.holding + terms.shortage)
        point = np.maximum(level[0] - np.where(terms.pack >= 1, np.floor(wait), wait), 0)
    else:
        quantity = terms.rounded_up(quantiles(covered.need.max(0), terms.service))
        point = quantiles(demand[-1], terms.service)
    on_sale = selling > terms.usual_lead
    quantity, point, waited = quantity * on_sale, point * on_sale, future.short.max(0)
    return Orders(
        quantity=quantity,
        reorder_point=point,
        safety_stock=np.maximum(point - demand[-1].mean(1), 0),
        stockout_risk=(waited > 0).mean(1),
        expected_shortage=waited.mean(1),
        expected_excess=np.maximum(covered.left(quantity[:, None])[-1], 0).mean(1),
    )


def _least_cost(future: Future) -> np.ndarray:
    """Goes down from the textbook's quantity while the cost falls."""
    terms = future.terms
    amounts = fractiles(future.covered.need, terms, DEARER)
    best = terms.rounded_up(amounts[0])
    falling, least = best > 0, np.zeros(len(best))
    if falling.any():
        least[falling] = future.take(np.flatnonzero(falling)).cost(best[falling])
    for smaller in [*terms.rounded_down(amounts), np.zeros_like(best)]:
        if len(rows := np.flatnonzero(falling & (smaller < best))):
            cost = future.take(rows).cost(smaller[rows])
            falling[rows] = cost < least[rows]
            rows, cost = rows[falling[rows]], cost[falling[rows]]
            best[rows], least[rows] = smaller[rows], cost
    return best
