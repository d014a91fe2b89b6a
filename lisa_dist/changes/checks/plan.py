"""Judges how the plan has moved. It may by `gate.max_change`, beyond what the new actuals and the stock explain."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from lisa_dist.changes.findings import LOCAL, PLAN_CHECKS, Findings, amount, percent
from lisa_dist.changes.labels import describe
from lisa_dist.changes.plans import Tallies
from lisa_dist.changes.tally import MEASURES, UNITS, Tally
from lisa_dist.config import Config
from lisa_dist.errors import SHOWN, listed

SMALL_COUNT, HALF_THE_PLAN = 30, 0.5
PLAINER = 1.1  # so much more must a further label tell, to be named
Groups: TypeAlias = pd.DataFrame
"""The figures of one level's groups, in one measure."""


@dataclass(frozen=True)
class Rule:
    check: str
    excess: Callable[[Groups, float], pd.Series]  # how far each group is out of bounds, given `gate.max_change`
    base: tuple[str, ...]  # the largest of these totals is what that is a share of
    shown: tuple[str, str]
    what: str
    cure: str
    by_article: bool = True  # False where one article's large lot or forward buy would stop a run


class Case(NamedTuple):
    rule: Rule
    tally: Tally
    shares: pd.Series  # each group's excess over the whole plan, largest first
    large: bool


def _forecast(own: Groups, factor: float) -> pd.Series:
    """It may stay, move as the actuals have against it, or go to their level."""
    surprise = (own["sold alike"] / own["expected alike"]).fillna(1)
    new, old = own["new alike"], own["old alike"]
    explained = pd.concat([old, old * surprise, own["carried alike"] + old * (own["expected alike"] == 0)], axis=1)
    beyond = (new > factor * explained.max(axis=1)) | (new * factor < explained.min(axis=1))
    return (new - old).abs() * beyond


def _more(own: Groups, factor: float) -> pd.Series:
    """Than was ordered last time, and than has sold since."""
    usual = own[["ordered alike", "replaced alike"]].max(axis=1)
    return (own["order alike"] - usual) * (own["order alike"] > factor * usual)


def _stock_lost(own: Groups, factor: float) -> pd.Series:
    return _more(own, factor) * (own["stock alike"] * factor < own["least stock alike"])


def _stock_found(own: Groups, factor: float) -> pd.Series:
    usual = own["ordered alike"]
    fewer = (usual - own["order alike"]) * (own["order alike"] * factor < usual)
    return fewer * (own["stock alike"] > factor * own["most stock alike"])


def _terms(own: Groups, factor: float) -> pd.Series:
    growth = (own["rate alike"] / own["old rate alike"]).replace(np.inf, np.nan).fillna(1).clip(lower=1)
    raised = own["point alike"] > factor * growth * own["old point alike"]
    return _more(own, factor) * (raised | (own["order alike"] > 2 * factor * own["forecast"]))


_ORDERS, _USUAL = ("ordered alike", "order alike"), ("ordered alike", "replaced alike")
RULES = [
    Rule(
        "forecast_moved", _forecast, ("old alike",), ("old alike", "new alike"),
        "the forecast for the same periods has moved further than the new actuals explain",
        "Look at what else has changed: the model, its settings, or planned prices and promotions.",
    ),
    Rule(
        "orders_moved", lambda own, _: own["unordered"], ("forecast",), ("ordered", "order"),
        "items that are still forecast have lost their order lines",
        "inventory.stock probably lacks their rows, or spells them otherwise.",
    ),
    Rule(
        "orders_moved", _stock_lost, _USUAL, _ORDERS,
        "orders have risen, because more stock is gone than has sold",
        "Check that inventory.stock and its receipts are complete, and in the demand's unit of measure.",
    ),
    Rule(
        "orders_moved", _stock_found, _USUAL, _ORDERS,
        "orders have fallen, because more stock has come than was ordered",
        "Check that inventory.stock and its receipts are in the demand's unit of measure, and count nothing twice.",
        by_article=False,
    ),
    Rule(
        "orders_moved", _terms, _USUAL, _ORDERS,
        "orders have risen further than demand and stock explain",
        "Look at the lead times, costs, service levels, minimum quantities and pack sizes.",
        by_article=False,
    ),
]  # fmt: skip


def judge(tallies: Tallies, config: Config, vintage: str, counts: bool) -> Findings:
    """Each check speaks once, of the level that tells most."""
    found = Findings()
    for check in PLAN_CHECKS:
        rules = [rule for rule in RULES if rule.check == check and (config.inventory or check != "orders_moved")]
        cases = [case for rule in rules for case in _cases(rule, tallies, config, SMALL_COUNT * counts)]
        if cases:
            case = max(cases, key=lambda case: (case.large, _telling(case)))
            found.add(
                check, f"Since the vintage {vintage}, {case.rule.what}: {_named(case)}. {case.rule.cure}", case.large
            )
    return found


def _cases(rule: Rule, tallies: Tallies, config: Config, least: float) -> Iterator[Case]:
    for tally in tallies.values():
        excess = {own: rule.excess(tally.cases[own], config.gate.max_change) for own in MEASURES}
        wholes = {own: max(tally.total[own, name] for name in rule.base) or np.inf for own in MEASURES}
        shares = pd.concat([excess[own] / wholes[own] for own in MEASURES], axis=1).max(axis=1)
        shares = shares[(shares >= LOCAL * config.gate.max_share) & (excess[UNITS] >= least)]
        if len(shares):
            lenient = not rule.by_article and set(config.data.keys[:1]) & set(tally.level)
            large = shares.max() >= max(config.gate.max_share, HALF_THE_PLAN if lenient else 0)
            yield Case(rule, tally, shares.sort_values(ascending=False), large)


def _telling(case: Case) -> float:
    """High where a few groups hold most of the excess, and have moved most for their size."""
    rule, tally, shares, _ = case
    before, after = (tally.cases[UNITS, name][shares.index[:SHOWN]] for name in rule.shown)
    moved = ((after - before).abs() / np.maximum(before, after)).fillna(0)
    return float((shares[:SHOWN] * moved).sum()) * PLAINER ** -(len(tally.level) + len(moved))


def _named(case: Case) -> str:
    rule, tally, shares, _ = case
    before, after = (tally.cases[UNITS, name] for name in rule.shown)
    cases = (
        f"{describe(tally.level, label)}, from {amount(before[label])} to {amount(after[label])} units "
        f"({percent(share)} of the plan)"
        for label, share in shares.items()
    )
    return listed(cases, len(shares))
