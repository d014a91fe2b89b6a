"""Plays an order, and the orders after it, along the sample paths."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from lisa_dist.ordering.arrivals import Arrivals
from lisa_dist.ordering.cycle import Cycle, cycle_of, running
from lisa_dist.ordering.terms import Lots, Position, Terms

FOLLOWED = 512  # paths on which later orders are played. They only correct what today's own cycle shows on all
# For lots under lost sales:
DEARER_LOTS = 1.4  # later ones are ordered as if holding cost so many times as much,
FADING = 2 / 3  # and this share of the cycles fades out


@dataclass(frozen=True)
class Future:
    """Of items that share their arrivals. Every array's first axis is the item, and a list has one for each order."""

    terms: Terms
    arrivals: Arrivals
    cycles: list[Cycle]
    deficits: list[np.ndarray]  # (item, cell): demand so far, less the stock and the receipts so far
    peaks: list[np.ndarray]  # the largest deficit so far in the cycle
    demanded: np.ndarray  # (item, cell): demand so far, in the first cycle
    short: np.ndarray  # (item, step, path): the largest deficit before each step, up to the order's arrival
    seen: list[np.ndarray]  # (item, path): demand until a later order is placed, less its mean
    foretold: list[np.ndarray]  # (item, 2): slopes on that, of demand until it arrives and until the next does
    beyond: np.ndarray  # (item, step): mean demand so far, over the steps after the last cycle
    fallen: np.ndarray  # the same: the share by which it lies below that of the steps that the order covers

    @classmethod
    def of(
        cls, paths: np.ndarray, mean: np.ndarray, position: Position, terms: Terms, arrivals: Arrivals, later: int
    ) -> Self:
        """`later` is for how many steps it goes on after the next order has arrived."""
        review, usual, arrival = arrivals.review, arrivals.usual, arrivals.of(0)
        orders = 1 + math.ceil(later / review)
        steps = min(int(arrivals.of(orders).max()) - (-later % review), paths.shape[1])
        steps = max(steps, int(arrivals.of(1).max()))
        so_far = running(np.add, paths[:, :steps].astype(np.float32))
        received = arrivals.received(position.receipts, steps, mean[:, : usual + review].mean(1))
        deficit = so_far - (received + position.on_hand[:, None, None].astype(np.float32))
        short = np.zeros((len(paths), arrival.max() + 1, paths.shape[2]), np.float32)
        short[:, 1:] = deficit[:, : arrival.max()]
        if arrivals.varies:
            short *= np.arange(short.shape[1])[:, None] <= arrival
        cycles = [cycle_of(arrivals, order, steps, FOLLOWED if order else paths.shape[2]) for order in range(orders)]
        deficits = [cycle.cells(deficit) for cycle in cycles]
        lessons = [_lesson(so_far[..., :FOLLOWED], order * review, usual, review) for order in range(1, orders)]
        covered, rest = mean[:, usual : usual + review].mean(1, keepdims=True), mean[:, usual + review + later :]
        return cls(
            terms,
            arrivals,
            cycles,
            deficits,
            peaks=[cycle.peaks(own) for cycle, own in zip(cycles, deficits, strict=True)],
            demanded=cycles[0].cells(so_far),
            short=running(np.maximum, short),
            seen=[seen for seen, _ in lessons],
            foretold=[slopes for _, slopes in lessons],
            beyond=rest.cumsum(1),
            fallen=1 - np.minimum(rest, covered) / (covered + 1e-30),
        )

    def take(self, rows: np.ndarray) -> Self:
        """`rows` are sorted and distinct."""
        if len(rows) == len(self.short):
            return self
        taken: dict[str, Any] = {name: getattr(self, name)[rows] for name in ("demanded", "short", "beyond", "fallen")}
        for name in ("deficits", "peaks", "seen", "foretold"):
            taken[name] = [part[rows] for part in getattr(self, name)]
        return replace(self, terms=self.terms.take(rows), **taken)

    @property
    def waited(self) -> np.ndarray:
        """(item, path): the units short before today's order arrives."""
        return self.short[:, -1]

    @property
    def need(self) -> np.ndarray:
        """(item, cell): what today's order must be, for nothing to be lost by then, or for no backlog to stand."""
        return self.peaks[0] - self.cycles[0].spread(self.waited) if self.terms.lost else self.deficits[0]

    @property
    def enough(self) -> np.ndarray:
        """(item, checked cell): what it must be for there to be no shortage in a review period."""
        return (self.need if self.terms.lost else self.peaks[0]).take(self.cycles[0].checked, 1)

    def outcome(self, quantity: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(item, last cell): the stock when the next order arrives, negative for a backlog, and the sales lost."""
        cycle, order = self.cycles[0], quantity[:, None].astype(np.float32)
        deficit = self.deficits[0].take(cycle.last, 1)
        if not self.terms.lost:
            return order - deficit, np.zeros_like(order)
        supplied = self.waited.take(cycle.path[cycle.last], 1) + order
        lost = np.maximum(self.peaks[0].take(cycle.last, 1) - supplied, 0)
        return supplied + lost - deficit, lost

    @property
    def in_lots(self) -> np.ndarray:
        """Whether each item's later orders are lots that a lost sale puts off for good."""
        return self.terms.lost & (self.terms.smallest_lot > 1) & (self.terms.longest_lead > 0)

    def cost(self, quantity: np.ndarray, alone: bool = False) -> np.ndarray:
        """Each item's expected cost from the order's arrival on; if `alone`, without any later order."""
        terms, lots, cost = self.terms, Lots(self.terms), np.zeros(len(quantity))
        ordered = np.repeat(quantity[:, None].astype(np.float32), self.short.shape[2], 1)
        # A lost sale closes the deficit, as an order does.
        closed, lost = ordered + self.waited if terms.lost else ordered, [self.waited[:, :FOLLOWED]]
        for index, (cycle, deficit, peak) in enumerate(zip(self.cycles, self.deficits, self.peaks, strict=True)):
            if index and not alone:
                need = (peak if terms.lost else deficit) - cycle.spread(closed)
                order = lots.of(self._wanted(index, need, ordered, lost))
                ordered, closed = ordered + order, closed + order
            if terms.lost:
                reached = np.maximum(cycle.spread(closed), peak)
                left, after = reached - deficit, cycle.ended(reached, closed)
                short, closed = after - closed, after
            else:
                short = np.maximum(deficit - cycle.spread(closed), 0)
                left = cycle.spread(closed) - deficit + short
            # The last cycles fade out, or the phase in which the play ends would decide between lots.
            weight = np.where(self.in_lots, min(1, (1 - index / len(self.cycles)) / FADING), 1)
            cost += weight * (terms.holding * left.sum(1) + terms.shortage * short.sum(1)) / closed.shape[1]
            ordered, closed = ordered[:, :FOLLOWED], closed[:, :FOLLOWED]
            lost.append(closed - ordered)
        # While demand lasts, the last stock would be held anyway. As far as it falls, that stock is stranded.
        stock = (left if cycle.plain else left.take(cycle.last, 1)).mean(1, keepdims=True)
        return cost + terms.holding * np.maximum(stock * self.fallen - self.beyond, 0).sum(1)

    def _wanted(self, order: int, need: np.ndarray, ordered: np.ndarray, lost: list[np.ndarray]) -> np.ndarray:
        """A later order on each path: by the textbook, from only what a planner will know when it is placed."""
        seen, foretold, cycle = self.seen[order - 1], self.foretold[order - 1], self.cycles[order]
        by_arrival, by_end = foretold[:, :1], foretold[:, 1:]
        if self.terms.lost:  # more stock then lessens the need only if it is not sold out before the order comes
            placed, review = order * self.arrivals.review, self.arrivals.review
            ended = (placed - self.arrivals.usual) // review
            missed = lost[ended] if ended > 0 else self.short[:, min(placed, self.short.shape[1] - 1), :FOLLOWED]
            lasts = (lost[-1] - missed < 1e-5 * (1 + ordered)).mean(1, keepdims=True, dtype=np.float32)
            lasts[self.in_lots] = 1  # a lot on its way must count in full, or a second one would follow it
            known = seen * (by_end - (1 - lasts) * by_arrival) - lasts * (ordered + missed)
        else:
            known = seen * by_end - ordered
        known += cycle.fractiles(
            need - cycle.spread(known), self.terms, np.where(self.in_lots, DEARER_LOTS, 1)[None], rough=True
        ).T
        return known


def _lesson(so_far: np.ndarray, placed: int, usual: int, review: int) -> tuple[np.ndarray, np.ndarray]:
    """How demand until an order is placed foretells demand to come, by regression over the paths."""
    seen = so_far[:, placed - 1] - so_far[:, placed - 1].mean(1, keepdims=True)
    ends = np.minimum([placed + usual - 1, placed + usual + review - 1], so_far.shape[1] - 1)
    slopes = np.stack([np.einsum("ip,ip->i", seen, so_far[:, end]) for end in ends], 1)
    return seen, slopes / (np.einsum("ip,ip->i", seen, seen)[:, None] + np.float32(1e-30))
