"""Order lines as a supplier's delivery performance: the share that arrived in the due period, complete."""

from collections.abc import Collection
from typing import Literal

from pyspark.sql import Column
from pyspark.sql import functions as F

from lisa_dist.config.data import Data
from lisa_dist.errors import LisaError
from lisa_dist.sources import column

DELIVERED, COMPLETE = "delivered", "complete"
DERIVED = {"mean_lead_time": "order_date", "mean_demand": "ordered_quantity"}  # and the setting that each needs


def kinds(data: Data) -> dict[str, Literal["text", "number", "time"]]:
    lines = data.deliveries
    assert lines is not None
    dates, quantities = (lines.delivered_date, lines.order_date), (lines.ordered_quantity, lines.delivered_quantity)
    return {**dict.fromkeys(filter(None, dates), "time"), **dict.fromkeys(filter(None, quantities), "number")}


def line_columns(data: Data) -> dict[str, Column]:
    lines = data.deliveries
    assert lines is not None
    complete = F.lit(True)
    if lines.ordered_quantity and lines.delivered_quantity:
        # Where a line gives no quantity, its date alone decides.
        complete = F.coalesce(column(lines.delivered_quantity) == column(lines.ordered_quantity), complete)
    return {DELIVERED: column(lines.delivered_date), COMPLETE: complete}


def derived_columns(data: Data, wanted: Collection[str]) -> dict[str, Column]:
    """Per line; the panel averages them over the lines due in a period."""
    derived, due = {}, column(data.time_name)
    for name, setting in DERIVED.items():
        if name in wanted:
            if not (source := getattr(data.deliveries, setting)):
                raise LisaError(f"The covariate {name!r} is computed from data.deliveries.{setting}. Set that too.")
            value = F.datediff(due, column(source)) if name == "mean_lead_time" else column(source)
            derived[name] = value.cast("double")
    return derived


def on_time(due_period: Column, delivered_period: Column) -> Column:
    """1 or 0. A line that is early, late, short or still open is a miss."""
    return F.when((delivered_period == due_period) & F.col(COMPLETE), 1.0).otherwise(0.0)
