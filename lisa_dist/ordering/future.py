"""Plays an order, and the orders after it, along the sample paths.

Each path has one lead time, and is shifted so that today's order arrives at the same step on all of them.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from lisa_dist.ordering.stretch import Stretch, fractiles, running
from lisa_dist.ordering.terms import Position, Terms

AS_IT_IS = np.ones(1)


@dataclass(frozen=True)
class Future:
    """Of items that agree in their review period and lead times. Arrays over time are (step, item, path)."""

    terms: Terms
    review: int
    lead: np.ndarray | int  # (1, item, path), where it varies
    arrival: int  # the step of today's order
    outflow: np.ndarray  # demand less receipts
    demanded: np.ndarray  # before each step, and after the last
    stock: np.ndarray  # (1, item, path): when today's order arrives
    short: np.ndarray  # before each step up to that one, as `Stretch.short`
    beyond: np.ndarray  # (step, item, 1): mean demand so far, over the rest of the horizon
    fallen: np.ndarray  # the same: the share by which it lies below that of the steps that the order covers

    @classmethod
    def of(cls, paths: np.ndarray, mean: np.ndarray, position: Position, terms: Terms, later: int) -> Self:
        """`later` is for how many steps it goes on after the next order has arrived."""
        count, review, arrival = paths.shape[2], int(terms.review[0]), int(terms.longest_lead[0])
        lead: np.ndarray | int = arrival
        length = arrival + review + later
        demand, receipts = paths[:, :length], position.receipts[:, : min(length, paths.shape[1]), None]
        if terms.lead[:, arrival].min() < 1:
            leads = terms.lead_at((np.random.default_rng(0).permutation(count) + 0.5) / count)
            lead, steps = leads[None], np.arange(length)[:, None] - arrival + leads[:, None]
            inside = steps.clip(0, demand.shape[1] - 1)
            demand, receipts = (np.take_along_axis(part, inside, 1) * (steps >= 0) for part in (demand, receipts))
        demand = np.ascontiguousarray(demand.swapaxes(0, 1), np.float32)
        outflow, nothing = demand - receipts.swapaxes(0, 1).astype(np.float32), np.zeros_like(demand[:1])
        on_hand = position.on_hand[:, None].astype(np.float32)
        waiting = Stretch(on_hand, outflow[:arrival], terms.lost)
        stock = waiting.left(0)[-1:] if arrival else on_hand + nothing
        demanded, short = (
            running(np.add, np.concatenate([nothing, demand])),
            np.concatenate([nothing, waiting.short(0)]),
        )
        over_time, usual = mean.T[..., None], terms.usual_lead[0]
        covered, rest = over_time[usual : usual + review].mean(0), over_time[usual + review + later :]
        fallen = 1 - np.minimum(rest, covered) / (covered + 1e-30)
        return cls(terms, review, lead, arrival, outflow, demanded, stock, short, rest.cumsum(0), fallen)

    def take(self, rows: np.ndarray) -> Self:
        arrays: dict[str, Any] = {
            name: part[:, rows] for name, part in vars(self).items() if isinstance(part, np.ndarray)
        }
        return replace(self, terms=self.terms.take(rows), **arrays)

    @property
    def covered(self) -> Stretch:
        """From today's order's arrival to the next one's."""
        return Stretch(self.stock, self.outflow[self.arrival : self.arrival + self.review], self.terms.lost)

    def cost(self, quantity: np.ndarray) -> np.ndarray:
        """Each item's expected cost from the order's arrival on."""
        terms, stock, lost = self.terms, self.stock, list(self.short)
        order = ordered = quantity[:, None].astype(np.float32)
        held, short = np.zeros((2, *stock.shape[1:]), np.float32)
        for start in range(self.arrival, len(self.outflow), self.review):
            stretch = Stretch(stock, self.outflow[start : start + self.review], terms.lost)
            if start > self.arrival:
                order = self._later_order(stretch, start, ordered, lost)
                ordered = ordered + order
            left, missing = stretch.left(order), stretch.short(order)
            held += (left if terms.lost else left + missing).sum(0)
            short += missing[-1] if terms.lost else missing.sum(0)
            stock = left[-1:]
            lost += list(lost[-1] + missing) if terms.lost else []
        # While demand lasts, the last stock would be held anyway. As far as it falls, that stock is stranded.
        stranded = np.maximum(np.maximum(stock, 0).mean(2, keepdims=True) * self.fallen - self.beyond, 0).sum((0, 2))
        return terms.holding * (held.mean(1) + stranded) + terms.shortage * short.mean(1)

    def _later_order(self, stretch: Stretch, start: int, ordered: np.ndarray, lost: list[np.ndarray]) -> np.ndarray:
        """On each path, by the textbook, from only what a planner will know when it is placed."""
        terms, seen = self.terms, self._when_placed(self.demanded, start)
        seen = seen - seen.mean(1, keepdims=True)
        spread = np.einsum("ip,ip->i", seen, seen)[:, None] + np.float32(1e-30)
        by_arrival, by_end = (
            np.einsum("ip,ip->i", seen, self.demanded[step])[:, None] / spread
            for step in (start, start + len(stretch.need))
        )
        # Demand so far foretells demand to come. More stock lessens the need only if it is not sold before.
        if terms.lost:
            missed = self._when_placed(lost, start)
            lasts = (lost[start] == missed).mean(1, keepdims=True, dtype=np.float32)
            known = seen * (by_end - (1 - lasts) * by_arrival) - lasts * (ordered + missed)
        else:
            known = seen * by_end - ordered
        margin = fractiles(stretch.need - known, terms.holding, terms.shortage, AS_IT_IS, terms.lost)
        return self._in_lots(known + margin.T)

    def _when_placed(self, values: np.ndarray | list[np.ndarray], arrival: int) -> np.ndarray:
        if isinstance(self.lead, int):
            return values[arrival - self.lead]
        return np.take_along_axis(np.asarray(values), arrival - self.lead, 0)[0]

    def _in_lots(self, wanted: np.ndarray) -> np.ndarray:
        """A lot is worth ordering once the need is a share of it, the smaller the dearer a shortage is."""
        terms = self.terms
        lot, pack, patience = (
            part[:, None].astype(np.float32)
            for part in (terms.smallest_lot, terms.pack, terms.holding / (terms.holding + terms.shortage))
        )
        grain = np.minimum(pack, 1) * (0.5 - patience)  # single units go to the nearest
        size = np.where(pack > 0, pack, 1)
        packed = np.ceil((wanted - (pack * patience + grain)) / size) * size
        amount = packed if pack.all() else np.where(pack > 0, packed, wanted)
        return np.maximum(amount, lot) * (wanted > lot * patience + grain)
