"""Today's order: the quantity with the least expected cost, or the least that meets a service level."""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from lisa_dist.ordering.arrivals import alike
from lisa_dist.ordering.future import Future
from lisa_dist.ordering.quantiles import quantiles
from lisa_dist.ordering.rules import total
from lisa_dist.ordering.terms import Position, Rows, Terms

# The textbook quantity is an upper bound. Smaller ones are tried as if holding cost so many times as much.
DEARER = np.array([1, 1.4, 2, 3, 5, 10, 30])
LATER, LATER_FOR_LOTS = 4, 24  # periods for which a leftover is followed
CELLS_AT_ONCE = 130_000  # items times paths, so that a step's arrays stay in the cache


@dataclass(frozen=True)
class Orders(Rows):
    """docs/ordering.md defines these, but for the last three, which the schedule goes on from."""

    quantity: np.ndarray
    requested: np.ndarray
    reorder_point: np.ndarray
    safety_stock: np.ndarray
    stockout_risk: np.ndarray
    expected_shortage: np.ndarray
    expected_excess: np.ndarray
    ideal: np.ndarray  # the quantity if any could be ordered, even a negative one
    buffer: np.ndarray  # the mean stock that the ideal quantity leaves when the next order arrives,
    fill: np.ndarray  # and the share of demand that it does not lose

    @classmethod
    def of_nothing(cls, items: int) -> Self:
        return cls(*np.zeros((len(fields(cls)), items)))


def decide(paths: np.ndarray, position: Position, terms: Terms, given: np.ndarray | None = None) -> Orders:
    """`paths` is (item, step, path), at least until the next order has arrived. `given` quantities are only judged."""
    found, mean = np.zeros((len(fields(Orders)), len(paths))), paths.mean(2)
    for rows, future in _futures(paths, mean, position, terms, looking=given is None and terms.service is None):
        own = position.take(rows)
        requested, ideal = _choice(future) if given is None else (given[rows], given[rows])
        requested = requested * (own.selling > future.arrivals.usual)
        quantity = _capped(future, requested, mean[rows], own) if given is None else requested
        found[:, rows] = quantity, requested, *_figures(future, quantity, own), *_aim(future, ideal, mean[rows])
    return Orders(*found)


def needs(paths: np.ndarray, position: Position, terms: Terms, chances: np.ndarray) -> np.ndarray:
    """(chance, item): the order that has each chance of being enough."""
    found = np.zeros((len(chances), len(paths)))
    for rows, future in _futures(paths, paths.mean(2), position, terms, looking=False):
        found[:, rows] = quantiles(future.enough, chances[:, None])
    return found


def _futures(
    paths: np.ndarray, mean: np.ndarray, position: Position, terms: Terms, looking: bool
) -> Iterator[tuple[np.ndarray, Future]]:
    _, steps, count = paths.shape
    # A lot is followed for twice as long as it lasts, in a few lengths so that items can be played together.
    lasts = (terms.smallest_lot > 1) * terms.smallest_lot / np.maximum(rate := mean.mean(1), 1e-9)
    wanted = np.minimum(2 ** np.ceil(np.log2(np.maximum(2 * lasts, LATER))), LATER_FOR_LOTS).astype(np.int64)
    later = np.minimum(np.maximum(wanted, 2 * terms.review), steps - terms.longest_lead - terms.review) * looking
    for sharing, arrivals in alike(terms, rate, steps, count):
        for ahead in np.unique(later[sharing]):
            same = sharing[later[sharing] == ahead]
            for rows in np.array_split(same, min(len(same), -(-len(same) * count // CELLS_AT_ONCE))):
                own = paths[rows[0] : rows[-1] + 1] if rows[-1] - rows[0] < len(rows) else paths[rows]
                yield rows, Future.of(own, mean[rows], position.take(rows), terms.take(rows), arrivals, int(ahead))


def _choice(future: Future) -> tuple[np.ndarray, np.ndarray]:
    """The quantity, and the ideal one."""
    terms = future.terms
    if terms.service is not None:
        ideal = quantiles(future.enough, terms.service)
        return terms.rounded_up(ideal), ideal
    larger, *amounts = future.cycles[0].fractiles(future.need, terms, np.append(1 / DEARER[1], DEARER)[:, None])
    best = _least_cost(future, terms.rounded_up(larger), np.array(amounts))
    if len(rows := np.flatnonzero(terms.lost & (best == 0) & (amounts[0] > 0))):
        best[rows] = _restocked(future.take(rows))
    return best, np.minimum(best, amounts[0])


def _restocked(future: Future) -> np.ndarray:
    """A lot, for a shelf that is sure to be empty and whose lot pays by itself.

    Waiting leaves such a shelf as it is, so a choice to wait that is only just wrong would be made for ever.
    """
    terms, lot, nothing = future.terms, future.terms.smallest_lot, np.zeros(len(future.short))
    left, lost = future.outcome(nothing)
    rate = lost.mean(1) / terms.review
    due = ((left > 0).mean(1) < 0.01) & (terms.holding * (lot + np.minimum(terms.pack, 1)) < 2 * terms.shortage * rate)
    if len(rows := np.flatnonzero(due)):
        due[rows] = future.take(rows).cost(lot[rows], alone=True) < future.take(rows).cost(nothing[rows], alone=True)
    return lot * due


def _least_cost(future: Future, larger: np.ndarray, amounts: np.ndarray) -> np.ndarray:
    """Goes down from the textbook's quantity while the cost falls, and ends at the low point of a parabola."""
    terms, most = future.terms, future.terms.rounded_up(amounts[0])
    # The best so far and its two neighbours, from the largest down.
    tried, costs = np.array([larger, most, most]), np.full((3, len(most)), np.nan)

    def judge(place: int, chosen: np.ndarray) -> np.ndarray:
        if len(rows := np.flatnonzero(chosen)):
            costs[place, rows] = future.take(rows).cost(tried[place, rows])
        return rows

    judge(1, falling := most > 0)
    for smaller in [*terms.rounded_down(amounts), np.zeros_like(most)]:
        tried[2] = np.where(chosen := falling & (smaller < tried[1]), smaller, tried[2])
        rows = judge(2, chosen)
        falling[rows] = costs[2, rows] < costs[1, rows]
        rows = rows[falling[rows]]
        tried[:2, rows], costs[:2, rows] = tried[1:, rows], costs[1:, rows]

    # Without the parabola, a small change in the forecast could move the order by a whole gap.
    above, below = tried[0] - tried[1], tried[1] - tried[2]
    room = np.maximum(np.minimum(tried[0], most) - tried[1], below) > 1.5 * terms.pack
    between = room & (above > 0) & (below > 0) & ((tried[2] > 0) | (terms.smallest_lot <= terms.pack))
    judge(0, between & np.isnan(costs[0]))
    up, down = np.maximum(costs[0] - costs[1], 0), costs[2] - costs[1]
    shift = (down * above**2 - up * below**2) / (2 * (down * above + up * below) + 1e-30)
    return np.where(between, np.minimum(terms.rounded(tried[1] + np.nan_to_num(shift)), most), tried[1])


def _capped(future: Future, requested: np.ndarray, mean: np.ndarray, position: Position) -> np.ndarray:
    terms, usual = future.terms, future.arrivals.usual
    if terms.cover is None:
        return requested
    stock = position.on_hand + position.receipts[:, : usual + 1].sum(1) - mean[:, :usual].sum(1)
    room = total(mean[:, usual:], terms.cover) - stock - future.waited.mean(1) * terms.lost
    return np.minimum(requested, terms.at_most(room))


def _figures(future: Future, quantity: np.ndarray, position: Position) -> tuple[np.ndarray, ...]:
    terms, cycle, demand = future.terms, future.cycles[0], future.demanded
    by_next = demand.take(cycle.checked, 1)
    if terms.service is None:
        # A large lot is worth waiting for, the longer the cheaper a shortage is.
        wait = (terms.smallest_lot - np.minimum(terms.pack, 1)) * terms.holding / (terms.holding + terms.shortage)
        point = np.maximum(cycle.fractiles(demand, terms)[0] - np.where(terms.pack >= 1, np.floor(wait), wait), 0)
    else:
        point = quantiles(by_next, terms.service)
    point, waited = point * (position.selling > future.arrivals.usual), future.waited
    excess = np.maximum(future.outcome(quantity)[0], 0).mean(1)
    return point, np.maximum(point - by_next.mean(1), 0), (waited > 0).mean(1), waited.mean(1), excess


def _aim(future: Future, ideal: np.ndarray, mean: np.ndarray) -> tuple[np.ndarray, ...]:
    (left, lost), usual = future.outcome(ideal), future.arrivals.usual
    demand = mean[:, usual : usual + future.arrivals.review].sum(1)
    share = lost.sum(1) / future.short.shape[2] / (demand + 1e-30)
    return ideal, left.mean(1), 1 - share.clip(0, 1)
