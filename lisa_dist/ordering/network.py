"""Orders where a central stock point supplies others: echelon stock (Clark and Scarf, 1960), and fair shares.

`supplier` has, for each item, the row of the one that supplies it, or -1 if it buys outside.
"""

from dataclasses import dataclass, replace

import numpy as np

from lisa_dist.ordering.arrivals import alike
from lisa_dist.ordering.cycle import running
from lisa_dist.ordering.decision import Orders, decide, needs
from lisa_dist.ordering.quantiles import order_statistics
from lisa_dist.ordering.terms import Position, Terms

LEAST_HOLDING = 0.02  # the share of its holding cost that a transfer adds at least; with none it would have no limit
CHANCES = np.concatenate([[0.001, 0.01], np.arange(1, 20) / 20, [0.98, 0.99, 0.996]])


@dataclass(frozen=True)
class Decision:
    """With the terms that each order was decided on, and for the `central` rows all that is required of them."""

    orders: Orders
    terms: Terms
    central: np.ndarray
    required: np.ndarray  # (central, step, path)


def decide_network(paths: np.ndarray, position: Position, terms: Terms, supplier: np.ndarray) -> Decision:
    """`paths` are of each item's own customers."""
    fed, central = np.flatnonzero(supplier >= 0), np.unique(supplier[supplier >= 0])
    if not len(fed):
        return Decision(decide(paths, position, terms), terms, central, paths[:0])
    # A central stock point's own customers draw on it like one more that it feeds, at once and from no stock.
    rows, group = np.append(fed, central), np.searchsorted(central, np.append(supplier[fed], central))
    own, demand = np.arange(len(rows)) >= len(fed), paths[rows]
    rate = demand.mean((1, 2)) + 1e-30
    share = rate / np.bincount(group, rate)[group]
    stock = position.take(rows)
    stock = replace(stock, on_hand=stock.on_hand * ~own, receipts=stock.receipts * ~own[:, None])
    local = _local_terms(terms.take(rows), own, share, terms.holding[central][group])
    claims = decide(demand, stock, local)

    required, upper = _echelon(demand, stock, local, group, terms.take(central), terms.take(rows), share)
    selling = np.zeros(len(central), position.selling.dtype)
    np.maximum.at(selling, group, stock.selling - local.usual_lead)
    bought = decide(required, replace(position.take(central), selling=selling), upper)

    there = position.on_hand[central] + position.receipts[central, 0] + bought.quantity * (upper.longest_lead == 0)
    short = np.flatnonzero((np.bincount(group, claims.quantity) > there + 1e-6)[group])
    if len(short):
        few = demand[short], stock.take(short), local.take(short)
        ladder = needs(*few, CHANCES).clip(0, claims.quantity[short])
        given = fair_shares(np.vstack([ladder, claims.quantity[short]]), there, group[short], few[2])
        excess = decide(*few, given).expected_excess
        claims = claims.put(short, replace(claims.take(short), quantity=given, expected_excess=excess))
    orders = Orders.of_nothing(len(paths)).put(fed, claims.take(np.flatnonzero(~own))).put(central, bought)
    if len(alone := np.setdiff1d(np.arange(len(paths)), rows)):
        orders = orders.put(alone, decide(paths[alone], position.take(alone), terms.take(alone)))
    return Decision(orders, terms.put(fed, local.take(np.flatnonzero(~own))).put(central, upper), central, required)


def fair_shares(ladder: np.ndarray, there: np.ndarray, group: np.ndarray, terms: Terms) -> np.ndarray:
    """All of a group go as far up the `ladder`, (rung, item), as what is `there` allows. It ends at all they want."""
    ladder, items = np.vstack([np.zeros(len(group)), ladder]), np.arange(len(group))
    there, sums = there.clip(min=0), np.stack([np.bincount(group, rung, len(there)) for rung in ladder])[:, group]
    below = (sums[:-1] <= there[group]).sum(0) - 1
    low, high = sums[below, items], sums[below + 1, items]
    part = ((there[group] - low) / np.maximum(high - low, 1e-30)).clip(0, 1)
    exact = (1 - part) * ladder[below, items] + part * ladder[below + 1, items]
    given = terms.at_most(exact)
    # What rounding leaves over goes to those that were nearest to a further lot.
    further = np.minimum(np.where(given > 0, terms.pack, terms.smallest_lot), ladder[-1] - given)
    left, order = there - np.bincount(group, given, len(there)), np.argsort((given - exact) / (further + 1e-30))
    for item in order[further[order] > 0]:
        if further[item] <= left[group[item]] + 1e-6:
            given[item] += further[item]
            left[group[item]] -= further[item]
    return given


def pro_rata(wanted: np.ndarray, own: np.ndarray, there: np.ndarray, group: np.ndarray, terms: Terms) -> np.ndarray:
    """Equal shares of what is `wanted`. Each centre keeps the same share of its `own` customers' demand."""
    part = (there / np.maximum(own + np.bincount(group, wanted, len(own)), 1e-30)).clip(0, 1)
    return fair_shares(wanted[None], there - part * own, group, terms)


def _local_terms(terms: Terms, own: np.ndarray, share: np.ndarray, central_holding: np.ndarray) -> Terms:
    """A unit that is not sent is held at the centre, where it is of use only as far as others draw on it."""
    saved = np.minimum(share * central_holding, (1 - LEAST_HOLDING) * terms.holding)
    return replace(
        terms,
        lead=np.where(own[:, None], np.arange(terms.lead.shape[1]) == 0, terms.lead),
        review=np.where(own, 1, terms.review),
        minimum=terms.minimum * ~own,
        pack=np.where(own, np.minimum(terms.pack, 1), terms.pack),
        holding=terms.holding - saved,
        shortage=terms.shortage + saved,
        service=None if terms.service is None else (1 + terms.service) / 2,  # the centre may fail too
    )


def _echelon(
    demand: np.ndarray, stock: Position, local: Terms, group: np.ndarray, upper: Terms, given: Terms, share: np.ndarray
) -> tuple[np.ndarray, Terms]:
    """What must leave each centre at each step, for all to be served who draw on it, and the terms for buying that."""
    net, unknown = _requirements(
        demand, stock, local, (upper.usual_lead + upper.review - 1)[group], upper.review[group]
    )
    required, pooled = _summed(net, group), _summed(unknown, group)
    # What is sent cannot be called back, so on the last leg each needs its own margin (Eppen and Schrage, 1981).
    apart = np.empty_like(pooled)
    np.put_along_axis(apart, pooled.argsort(1), _summed(np.sort(unknown), group), 1)
    required += (apart - pooled)[:, None] * (np.arange(net.shape[1]) >= upper.usual_lead[:, None])[..., None]

    def mean(values: np.ndarray) -> np.ndarray:
        return np.bincount(group, share * values)

    # Between the newsvendors with the centre's and the others' holding cost (Shang and Song, 2003).
    upper = replace(upper, holding=np.sqrt(upper.holding * mean(given.holding)), shortage=mean(given.shortage))
    if given.service is not None:
        total, service = required[np.arange(len(required)), upper.usual_lead + upper.review - 1], mean(given.service)
        fails_anyway = apart > order_statistics(apart, (1 + service) / 2)[:, None]
        level = order_statistics(np.where(fails_anyway, total.max(1, keepdims=True), total), service)
        reached = (1 + np.sign(level[:, None] - total).mean(1)) / 2
        upper = replace(upper, service=reached.clip(service, (1 + service) / 2))
    return np.diff(required, axis=1, prepend=np.float32(0)), upper


def _requirements(
    demand: np.ndarray, stock: Position, terms: Terms, last: np.ndarray, central_review: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """(item, step, path): what must have been sent by then, beyond the item's own stock, which serves no other.

    And (item, path): the part of that, at each item's `last` step, that is not yet known when it is sent.
    """
    (items, steps, paths), further = demand.shape, np.maximum(terms.review - central_review, 0)
    so_far, reach = running(np.add, demand.copy()), steps - int((terms.longest_lead + further).max())
    net, unknown = np.empty((items, reach, paths), np.float32), np.empty((items, paths), np.float32)
    for rows, arrivals in alike(terms, rate := demand.mean((1, 2)), steps, paths):
        own, arrival, each = stock.take(rows), arrivals.of(0)[None, None], np.arange(len(rows))
        received = arrivals.received(own.receipts, steps, rate[rows])
        deficit = so_far[rows] - received - own.on_hand[:, None, None].astype(np.float32)
        peak = running(np.maximum, deficit.clip(min=0))
        lost = np.take_along_axis(peak, (arrival - 1).clip(min=0), 1) * (arrival > 0) * terms.lost
        ahead = arrival + np.arange(reach)[:, None] + further[rows, None, None]
        net[rows] = np.take_along_axis(peak, ahead, 1) - lost
        sent = last[rows] + further[rows] - arrivals.review
        seen = so_far[rows, sent.clip(min=0)] * (sent >= 0)[:, None]
        rest = np.take_along_axis(deficit, ahead[each, last[rows]][:, None], 1)[:, 0]
        seen, rest = seen - seen.mean(1, keepdims=True), rest - rest.mean(1, keepdims=True)
        rest -= seen * ((seen * rest).sum(1) / (np.square(seen).sum(1) + 1e-30))[:, None]
        unknown[rows] = rest * (net[rows, last[rows]] > 0).mean(1, keepdims=True)
    if len(lots := np.flatnonzero(terms.smallest_lot > 1)):
        net[lots] = terms.take(lots).rounded_up(net[lots].T).T
    return net, unknown


def _summed(values: np.ndarray, group: np.ndarray) -> np.ndarray:
    sums = np.zeros((group.max() + 1, *values.shape[1:]), values.dtype)
    for own, index in zip(values, group, strict=True):
        sums[index] += own
    return sums
