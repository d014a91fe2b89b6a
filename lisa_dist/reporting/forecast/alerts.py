"""What a planner must look at. Each kind gives every item a value, 0 where there is nothing to see."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from lisa_dist.lake.schemas import ORDER_FIGURES
from lisa_dist.ordering.rules import window
from lisa_dist.reporting.forecast.vintage import Request, Vintage
from lisa_dist.reporting.words import amount

TITLES = {
    "changed": "Changed since the last vintage",
    "outside": "Actuals outside their band",
    "launch": "Launches",
    "shortage": "At risk of running out",
    "excess": "At risk of excess",
}
LARGE_CHANGE, TAIL, RISKY, SURPLUS = 0.1, 0.25, 0.25, 1.5


def alerts(vintage: Vintage, request: Request) -> dict[str, np.ndarray]:
    """The values by kind, and the figures that `reason` needs."""
    shard, past, rows = vintage.shard, request.past, np.arange(len(vintage.shard))
    mean, earlier = vintage.forecast[..., 0], vintage.previous[:, past:, 0]
    common = ~np.isnan(mean + earlier)
    was, now = (np.where(common, part, 0).sum(1) for part in (earlier, mean))

    actual = shard.actual(request.origin - past + 1, request.origin)
    low, high = np.full((2, *actual.shape), np.nan)
    if request.levels:  # to pass a level near the median is no news
        low = vintage.previous[:, :past, 1] if request.levels[0] <= TAIL else low
        high = vintage.previous[:, :past, -1] if request.levels[-1] >= 1 - TAIL else high
    beyond = np.nan_to_num(np.fmax(actual - high, low - actual)).clip(min=0)
    worst = beyond.argmax(1)

    origin = request.origin - shard.first
    begun = np.maximum(shard.start, shard.lifecycle.start) if shard.lifecycle else shard.start
    planned = shard.lifecycle.start if shard.lifecycle else np.full(len(shard), -1)
    new = (begun > max(origin - window(shard.calendar), 0)) & ((begun <= origin) | (planned > 0))

    orders = dict(zip(ORDER_FIGURES, np.nan_to_num(vintage.orders).T * vintage.leads, strict=True))
    position, point = orders["on_hand"] + orders["on_order"], orders["reorder_point"]
    units = {
        "changed": np.abs(now - was) * (np.abs(now - was) > LARGE_CHANGE * was),
        "outside": beyond[rows, worst],
        "launch": np.nansum(mean, 1) * new,
        "shortage": orders["expected_shortage"] * (orders["stockout_risk"] >= RISKY),
        "excess": (position - point) * (position > SURPLUS * point) * (orders["quantity"] == 0),
    }
    return {kind: values * shard.price for kind, values in units.items()} | {
        "was": was,
        "now": now,
        "common": common.sum(1),
        "missed_at": worst - past,
        "missed": np.stack([part[rows, worst] for part in (actual, low, high)], 1),
        "begins_at": np.where(shard.start <= origin, begun, planned) - origin - 1,
        "expected": np.nansum(mean, 1),
    }


def reason(kind: str, item: Mapping[str, Any], periods: str, step: Callable[[int], str], shelf: str = "") -> str:
    whose = f"all of {shelf}: " * bool(shelf)
    order, (actual, low, high) = dict(zip(ORDER_FIGURES, item["orders"], strict=True)), item["missed"]
    match kind:
        case "changed":
            share = f" ({item['now'] / item['was'] - 1:+.0%})" if item["was"] > 0 else ""
            return f"{amount(item['was'])} → {amount(item['now'])}{share} over {item['common']} {periods}"
        case "outside":
            side = f"at most {amount(high)}" if actual > high else f"at least {amount(low)}"
            return f"{amount(actual)} in {step(item['missed_at'])}, where {side} was likely"
        case "launch":
            when = "from" if item["begins_at"] >= 0 else "since"
            return f"{when} {step(item['begins_at'])}; {amount(item['expected'])} expected"
        case "shortage":
            short = amount(order["expected_shortage"])
            return f"{whose}{order['stockout_risk']:.0%} risk, {short} short before an order arrives"
        case _:
            there = amount(order["on_hand"] + order["on_order"])
            return f"{whose}{there} on hand or on order, where {amount(order['reorder_point'])} would do"
