"""Stock under a known demand, simulated with none of the product's bookkeeping."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from lisa_dist.ordering.network import decide_network
from tests.ordering.shop import integrated, ordered, position_of, terms_of


@dataclass(frozen=True)
class Problem:
    """A unit held costs 1. Every order draws its own lead time."""

    law: Any
    lead: dict
    lost: bool
    shortage: float = 9
    pack: int = 1
    review: int = 1
    service: float | None = None

    @property
    def usual(self):
        return next(
            lead for lead, share in zip(self.lead, np.cumsum([*self.lead.values()]), strict=True) if share >= 0.5
        )

    def ours(self, stock, receipts):
        reach = max(self.lead) + self.review
        paths = integrated([self.law], reach + 18, self.usual + self.review)
        # Equal states need deciding only once.
        states, state = np.unique(np.column_stack([stock, receipts]), axis=0, return_inverse=True)
        terms = {name: getattr(self, name) for name in ("lead", "lost", "shortage", "pack", "review", "service")}
        paths = np.broadcast_to(paths, (len(states), *paths.shape[1:]))
        return ordered(paths, states[:, 0], states[:, 1:], **terms).quantity[state]

    def up_to(self, level):
        return lambda stock, receipts: np.ceil((level - stock - receipts.sum(1)).clip(min=0) / self.pack) * self.pack

    def best_level(self, runs=300, periods=250):
        """By a ternary search, on other demand than `played` has by default."""
        low, high = 0, int(self.law.ppf(0.99) * (max(self.lead) + self.review + 1)) + 1
        while high - low > 2:
            inner = low + (high - low) // 3, high - (high - low) // 3
            lower, upper = (self.played(self.up_to(level), runs, periods, seed=1)[0].mean() for level in inner)
            low, high = (low, inner[1]) if lower <= upper else (inner[0], high)
        return min(range(low, high + 1), key=lambda level: self.played(self.up_to(level), runs, periods, 1)[0].mean())

    def played(self, policy, runs, periods, seed=0):
        """Each run's cost a period, and its share of review periods without a shortage, after a warm-up."""
        random, longest = np.random.default_rng(seed), max(self.lead)
        warm = self.review * (2 * longest // self.review + 8)
        demand = self.law.rvs((warm + periods, runs), random_state=random)
        leads = random.choice([*self.lead], (warm + periods, runs), p=[*self.lead.values()])
        # Open orders, by their age from the oldest, and the periods until each comes.
        amount, wait = np.zeros((2, runs, longest + 1))
        stock, cost, short = np.zeros(runs), np.zeros(runs), []
        for now in range(warm + periods):
            amount, wait = np.roll(amount, -1, 1), np.roll(wait, -1, 1) - 1
            if now % self.review == 0:
                late = longest - self.usual  # those that are overdue are expected at once
                receipts = np.column_stack([amount[:, : late + 1].sum(1), amount[:, late + 1 :]])
                amount[:, -1], wait[:, -1] = policy(stock, receipts), leads[now]
            stock = stock + (amount * (wait == 0)).sum(1) - demand[now]
            amount[wait == 0] = 0
            if now >= warm:
                cost += np.where(stock > 0, stock, -self.shortage * stock)
            short.append(stock < 0)
            stock = stock.clip(min=0) if self.lost else stock
        cycles = np.array(short[warm + self.usual % self.review :])
        cycles = cycles[: len(cycles) // self.review * self.review].reshape(-1, self.review, runs)
        return cost / periods, 1 - cycles.any(1).mean(0)


@dataclass(frozen=True)
class Serial:
    """A centre without customers, where a unit held costs 1, feeds one shelf. Demand is backordered."""

    law: Any
    lead: int
    transfer: int
    holding: float
    shortage: float
    service: float | None = None

    def optimum(self):
        """Clark and Scarf's recursion: the echelon levels of the centre and the shelf, and the cost a period."""
        one, top = self.law.pmf(np.arange(int(self.law.ppf(1 - 1e-9)) + 1)), self.lead + self.transfer + 1
        levels = np.arange(-len(one) * top, len(one) * top)

        def after(values, periods):
            for _ in range(periods):
                values = np.convolve(values, one)[: len(levels)]
            return values

        local = after(
            (self.holding - 1) * levels + (self.shortage + self.holding) * (-levels).clip(min=0), self.transfer + 1
        )
        lower = np.where(levels >= 0, local, np.inf).argmin()
        # The centre's echelon is charged at the period's end, and what is in transit is not counted.
        induced = levels - self.law.mean() * (self.transfer + 1) + np.where(levels < levels[lower], local, local[lower])
        whole = np.where(levels >= 0, after(induced, self.lead), np.inf)
        return (levels[whole.argmin()], levels[lower]), whole.min()

    def ours(self, stock, due):
        """`stock` is (run, centre and shelf), and `due` also has the steps."""
        own = integrated([self.law], self.lead + self.transfer + 19, self.lead + self.transfer + 1)[0]
        items, leads = stock.size, [self.lead, self.transfer]
        terms = terms_of(
            items, leads, self.service, lost=False, holding=[1.0, self.holding], shortage=float(self.shortage)
        )
        supplier = np.where(np.arange(items) % 2, np.arange(items) - 1, -1)
        position = position_of(items, stock.ravel(), due.reshape(items, -1))
        decision = decide_network(np.tile([0 * own, own], (len(stock), 1, 1)), position, terms, supplier)
        return decision.orders.quantity.reshape(stock.shape)

    def up_to(self, upper, lower):
        def policy(stock, due):
            there = stock + due.sum(2)
            sent = np.minimum((lower - there[:, 1]).clip(min=0), stock[:, 0] + due[:, 0, 0])
            return np.column_stack([(upper - there.sum(1)).clip(min=0), sent])

        return policy

    def played(self, policy, runs, periods, seed=0):
        """Each run's cost a period, and its share of periods without a backlog."""
        warm, met = 2 * (self.lead + self.transfer) + 4, 0
        stock, due, cost = np.zeros((runs, 2)), np.zeros((runs, 2, max(self.lead, self.transfer) + 1)), np.zeros(runs)
        for now, demand in enumerate(self.law.rvs((warm + periods, runs), random_state=seed)):
            bought, sent = policy(stock, due).T
            due[:, 0, self.lead] += bought
            due[:, 1, self.transfer] += sent
            stock = stock + due[..., 0] - np.column_stack([sent, demand])
            due = np.pad(due[..., 1:], ((0, 0), (0, 0), (0, 1)))
            assert (stock[:, 0] >= 0).all()
            met = met + (now >= warm) * (stock[:, 1] >= 0)
            cost += (now >= warm) * (stock[:, 0] + np.maximum(self.holding * stock[:, 1], -self.shortage * stock[:, 1]))
        return cost / periods, met / periods
