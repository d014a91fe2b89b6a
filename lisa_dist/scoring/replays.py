"""Replays the ordering of one part of the panel, by the model and by the rules that planners use."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import torch

from lisa_dist.arrays import carried_forward
from lisa_dist.data.shard import Shard
from lisa_dist.lake.panel import Panel, Part
from lisa_dist.models.draws import keyed_draws
from lisa_dist.ordering import rules
from lisa_dist.ordering.decision import decide
from lisa_dist.ordering.replay import SUMS, Replay
from lisa_dist.ordering.terms import Position
from lisa_dist.scoring.drawing import drawn_batches
from lisa_dist.scoring.orders import Buyer
from lisa_dist.scoring.plan import Plan, Vintage
from lisa_dist.scoring.worker import INCUMBENT

COVER, NORMAL = "cover", "safety_stock"
# The settings along each policy's curve: service levels, and multiples of the cover.
SERVICE, MULTIPLES = (0.5, 0.7, 0.8, 0.9, 0.95, 0.99), (0.6, 0.8, 1.0, 1.25, 1.6, 2.0)
OWN_STREAM = 3_000


@dataclass(frozen=True)
class Policy:
    name: str
    setting: float | None = None  # None for the one that the configuration asks for


def demand_by_period(panel: Panel, part: Part) -> np.ndarray:
    """The sum of the known values, and their number."""
    target = panel.read(part).target
    return np.array([np.nansum(target, 0, np.float64), (~np.isnan(target)).sum(0)])


def replay_part(plan: Plan, part: Part, typical: np.ndarray, device: str) -> pd.DataFrame:
    """Sums for each origin and policy. `typical` is the mean demand of the unit's items, by period."""
    whole, rows = plan.panel.read(part), []
    for vintage in plan.vintages:
        if not len(shard := whole.known_at(vintage.origin)):
            continue
        game, origin = _Game(plan, vintage, shard, typical, device), shard.calendar.label(vintage.origin)
        if len(game.rows):
            rows += [[policy.name, policy.setting, origin, part.unit, *sums] for policy, sums in game.play()]
    return pd.DataFrame(rows, columns=["policy", "setting", "origin", "business_unit", *SUMS])


class _Game:
    """All policies from one origin. They meet the same demand and the same delays."""

    def __init__(self, plan: Plan, vintage: Vintage, shard: Shard, typical: np.ndarray, device: str) -> None:
        self.plan, self.vintage, self.shard, self.typical = plan, vintage, shard, typical
        self.model, self.steps = vintage.model.build().to(torch.device(device)), plan.config.forecast.horizon
        self.buyer = Buyer(plan, past := shard.until(vintage.origin))
        self.rows, self.terms = self.buyer.book.rows, self.buyer.terms
        draws = keyed_draws(shard.ids[self.rows], plan.config.seed, vintage.origin).branch(OWN_STREAM)
        leads = self.terms.lead_at(draws.split(plan.horizon).uniform().numpy())
        rate = rules.moving_average(self._history(past), rules.window(shard.calendar))
        curves = {vintage.name: SERVICE, COVER: MULTIPLES, NORMAL: SERVICE}
        curves |= {INCUMBENT: SERVICE} if plan.incumbent is not None else {}
        self.replays = {
            Policy(name, setting): Replay(self.terms, rate, leads, self.buyer.selling[self.rows])
            for name, settings in curves.items()
            for setting in (None, *settings)
        }

    def play(self) -> Iterator[tuple[Policy, np.ndarray]]:
        origin, horizon, terms = self.vintage.origin, self.plan.horizon, self.terms
        for now, actual in enumerate(self.shard.actual(origin + 1, origin + horizon)[self.rows].T):
            orders = {policy: np.zeros(len(actual)) for policy in self.replays}
            if (due := (now % terms.review == 0) & (now + terms.lead_at(1e-6)[:, 0] < horizon)).any():
                past = self.shard.until(origin + now)
                orders |= self._by_model(past, due) | self._by_rules(past)
            for policy, replay in self.replays.items():
                replay.advance(orders[policy], actual)
        return ((policy, replay.sums(self.shard.price[self.rows])) for policy, replay in self.replays.items())

    def _history(self, past: Shard) -> np.ndarray:
        """A planner's average does not reach back before the item existed."""
        listed = np.maximum(past.listed, past.lifecycle.start) if past.lifecycle else past.listed
        return np.where(np.arange(past.length) >= listed[:, None], past.target, np.nan)[self.rows]

    def _by_model(self, past: Shard, due: np.ndarray) -> dict[Policy, np.ndarray]:
        """The model stays as it was trained at the origin, and reads the history as it grows."""
        card, place = self.vintage.model.card, self.buyer.place
        positions = {
            own: replay.position(self.steps) for own, replay in self.replays.items() if own.name == self.vintage.name
        }
        orders = {policy: np.zeros(len(due)) for policy in positions}
        wanted = np.isin(np.arange(len(past)), self.rows[due])
        # A flow needs its whole groups. Other models forecast only the items whose order can still arrive.
        chosen = np.arange(len(past)) if self.model.joint else np.flatnonzero(wanted)
        past, reach = past.take(chosen), self.buyer.reach[chosen]
        for batch in drawn_batches(self.model, card, card.cutter(past), past, self.plan.config, [0.5], reach=reach):
            batch = batch.first(self.steps).take(wanted[chosen[batch.rows]])
            assert batch.paths is not None
            own = place[chosen[batch.rows]]
            terms = self.terms.take(own)
            for policy, position in positions.items():
                aim = terms if policy.setting is None else replace(terms, service=np.full(len(own), policy.setting))
                orders[policy][own] = decide(batch.paths, batch.mean, position.take(own), aim).quantity
        return orders

    def _by_rules(self, past: Shard) -> dict[Policy, np.ndarray]:
        terms, history, window = self.terms, self._history(past), rules.window(past.calendar)
        average, deviation = rules.moving_average(history, window)[:, None], rules.spread(history, window)
        cover = np.full(len(history), self.plan.config.backtest.cover or terms.mean_lead + terms.review + 1)
        steps = int(np.ceil(cover.max() * max(MULTIPLES)))
        forecasts = {COVER: rules.seasonal_average(history, self.typical, past.calendar, steps), NORMAL: average}
        if self.plan.incumbent is not None:
            planned = self.plan.panel.incumbent(self.plan.incumbent, past.origin, past.ids, self.plan.horizon)
            planned = carried_forward(planned[self.rows])
            forecasts[INCUMBENT] = np.where(np.isnan(planned), average, planned)

        def order(policy: Policy, position: Position) -> np.ndarray:
            if policy.name == COVER:
                level = rules.total(forecasts[COVER], cover * (policy.setting or 1))
            else:
                service = np.full(len(history), policy.setting or rules.implied_service(terms))
                level = rules.with_safety_stock(forecasts[policy.name], deviation, terms, service)
            return rules.order_up_to(level, position, terms)

        return {
            own: order(own, play.position(self.steps)) for own, play in self.replays.items() if own.name in forecasts
        }
