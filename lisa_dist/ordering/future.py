"""Plays an order, and the orders after it, along the sample paths.

Each path has one lead time, and is shifted so that today's order arrives at the same step on all of them.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from lisa_dist.ordering.stretch import Stretch, fractiles, running
from lisa_dist.ordering.terms import Position, Terms


@dataclass(frozen=True)
class Future:
    """Of items that agree in their review period and lead times. The arrays' second axis is the item."""

    terms: Terms
    review: int
    lead: np.ndarray | int  # (1, item, path), where it varies
    short: np.ndarray  # (step, item, path): as `Stretch.short`, from now to the order's arrival, both included
    stock: np.ndarray  # (1, item, path): at that arrival
    outflow: np.ndarray  # (step, item, path): demand less receipts, from then on
    demanded: np.ndarray  # (step, item, path): from now to the end of each step that the order covers
    seen: np.ndarray  # (later order, item, path): demand until it is placed, less its mean
    foretold: np.ndarray  # (later order, item, 2): slopes on that, of demand until it arrives and until the next does
    beyond: np.ndarray  # (step, item, 1): mean demand so far, over the rest of the horizon
    fallen: np.ndarray  # the same: the share by which it lies below that of the steps that the order covers

    @classmethod
    def of(cls, paths: np.ndarray, mean: np.ndarray, position: Position, terms: Terms, later: int) -> Self:
        """`later` is for how many steps it goes on after the next order has arrived."""
        review, arrival, usual = int(terms.review[0]), int(terms.longest_lead[0]), int(terms.usual_lead[0])
        lead, demand, outflow = _shifted(paths, position.receipts, terms, arrival + review + later)
        on_hand, nothing = position.on_hand[:, None].astype(np.float32), np.zeros_like(demand[:1])
        waiting = Stretch(on_hand, outflow[:arrival], terms.lost)
        so_far = running(np.add, np.concatenate([nothing, demand]))
        seen, foretold = _lessons(so_far, lead, range(arrival + review, len(demand), review))
        over_time = mean.T[..., None]
        covered, rest = over_time[usual : usual + review].mean(0), over_time[usual + review + later :]
        return cls(
            terms,
            review,
            lead,
            short=np.concatenate([nothing, waiting.short(0)]),
            stock=waiting.left(0)[-1:] if arrival else on_hand + nothing,
            outflow=outflow[arrival:],
            demanded=so_far[arrival + 1 : arrival + review + 1],
            seen=seen,
            foretold=foretold,
            beyond=rest.cumsum(0),
            fallen=1 - np.minimum(rest, covered) / (covered + 1e-30),
        )

    def take(self, rows: np.ndarray) -> Self:
        """`rows` are sorted and distinct."""
        if len(rows) == self.stock.shape[1]:
            return self
        arrays: dict[str, Any] = {
            n: part.take(rows, 1) for n, part in vars(self).items() if isinstance(part, np.ndarray)
        }
        return replace(self, terms=self.terms.take(rows), **arrays)

    @property
    def covered(self) -> Stretch:
        """From today's order's arrival to the next one's."""
        return Stretch(self.stock, self.outflow[: self.review], self.terms.lost)

    def cost(self, quantity: np.ndarray) -> np.ndarray:
        """Each item's expected cost from the order's arrival on."""
        terms, stock, lost, lots = self.terms, self.stock, list(self.short), _Lots(self.terms)
        order = ordered = quantity[:, None].astype(np.float32)
        held, backlog = np.zeros((2, *stock.shape[1:]), np.float32)
        for number, start in enumerate(range(0, len(self.outflow), self.review)):
            stretch = Stretch(stock, self.outflow[start : start + self.review], terms.lost)
            if number:
                order = lots.of(self._wanted(number - 1, stretch, ordered, lost))
                ordered = ordered + order
            left, missing = stretch.left(order), stretch.short(order)
            if terms.lost:
                lost += list(np.add(missing, lost[-1], out=missing))
            else:
                backlog += missing.sum(0)
            for step in left:
                held += step
            stock = left[-1:]
        short = lost[-1] - self.short[-1] if terms.lost else backlog
        # While demand lasts, the last stock would be held anyway. As far as it falls, that stock is stranded.
        stranded = np.maximum(np.maximum(stock, 0).mean(2, keepdims=True) * self.fallen - self.beyond, 0).sum((0, 2))
        return terms.holding * ((held + backlog).mean(1) + stranded) + terms.shortage * short.mean(1)

    def _wanted(self, later: int, stretch: Stretch, ordered: np.ndarray, lost: list[np.ndarray]) -> np.ndarray:
        """A later order on each path: by the textbook, from only what a planner will know when it is placed."""
        terms, seen, by_arrival, by_end = self.terms, self.seen[later], *np.split(self.foretold[later], 2, 1)
        if terms.lost:  # more stock then lessens the need only if it is not sold out before the order comes
            missed = _when_placed(lost, self.lead, len(lost) - 1)
            lasts = (lost[-1] == missed).mean(1, keepdims=True, dtype=np.float32)
            known = seen * (by_end - (1 - lasts) * by_arrival) - lasts * (ordered + missed)
        else:
            known = seen * by_end - ordered
        known += fractiles(stretch.need - known, terms).T
        return known


def _shifted(
    paths: np.ndarray, receipts: np.ndarray, terms: Terms, steps: int
) -> tuple[np.ndarray | int, np.ndarray, np.ndarray]:
    """Each path's lead time, then its demand and its outflow by step. A shorter one's begin with empty steps."""
    demand, longest, count = paths[:, :steps], int(terms.longest_lead[0]), paths.shape[2]
    due, lead = receipts[:, : demand.shape[1], None].astype(np.float32), None
    if terms.lead[:, longest].min() < 1:
        lead = terms.lead_at((np.random.default_rng(0).permutation(count) + 0.5) / count)
        own = np.arange(steps)[:, None] - longest + lead[:, None]
        inside = own.clip(0, demand.shape[1] - 1)
        # Past the horizon the last step's demand goes on, but its receipts do not come again.
        demand, due = (
            np.take_along_axis(demand, inside, 1) * (own >= 0),
            np.take_along_axis(due, inside, 1) * (own == inside),
        )
    demand = np.ascontiguousarray(demand.swapaxes(0, 1), np.float32)
    return longest if lead is None else lead[None], demand, demand - due.swapaxes(0, 1)


def _lessons(so_far: np.ndarray, lead: np.ndarray | int, arrivals: range) -> tuple[np.ndarray, np.ndarray]:
    """How demand so far foretells demand to come, by regression over the paths."""
    seen = np.empty((len(arrivals), *so_far.shape[1:]), np.float32)
    foretold = np.empty((*seen.shape[:2], 2), np.float32)
    for own, slopes, arrival in zip(seen, foretold, arrivals, strict=True):
        placed = _when_placed(so_far, lead, arrival)
        np.subtract(placed, placed.mean(1, keepdims=True), out=own)
        for index, step in enumerate((arrival, min(arrival + arrivals.step, len(so_far) - 1))):
            slopes[:, index] = np.einsum("ip,ip->i", own, so_far[step])
        slopes /= np.einsum("ip,ip->i", own, own)[:, None] + np.float32(1e-30)
    return seen, foretold


def _when_placed(values: np.ndarray | list[np.ndarray], lead: np.ndarray | int, arrival: int) -> np.ndarray:
    return (
        values[arrival - lead]
        if isinstance(lead, int)
        else np.take_along_axis(np.asarray(values), arrival - lead, 0)[0]
    )


class _Lots:
    """Rounds later orders. A lot is worth ordering once the need is a share of it, less if shortages are dear."""

    def __init__(self, terms: Terms) -> None:
        figures = terms.smallest_lot, terms.pack, terms.holding / (terms.holding + terms.shortage)
        self.lot, self.pack, patience = (part[:, None].astype(np.float32) for part in figures)
        grain = np.minimum(self.pack, 1) * (0.5 - patience)  # single units go to the nearest
        self.slack, self.least = self.pack * patience + grain, self.lot * patience + grain
        self.are_units = bool((self.lot == 1).all() and (self.pack == 1).all())

    def of(self, wanted: np.ndarray) -> np.ndarray:
        if self.are_units:
            return np.rint(np.maximum(wanted, 0, out=wanted), out=wanted)
        size = np.where(self.pack > 0, self.pack, 1)
        packed = np.ceil((wanted - self.slack) / size) * size
        amount = packed if self.pack.all() else np.where(self.pack > 0, packed, wanted)
        return np.maximum(amount, self.lot) * (wanted > self.least)
