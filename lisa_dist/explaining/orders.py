"""An order as rows of components, from the figures that were published with it."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from lisa_dist.explaining.published import Published, ids_of
from lisa_dist.lake.schemas import ADDED, INT, ORDER_FIGURES, REAL, added_columns, order_columns, period_type
from lisa_dist.lake.tables import DataFile, filled, read_file

COLUMNS = ["item", "component", "units", "detail"]
BESIDE = ["arrival", "lead_time", "stockout_risk", "supplied_by", "review", "next_order", "next_quantity"]


def stock_keys(published: Published) -> list[str] | None:
    """The keys that the vintage's stock is held by; None if it has no orders."""
    if not (files := published.files("orders")):
        return None
    columns, smallest = order_columns(published.data.keys), min(files, key=lambda file: file.rows)
    held = filled(read_file(published.publications.workspace / "orders", smallest), columns.values())
    return [key for key, name in columns.items() if name in held]


def explained_orders(published: Published, items: np.ndarray) -> tuple[pd.DataFrame, list[str]]:
    """COLUMNS and BESIDE; and the keys that stock is held by.

    An item's units add up to its shelf's order, which may be listed under another business unit.
    """
    if (keys := stock_keys(published)) is None:
        return pd.DataFrame(columns=[*COLUMNS, *BESIDE]), []
    shelves = items[:, [published.data.keys.index(key) for key in keys]]
    _, first, shelf = np.unique(ids_of(shelves), return_index=True, return_inverse=True)
    frame = of_shelves(published, published.files("orders"), keys, shelves[first]).rename(columns={"item": "shelf"})
    return pd.DataFrame({"item": np.arange(len(items)), "shelf": shelf}).merge(frame).drop(columns="shelf"), keys


def of_shelves(
    published: Published, files: Sequence[DataFile], keys: Sequence[str], shelves: np.ndarray
) -> pd.DataFrame:
    """The same, where `item` is a position among distinct shelves."""
    data = published.data
    held, added = [order_columns(data.keys)[key] for key in keys], added_columns(data.keys)
    period = period_type(data.freq)
    wanted = dict.fromkeys(ORDER_FIGURES, REAL) | {"arrival": period} | {added[name]: ADDED[name] for name in ADDED}
    orders = published.rows("orders", files, held, shelves, wanted).rename(
        columns={added[name]: name for name in ADDED}
    )
    wanted = {"step": INT, "period": period, "quantity": REAL}
    later = published.rows("planned_orders", published.files("planned_orders"), held, shelves, wanted)
    later = later[(later["step"] > 1) & (later["quantity"] > 0)].sort_values("step").drop_duplicates("item")
    orders = orders.merge(later.rename(columns={"period": "next_order", "quantity": "next_quantity"}), "left", "item")

    settings = published.settings.get("inventory", {})
    rows = [(order["item"], *part) for order in orders.to_dict("records") for part in _parts(order, settings)]
    return pd.DataFrame(rows, columns=COLUMNS).astype({"item": int}).merge(orders[["item", *BESIDE]], on="item")


def _parts(order: Mapping[str, Any], settings: Mapping[str, Any]) -> Iterator[tuple[str, float, str]]:
    point, safety, quantity = order["reorder_point"], order["safety_stock"], order["quantity"]
    buys = settings.get("supplied_by") and pd.isna(order["supplied_by"])
    until = "until the next order arrives" + ", with what any shelves that it supplies lack" * bool(buys)
    if safety > 0:
        yield "demand", point - safety, f"the mean {until}"
        yield "safety stock", safety, _aim(settings)
    elif point > 0:
        yield "demand", point, f"what is to be covered {until}; there is no safety stock"
    else:
        yield "demand", 0, "too little is expected to hold stock for, or it is no longer on sale by then"
    yield "on hand", 0 - order["on_hand"], ""
    yield "on order", 0 - order["on_order"], ""
    gap = point - order["on_hand"] - order["on_order"]
    if settings.get("unmet") == "lost" and (lost := min(order["expected_shortage"], gap)) > 0:
        gap -= lost
        yield "lost sales", -lost, "those expected before this order arrives need no replacing"
    if gap < 0:
        yield "surplus", -gap, "stock and receipts exceed the reorder point by this much"
    requested = quantity if pd.isna(order["requested"]) else order["requested"]
    if (rest := requested - max(gap, 0)) and abs(rest) > 1e-6 * point:
        yield "remainder", rest, _causes(rest, order, settings)
    if quantity != requested:
        limits = ["max_cover"] * ("max_cover" in settings) + ["the centre's shortage"] * pd.notna(order["supplied_by"])
        yield "limit", quantity - requested, " or ".join(limits)


def _aim(settings: Mapping[str, Any]) -> str:
    if "service_level" not in settings:
        return "by the costs of a shortage and of holding" * bool(settings)
    level = settings["service_level"]
    return (
        f"for the service level in {level!r}" if isinstance(level, str) else f"for a service level of {100 * level:g}%"
    )


def _causes(rest: float, order: Mapping[str, Any], settings: Mapping[str, Any]) -> str:
    """The order is chosen along paths, so the tables tell only what can have made it differ from the gap."""
    loses = settings.get("unmet") == "lost" and order["expected_shortage"] > 0
    by_lots = rest > 0 or "service_level" not in settings  # for a service level, they are only rounded up
    causes = {
        "less safety stock, since a surge before it arrives is lost": rest < 0 and loses,
        "the cost of leftovers": rest < 0 and "holding_cost" in settings,
        "receipts that come too late do not count": rest > 0 and order["on_order"] > 0,
        "the minimum quantity": by_lots and settings.get("min_quantity"),
        "whole packs" if "pack_size" in settings else "rounding": by_lots
        and ("pack_size" in settings or abs(rest) < 1),
    }
    possible = [cause for cause, applies in causes.items() if applies]
    return "may be: " + "; ".join(possible) if possible else ""
