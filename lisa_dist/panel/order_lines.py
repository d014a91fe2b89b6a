"""Counts past purchase orders by how many periods they took."""

from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

from lisa_dist.config.inventory import OrderLines
from lisa_dist.config.schema import MAX_HORIZON
from lisa_dist.errors import LisaError
from lisa_dist.lake.stock import SEPARATOR
from lisa_dist.panel.identifying import identified
from lisa_dist.panel.spelling import Speller
from lisa_dist.panel.timeline import period_index
from lisa_dist.periods import Calendar
from lisa_dist.sources import Shape, column, open_source


def count_lines(
    spark: SparkSession,
    source: OrderLines,
    speller: Speller,
    calendar: Calendar,
    origin: int,
    said: list[str],
    zone: str | None,
) -> DataFrame:
    """As lake.schemas.ORDER_LINES, from what was known at the origin's end."""
    table = open_source(spark, source, "inventory.lead_time", Shape(zone=zone))
    kinds = dict.fromkeys(source.by, "text") | dict.fromkeys([source.order_date, source.delivered_date], "time")
    result = table.read(kinds, max_rejected_share=None)
    dates = {"ordered": column(source.order_date), "delivered": column(source.delivered_date)}
    ordered, delivered, now = F.col("ordered"), F.col("delivered"), F.lit(calendar.label(origin + 1)).cast("timestamp")
    labels = (F.coalesce(F.col("labels")[index], F.lit("")) for index in range(len(source.by)))
    lines = identified(result, speller, (), source.by, **dates).select(
        (F.concat_ws(SEPARATOR, *labels) if source.by else F.lit("")).alias("group"),
        F.ceil(_periods(calendar, ordered, delivered)).alias("took"),
        F.floor(_periods(calendar, ordered, now)).alias("age"),
        F.coalesce(ordered < now, F.lit(False)).alias("placed"),
        F.coalesce(ordered.isNull() | (delivered < ordered), F.lit(False)).alias("flawed"),
    )
    usable, arrived = F.col("placed") & ~F.col("flawed"), F.coalesce(F.col("took") <= F.col("age"), F.lit(False))
    tallies = (F.count_if(usable & arrived), F.count_if(usable & ~arrived), F.count_if("flawed"))
    done, waiting, flawed = lines.agg(*tallies).collect()[0]
    if not done:
        raise LisaError(
            f"inventory.lead_time ({table.name}) has no line that was ordered and delivered by the end of "
            f"{calendar.label(origin)}. Check its dates, or give the lead time as a number."
        )
    said.append(
        f"{table.name}: {table.description}; {done:,} lines delivered and {waiting:,} open by "
        f"{calendar.label(origin)}; {flawed:,} left out, without an order date or delivered before it"
    )
    periods = F.least(F.when(arrived, F.col("took")).otherwise(F.col("age")), F.lit(MAX_HORIZON)).cast("int")
    own_and_all = F.explode(F.array("group", F.lit(None).cast("string")))
    lines = lines.where(usable).select(own_and_all.alias("group"), periods.alias("periods"), arrived.alias("done"))
    return lines.groupBy("group", "periods").agg(
        F.count_if("done").alias("arrived"), F.count_if(~F.col("done")).alias("waiting")
    )


def _periods(calendar: Calendar, start: Column, end: Column) -> Column:
    if calendar.freq in ("month", "quarter"):
        return F.months_between(F.to_date(end), F.to_date(start)) / (3 if calendar.freq == "quarter" else 1)
    if calendar.freq == "week":
        return F.datediff(end, start) / 7
    return period_index(calendar, end) - period_index(calendar, start)
