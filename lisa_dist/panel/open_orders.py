"""Reads `data.open_orders`. Nothing here depends on the origin, so one reading serves every backtest."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import pyarrow as pa
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import from_arrow_schema

from lisa_dist.config.data import Data
from lisa_dist.data.shard import NEVER
from lisa_dist.errors import LisaError
from lisa_dist.lake.commits import Committer, Trace
from lisa_dist.lake.open_orders import ARRAYS, OPEN_ORDERS, TABLE, Reading
from lisa_dist.lake.storage import Place
from lisa_dist.lake.tables import Table
from lisa_dist.panel.identifying import identified
from lisa_dist.panel.spelling import Speller
from lisa_dist.panel.summary import MAX_VALUE
from lisa_dist.panel.timeline import period_index
from lisa_dist.periods import Calendar
from lisa_dist.sources import Shape, column, open_source
from lisa_dist.sources import Table as Source

SETTING, QUANTITY, ITEMS_AT_ONCE = "data.open_orders", "quantity", 50_000
# Both are optional, so one under another title would pass unnoticed.
DATES = {"order_date": r"order(ed)?[ _-]?(date|on|at)", "cancel_date": r"cancel(l?ed|l?ation)?[ _-]?(date|on|at)"}


@dataclass(frozen=True)
class Draft:
    reading: Reading
    items: DataFrame

    def write(self, folder: Place, committer: Committer, trace: Trace, **stamp: str | None) -> int:
        reading = self.reading.model_copy(update=stamp).model_dump_json()
        rows = self.items.unionByName(self.items.sparkSession.range(1).select(), allowMissingColumns=True)
        rows = rows.sort("series_id").withColumn("reading", F.lit(reading))
        return committer.overwrite(Table(folder / TABLE, OPEN_ORDERS), rows, trace)


def draft_book(spark: SparkSession, data: Data, speller: Speller, calendar: Calendar) -> Draft:
    assert data.open_orders is not None
    table = open_source(spark, data.open_orders, SETTING, Shape.of_values(data, QUANTITY))
    dates = _date_columns(table, data)
    kinds = dict.fromkeys(data.keys, "text") | {data.time_name: "time", QUANTITY: "number"}
    required = [name for name in kinds if name != QUANTITY or not any(table.melts)]  # a grid is mostly empty
    result = table.read(kinds | dict.fromkeys(dates, "time"), required=required, max_rejected_share=None)

    def period(name: str) -> Column:
        return F.coalesce(period_index(calendar, column(name)), F.lit(NEVER)).cast("int")

    ordered, cancelled = (period(name) if name in dates else F.lit(NEVER) for name in DATES)
    values = {"due": period(data.time_name), "ordered": ordered, "cancelled": cancelled, "size": column(QUANTITY)}
    lines, size = identified(result, speller, data.keys, (), **values), F.col("size")
    last = F.max(F.when((F.col("ordered") < NEVER) & (size > 0), F.col("ordered")))
    tallies = F.count_if(size < 0), F.count_if(F.col("cancelled") < NEVER), F.max(size), last
    negative, withdrawn, largest, last_ordered = lines.agg(*tallies).collect()[0]
    if largest and largest > MAX_VALUE:
        raise LisaError(f"{SETTING} ({table.name}) has a quantity above {MAX_VALUE:g}. Correct it.")
    notes = [f"{table.name} has {negative:,} lines with a negative quantity, which are left out."] * bool(negative)
    description = f"{table.name}: {table.description}; {result.rows:,} lines, {withdrawn:,} of them cancelled"
    reading = Reading(description=description, notes=[*table.cautions, *notes], last_ordered=last_ordered)
    return Draft(reading, _by_item(lines.where(size > 0)))


@contextmanager
def beside_panel(items: DataFrame, panel: DataFrame, size: int) -> Iterator[tuple[pa.Table, Iterator[pa.RecordBatch]]]:
    """A sample of the items with their `target`; and all, slice by slice, with whether each is `known`."""
    items = items.join(panel.select("series_id", "target"), "series_id", "left").persist()
    try:
        count = 1 + items.count() // ITEMS_AT_ONCE
        marked = items.withColumn("known", F.col("target").isNotNull()).drop("target")
        slices = (marked.where(F.pmod("series_id", F.lit(count)) == index).toArrow() for index in range(count))
        sample = items.sort("series_id").limit(size).where("target IS NOT NULL").toArrow()
        yield sample, (batch for rows in slices for batch in rows.to_batches())
    finally:
        items.unpersist()


def _date_columns(table: Source, data: Data) -> list[str]:
    """Where the demand's own time column is called `order_date`, it says here too when a line is due."""
    taken = {name.casefold() for name in [*data.keys, *data.times]}
    for name, pattern in DATES.items():
        for title in table.columns if not table.has(name) else ():
            if title.casefold() not in taken and re.fullmatch(pattern, title.strip(), re.IGNORECASE):
                raise LisaError(
                    f"{SETTING} ({table.name}) has a column {title!r}. Rename it to {name!r}, or remove it."
                )
    return [name for name in DATES if table.has(name) and name not in taken]


def _by_item(lines: DataFrame) -> DataFrame:
    """As OPEN_ORDERS. Sums are rounded, so that their order cannot show."""
    sums = {
        "quantity": F.round(F.sum("size"), 9),
        "squares": F.sum(F.col("size") ** 2).cast("float"),
        "count": F.count("*"),
    }
    cells = lines.groupBy("series_id", "keys", "due", "ordered", "cancelled")
    items = cells.agg(*(value.alias(name) for name, value in sums.items())).groupBy("series_id", "keys")
    packed = items.agg(
        F.min("ordered").alias("first_ordered"), F.sort_array(F.collect_list(F.struct(*ARRAYS))).alias("cells")
    )
    columns = {name: F.col("cells")[name] for name in ARRAYS}
    fields = [field for field in from_arrow_schema(OPEN_ORDERS) if field.name != "reading"]
    return packed.select(*(columns.get(f.name, F.col(f.name)).cast(f.dataType).alias(f.name) for f in fields))
