"""What has happened to the plan, as a document for a scheduler and as lines for a planner."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from lisa_dist.changes.findings import amount
from lisa_dist.changes.plans import Tallies
from lisa_dist.changes.tally import UNITS, VALUE, Tally
from lisa_dist.config import Config
from lisa_dist.errors import SHOWN

MOVERS, MOST_UNITS = 5, 100
PAIRS = {"forecast": ("old", "new"), "orders": ("ordered", "order")}
Document = dict[str, Any]


def summarise(tallies: Tallies, config: Config, origin: str, previous: str | None, shared: int) -> Document:
    """docs/monthly-cycle.md describes the fields. Changes are in value, unless no item has any."""
    whole, unit = tallies[()].total, config.data.business_unit
    measure = VALUE if whole[VALUE, "forecast"] or whole[VALUE, "old"] else UNITS
    compared = {"forecast": bool(previous and shared), "orders": bool(previous and whole[UNITS, "had line"])}

    def totals(own: pd.Series) -> Document:
        forecast = {UNITS: own[UNITS, "forecast"], VALUE: own[VALUE, "forecast"]}
        orders = {"lines": int(own[UNITS, "lines"]), UNITS: own[UNITS, "order"], VALUE: own[VALUE, "order"]}
        found = {"forecast": forecast, "orders": orders if config.inventory else None}
        return {name: part and part | _change(own[measure], name, compared[name]) for name, part in found.items()}

    by_unit = tallies[unit,].cases.nlargest(MOST_UNITS, [(measure, "forecast")]) if unit else pd.DataFrame()
    names = [name for name in PAIRS if compared[name] and (config.inventory or name == "forecast")]
    singles = [tallies[key,] for key in config.data.keys]
    return {
        "origin": origin,
        "previous": previous,
        "periods": config.forecast.horizon,
        "periods_compared": shared,
        **totals(whole),
        "units": {name: totals(own) for name, own in by_unit.iterrows()},
        "movers": [mover for name in names for tally in singles for mover in _movers(tally, name, measure)],
    }


def _change(values: pd.Series, name: str, compared: bool = True) -> Document:
    before, now = (float(values[figure]) if compared else None for figure in PAIRS[name])
    return {"before": before, "now": now, "change": now / before - 1 if before and now is not None else None}


def _movers(tally: Tally, name: str, measure: str) -> Iterator[Document]:
    cases, (before, now) = tally.cases[measure], PAIRS[name]
    moves = (cases[now] - cases[before]).abs().sort_index()
    for label in moves[moves > 1e-6 * cases[before].abs().max()].nlargest(MOVERS).index:
        yield {"of": name, "key": tally.level[0], "label": label, **_change(cases.loc[label], name)}


def lines(plan: Document, config: Config) -> Iterator[str]:
    noun, priced = config.data.freq.replace("_", " "), bool(config.data.price)

    def periods(count: int) -> str:
        return f"{count} {noun}{'s' * (count != 1)}"

    def size(part: Document) -> str:
        return f"{amount(part[UNITS])} units" + f" worth {amount(part[VALUE])}" * priced

    forecast, orders = plan["forecast"], plan["orders"]
    shared = periods(plan["periods_compared"])
    since = f"; {_percent(forecast)} on the vintage {plan['previous']}, over the {shared} that both have"
    yield f"forecast: {size(forecast)} in {periods(plan['periods'])}" + since * (forecast["before"] is not None)
    if orders:
        since = (
            "" if orders["before"] is None else f"; {_percent(orders)} on the last vintage's {amount(orders['before'])}"
        )
        yield f"orders: {size(orders)} in {orders['lines']:,} line{'s' * (orders['lines'] != 1)}{since}"
    if plan["previous"] is None:
        yield "There is no earlier vintage to compare with."
    for name in PAIRS:
        units = [
            (unit, own[name]) for unit, own in plan["units"].items() if own[name] and own[name]["before"] is not None
        ]
        groups = {config.data.business_unit: sorted(units, key=lambda pair: -abs(pair[1]["now"] - pair[1]["before"]))}
        groups = groups if len(units) > 1 else {}
        for key in config.data.keys:
            groups[key] = [(own["label"], own) for own in plan["movers"] if (own["of"], own["key"]) == (name, key)]
        for column, movers in groups.items():
            moves = (f"{label[:60]!r} {_difference(own)} ({_percent(own)})" for label, own in movers[:SHOWN])
            if movers:
                yield f"{name}, largest moves by {column}: {'; '.join(moves)}"


def _difference(part: Document) -> str:
    return f"{'+' * (part['now'] >= part['before'])}{amount(part['now'] - part['before'])}"


def _percent(part: Document) -> str:
    return f"{part['change']:+,.1%}" if part["change"] is not None else "from nothing" if part["now"] else "+0.0%"
