"""Why an order is so much, and when it arrives, from the rows that explain it."""

from collections.abc import Iterator, Mapping
from datetime import datetime
from itertools import groupby
from typing import Any

import pandas as pd

from lisa_dist.reporting.words import Steps, adds, amount

OF_AN_ORDER = {
    "lost sales": "Demand that is lost before the order arrives",
    "remainder": "Fitting the order to simulated demand and to the lot sizes",
    "limit": "A limit",
}


def order_sentences(rows: pd.DataFrame, steps: Steps) -> Iterator[tuple[int, list[str]]]:
    """With its item's number, for each order."""
    parts = zip(*(rows[name].tolist() for name in ("item", "component", "units", "detail")), strict=True)
    orders = {order["item"]: order for order in rows.drop_duplicates("item").to_dict("records")}
    for item, own in groupby(parts, lambda part: part[0]):
        _, names, *values = zip(*own, strict=True)
        units, details = (dict(zip(names, part, strict=True)) for part in values)
        yield item, [*_order(orders[item], units, details, steps)]


def _order(
    order: Mapping[Any, Any], parts: Mapping[str, float], details: Mapping[str, str], steps: Steps
) -> Iterator[str]:
    def step(period: datetime) -> int:
        return steps.calendar.index(period) - steps.origin

    quantity, safety = round(sum(parts.values()), 4) + 0, parts.get("safety stock", 0)
    need, source = parts["demand"] + safety, "" if pd.isna(order["supplied_by"]) else f" from {order['supplied_by']}"
    week = "the week of " * (steps.calendar.freq == "week")
    arrival = f"at the start of {week}{steps.label(step(order['arrival']))}"
    arrival += f", with a lead time of {steps.count(round(order['lead_time'], 1))}"
    if quantity:
        yield f"Order {quantity:,.10g} now{source}. It is there {arrival}."
    else:
        yield f"Order nothing now. An order{source} would be there {arrival}."
    if need:
        made_of = f": demand of {amount(parts['demand'])} and a safety stock of {amount(safety)}" * bool(safety)
        there = f"It has {amount(-parts['on hand'])} on hand and {amount(-parts['on order'])} on order"
        gap = need + parts["on hand"] + parts["on order"]
        rest = f"which is {amount(-gap)} more" if gap < 0 else f"which leaves {amount(gap)}"
        yield f"Until the next order arrives it needs {amount(need)}{made_of}. {there}, {rest}."
    for name in (name for name in OF_AN_ORDER if abs(parts.get(name, 0)) > min(0.5, 0.01 * need)):
        why = f" ({details[name]})" * (name != "lost sales" and bool(details[name]))
        yield f"{OF_AN_ORDER[name]} {adds(parts[name])}{why}."
    yield f"The chance of running out before an order placed now arrives is {order['stockout_risk']:.0%}."
    if pd.notna(order["next_order"]):
        yield f"The schedule next orders {order['next_quantity']:,.7g} {steps.at(step(order['next_order']))}."
    if pd.notna(order["review"]):
        yield f"A person should look first: {order['review']}."
