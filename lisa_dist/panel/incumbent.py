"""The planning system's point forecasts, laid out for each backtest origin."""

from collections.abc import Sequence

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from lisa_dist.config import Config
from lisa_dist.errors import LisaError
from lisa_dist.panel.arrays import dense, entries
from lisa_dist.panel.identifying import identified
from lisa_dist.panel.spelling import Speller
from lisa_dist.panel.timeline import period_index
from lisa_dist.periods import Calendar
from lisa_dist.sources import Shape, column, open_source


def incumbent_frame(
    spark: SparkSession, config: Config, speller: Speller, calendar: Calendar, origins: Sequence[int]
) -> DataFrame:
    """As lake.schemas.COVARIATES, with the origin as the track. Of several forecasts for a period, the latest
    made up to the origin counts; the rows of one are summed."""
    source, data, horizon = config.backtest.incumbent, config.data, config.backtest.horizon
    assert source is not None
    table = open_source(spark, source, "backtest.incumbent", Shape.of_values(data, source.forecast))
    if source.origin is None and table.has("origin") and "origin" not in data.keys:
        raise LisaError(f"{table.name} has a column `origin`. Set backtest.incumbent.origin: origin to use it.")
    dates = [data.time_name, *filter(None, [source.origin])]
    kinds = {**dict.fromkeys(data.keys, "text"), **dict.fromkeys(dates, "time"), source.forecast: "number"}
    rows = identified(
        table.read(kinds, required=[*data.keys, *dates]),
        speller,
        data.keys,
        period=period_index(calendar, column(data.time_name)),
        made=column(source.origin) if source.origin else F.lit("1900-01-01").cast("timestamp"),
        value=column(source.forecast),
        track=F.explode(F.array(*map(F.lit, origins))),
    )
    rows = rows.withColumn("t", (F.col("period") - F.col("track") - 1).cast("int"))
    rows = rows.where(F.col("t").between(0, horizon - 1) & (period_index(calendar, F.col("made")) <= F.col("track")))
    summed = rows.groupBy("track", F.col("series_id").alias("owner"), "t", "made").agg(F.sum("value").alias("value"))
    latest = summed.groupBy("track", "owner", "t").agg(F.max_by("value", "made").cast("float").alias("value"))
    return (
        latest.groupBy("track", "owner")
        .agg(entries(value=F.col("value")).alias("entries"))
        .select(
            "track",
            F.lit("incumbent").alias("name"),
            "owner",
            dense(F.col("entries"), "value", horizon, F.lit(None).cast("float")).alias("values"),
            F.lit(None).cast("array<string>").alias("labels"),
        )
    )
