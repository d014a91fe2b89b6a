"""What a planner must look at. Each kind of case puts some units of an item or a shelf at stake, or none."""

from collections.abc import Iterator, Mapping
from types import SimpleNamespace

import numpy as np
import pandas as pd

from lisa_dist.data.shard import NEVER
from lisa_dist.ordering.rules import window
from lisa_dist.reporting.forecast.request import Request
from lisa_dist.reporting.forecast.vintage import Vintage
from lisa_dist.reporting.words import Steps, amount

OF_ITEMS = {"changed": "Changed", "outside": "Outside its band", "launch": "Launch"}
OF_SHELVES = {"shortage": "May run out", "excess": "Excess stock", "review": "Order to review"}
LARGE_CHANGE, TAIL, RISKY, SURPLUS = 0.1, 0.25, 0.25, 1.5


def of_items(vintage: Vintage, request: Request) -> dict[str, np.ndarray]:
    """The units at stake by kind, and the figures that `reason` needs."""
    shard, past, rows = vintage.shard, request.past, np.arange(len(vintage.shard))
    mean, earlier = vintage.forecast[..., 0], vintage.previous[:, past:, 0]
    common = ~np.isnan(mean + earlier)
    was, now = (np.where(common, part, 0).sum(1, dtype=np.float64) for part in (earlier, mean))

    actual = shard.actual(request.origin - past + 1, request.origin)
    low, high = np.full((2, *actual.shape), np.nan)
    if request.band:  # to pass a level near the median is no news
        low = vintage.previous[:, :past, 1] if request.band[0] <= TAIL else low
        high = vintage.previous[:, :past, -1] if request.band[-1] >= 1 - TAIL else high
    beyond = np.nan_to_num(np.fmax(actual - high, low - actual)).clip(min=0)
    worst = beyond.argmax(1)

    origin = request.origin - shard.first
    planned = shard.lifecycle.start if shard.lifecycle else np.full(len(shard), -NEVER)
    begun = np.where(shard.start <= origin, np.maximum(shard.start, planned), planned)
    expected = np.nansum(mean, 1, np.float64)
    return {
        "changed": np.abs(now - was) * (np.abs(now - was) > LARGE_CHANGE * was),
        "outside": beyond[rows, worst],
        "launch": expected * (begun > max(origin - window(shard.calendar), 0)),
        "was": was,
        "now": now,
        "common": common.sum(1),
        "missed_at": worst - past + 1,
        **{name: part[rows, worst] for name, part in {"actual": actual, "low": low, "high": high}.items()},
        "begins_at": begun - origin,
    }


def of_shelves(orders: pd.DataFrame) -> dict[str, np.ndarray]:
    """An item that ends before an order could arrive has no reorder point, but still sells some of its stock."""
    position, point, quantity = orders["on_hand"] + orders["on_order"], orders["reorder_point"], orders["quantity"]
    excess = np.minimum(position - point, orders["expected_excess"])
    units = {
        "shortage": orders["expected_shortage"] * (orders["stockout_risk"] >= RISKY),
        "excess": excess * (position > SURPLUS * (position - excess)) * (quantity == 0),
        "review": quantity.where(quantity > 0, (point - position).clip(lower=1)) * orders["review"].notna(),
    }
    return {kind: own.to_numpy(float) for kind, own in units.items()}


def listed(rows: Mapping[str, np.ndarray], kinds: Mapping[str, str], time: Steps) -> Iterator[tuple[str, int, str]]:
    """The kind, the row and the reason of each case."""
    plain = {name: values for name, values in rows.items() if values.ndim == 1}
    for kind in kinds:
        for row in np.flatnonzero(rows[kind] > 0).tolist():
            yield (
                kind,
                row,
                _reason(kind, SimpleNamespace(**{name: values[row] for name, values in plain.items()}), time),
            )


def _reason(kind: str, row: SimpleNamespace, time: Steps) -> str:
    match kind:
        case "changed":
            share = f" ({row.now / row.was - 1:+,.0%})" if row.was > 0 else ""
            return f"{amount(row.was)} → {amount(row.now)}{share} over {time.count(row.common)}"
        case "outside":
            side = f"at most {amount(row.high)}" if row.actual > row.high else f"at least {amount(row.low)}"
            return f"{amount(row.actual)} {time.at(row.missed_at)}, where {side} was likely"
        case "launch":
            when = "from" if row.begins_at > 0 else "since"
            return f"{when} {time.label(row.begins_at)}; {amount(row.launch)} expected"
        case "shortage":
            return f"{row.stockout_risk:.0%} risk, {amount(row.expected_shortage)} short before an order arrives"
        case "excess":
            there = row.on_hand + row.on_order
            return f"{amount(there)} on hand or on order, where {amount(round(there - row.excess, 2))} would do"
        case _:
            return f"order {row.quantity:,.7g}; {row.why}"
