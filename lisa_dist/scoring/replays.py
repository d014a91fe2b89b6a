"""Replays the ordering of one part of the panel, by the model and by the rules that planners use."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from lisa_dist.arrays import carried_forward
from lisa_dist.copula.quadrature import LEVELS
from lisa_dist.data.groups import label_keys
from lisa_dist.data.shard import UNIT, Shard
from lisa_dist.lake.panel import Panel, Part
from lisa_dist.models.draws import keyed_draws
from lisa_dist.models.quantiles import GRID
from lisa_dist.ordering import rules
from lisa_dist.ordering.network import decide_network, pro_rata
from lisa_dist.ordering.reach import network_of, waits
from lisa_dist.ordering.replay import SUMS, Replay
from lisa_dist.ordering.terms import Position
from lisa_dist.scoring.drawing import cutter_for, drawn_batches, with_their_groups
from lisa_dist.scoring.finishing import Finisher
from lisa_dist.scoring.plan import Game, Plan
from lisa_dist.scoring.pooling import Pooling
from lisa_dist.scoring.stocking import Stocking
from lisa_dist.scoring.writing import INCUMBENT

COVER, NORMAL = "cover", "safety_stock"
# The settings along each policy's curve: service levels, and multiples of the cover.
SERVICE, MULTIPLES = (0.5, 0.7, 0.8, 0.9, 0.95, 0.99), (0.6, 0.8, 1.0, 1.25, 1.6, 2.0)
OWN_STREAM = 3_000
Typical = Mapping[str, np.ndarray]
"""By business unit, its items' mean demand in each period."""


@dataclass(frozen=True)
class Policy:
    name: str
    setting: float | None = None  # None for the one that the configuration asks for


def demand_by_period(panel: Panel, part: Part) -> np.ndarray:
    """The sum of the known values, and their number."""
    target = panel.read(part).target
    return np.array([np.nansum(target, 0, np.float64), (~np.isnan(target)).sum(0)])


def replay_part(plan: Plan, part: Part, games: Sequence[Game], typical: Typical, device: str) -> pd.DataFrame:
    """Sums for each origin, business unit and policy, and the number of `shelves` in them."""
    whole, found = with_their_groups(plan.panel, part, games[0].model.card), []
    for game in games:
        shard = whole.known_at(game.origin - game.lead_in)
        if len(shard) and (not part.spanning or part.holds(shard.labels, len(shard)).any()):
            found += _Play(plan, game, shard, part, typical, device).sums()
    return pd.concat(found) if found else pd.DataFrame()


class _Play:
    """All policies in one game. They meet the same demand and the same delays."""

    def __init__(self, plan: Plan, game: Game, shard: Shard, part: Part, typical: Typical, device: str) -> None:
        self.plan, self.game, self.shard, self.typical = plan, game, shard, typical
        self.model, self.begin = game.model.built(device), game.origin - game.lead_in
        self.stocking = Stocking(plan, past := shard.until(self.begin), part)
        book, self.terms, self.periods = self.stocking.book, self.stocking.terms, game.lead_in + plan.horizon
        wait = waits(self.terms, book.supplier)
        self.chosen = (wait < self.periods) & ((wait >= plan.horizon) == bool(game.lead_in))
        self.steps = int(self.stocking.reach.played.max(initial=1))
        draws = keyed_draws(self._ids(), plan.config.seed, self.begin).branch(OWN_STREAM)
        leads = self.terms.lead_at(draws.split(self.periods).uniform().numpy())
        rate = rules.moving_average(self.stocking.served(self._history(past)), rules.window(shard.calendar))
        curves = {game.name: SERVICE, COVER: MULTIPLES, NORMAL: SERVICE}
        curves |= {INCUMBENT: SERVICE} if plan.incumbent is not None else {}
        selling = book.highest(self.stocking.selling)
        self.replays = {
            Policy(name, setting): Replay(self.terms, rate, leads, selling, book.supplier, game.lead_in)
            for name, settings in curves.items()
            for setting in (None, *settings)
        }

    def _ids(self) -> np.ndarray:
        book = self.stocking.book
        if not self.plan.config.shares_stock:
            return self.shard.ids[book.rows]
        return label_keys([labels[book.rows] for labels in book.shelves.labels.values()], len(book.rows))

    def sums(self) -> list[pd.DataFrame]:
        if not self.chosen.any():
            return []
        terms, stocking, network = self.terms, self.stocking, network_of(self.stocking.book.supplier)
        sold = self.shard.with_deals().actual(self.begin + 1, self.begin + self.periods)
        for now, actual in enumerate(stocking.summed(sold).T):
            orders = {policy: np.zeros(len(actual)) for policy in self.replays}
            due = (now % terms.review == 0) & (now + terms.lead_at(1e-6)[:, 0] < self.periods) & self.chosen
            if due.any():
                past = self.shard.until(self.begin + now)
                orders |= self._by_model(past, np.isin(network, network[due])) | self._by_rules(past)
            for policy, replay in self.replays.items():
                replay.advance(orders[policy], actual)
        origin, units = self.shard.calendar.label(self.game.origin), pd.Index(stocking.unit[self.chosen], name=UNIT)
        return [
            pd.DataFrame(replay.sums(stocking.price)[self.chosen], units, SUMS)
            .assign(shelves=1)
            .groupby(UNIT)
            .sum(min_count=1)
            .reset_index()
            .assign(policy=policy.name, setting=np.nan if policy.setting is None else policy.setting, origin=origin)
            for policy, replay in self.replays.items()
        ]

    def _history(self, past: Shard) -> np.ndarray:
        """Of each shelf's own customers. A planner's average does not reach back before the item existed."""
        listed = np.maximum(past.listed, past.lifecycle.start) if past.lifecycle else past.listed
        return self.stocking.summed(np.where(np.arange(past.length) >= listed[:, None], past.target, np.nan))

    def _by_model(self, past: Shard, due: np.ndarray) -> dict[Policy, np.ndarray]:
        """The model stays as it was trained, and reads the history as it grows."""
        card, stocking, drawn = self.game.model.card, self.stocking, self.model.draws_paths
        positions = {own: play.position(self.steps) for own, play in self.replays.items() if own.name == self.game.name}
        orders = {policy: np.zeros(len(due)) for policy in positions}
        shelf = np.where(due[stocking.shelf], stocking.shelf, -1)
        # A flow needs its whole groups. Other models forecast only the items whose order can still arrive.
        chosen = np.arange(len(past)) if self.model.joint else np.flatnonzero(shelf >= 0)
        cutter = cutter_for(card, past := past.take(chosen))
        pooling, levels = (
            Pooling(stocking.book, stocking.reach, card, cutter, drawn, shelf[chosen]),
            list(GRID) if drawn else LEVELS,
        )
        finisher = Finisher(self.plan, self.game, cutter, past)
        for batch in drawn_batches(
            self.model, card, cutter, past, self.plan.config, levels, drawn, order=pooling.order
        ):
            for rows, paths, supplier in pooling.add(finisher.for_orders(batch)):
                terms = self.terms.take(rows)
                for policy, position in positions.items():
                    aim = (
                        terms if policy.setting is None else replace(terms, service=np.full(len(rows), policy.setting))
                    )
                    orders[policy][rows] = decide_network(paths, position.take(rows), aim, supplier).orders.quantity
        return orders

    def _by_rules(self, past: Shard) -> dict[Policy, np.ndarray]:
        """Each shelf goes by its own stock, and a centre by the demand of all that it serves."""
        terms, stocking, window = self.terms, self.stocking, rules.window(past.calendar)
        history = stocking.served(sold := self._history(past))
        average, deviation = rules.moving_average(history, window)[:, None], rules.spread(history, window)
        cover = np.full(len(history), self.plan.config.backtest.cover or terms.mean_lead + terms.review + 1)
        seasonal = np.zeros((len(history), int(np.ceil(cover.max() * max(MULTIPLES)))))
        for unit in set(stocking.unit):
            own = stocking.unit == unit
            seasonal[own] = rules.seasonal_average(history[own], self.typical[unit], past.calendar, seasonal.shape[1])
        forecasts = {COVER: seasonal, NORMAL: average}
        if self.plan.incumbent is not None:
            planned = self.plan.panel.incumbent(self.plan.incumbent, past.origin, past.ids, self.plan.horizon)
            planned = stocking.summed(carried_forward(planned))
            forecasts[INCUMBENT] = stocking.served(
                np.where(np.isnan(planned), rules.moving_average(sold, window)[:, None], planned)
            )
        fed = np.flatnonzero(stocking.book.supplier >= 0)

        def order(policy: Policy, position: Position) -> np.ndarray:
            if policy.name == COVER:
                level = rules.total(forecasts[COVER], cover * (policy.setting or 1))
            else:
                service = np.full(len(history), policy.setting or rules.implied_service(terms))
                level = rules.with_safety_stock(forecasts[policy.name], deviation, terms, service)
            wanted = rules.order_up_to(level, position, terms)
            if len(fed):
                there = position.on_hand + position.receipts[:, 0] + wanted * (terms.longest_lead == 0)
                own = rules.moving_average(sold, window)
                wanted[fed] = pro_rata(wanted[fed], own, there, stocking.book.supplier[fed], terms.take(fed))
            return wanted

        return {
            own: order(own, play.position(self.steps)) for own, play in self.replays.items() if own.name in forecasts
        }
