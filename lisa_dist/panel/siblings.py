"""Prices and promotions over the articles that compete in one place."""

from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from lisa_dist.config.data import Data
from lisa_dist.data.shard import UNIT
from lisa_dist.lake.manifest import TrackInfo
from lisa_dist.panel.arrays import identity
from lisa_dist.panel.inputs import Inputs


def sibling_columns(data: Data) -> list[str]:
    """What siblings agree in, besides their business unit."""
    covariates = data.covariates
    named = covariates.siblings if isinstance(covariates.siblings, list) else covariates.static_categorical
    return [name for name in dict.fromkeys([*data.keys[1:], *named]) if name not in (*data.keys[:1], UNIT)]


def sibling_scope(inputs: Inputs) -> list[str]:
    return [UNIT, *(inputs.alias[name] for name in sibling_columns(inputs.data))]


def sibling_changes(
    items: DataFrame, rows: DataFrame, tracks: dict[int, TrackInfo], scope: list[str], inputs: Inputs, length: int
) -> DataFrame:
    """From one source's rows by track and owner: each group's mean departure, by `track` from 0, `owner` and `t`.

    A departure is from the constant that fills the gaps, or else from the owner's first value, and for a price it is
    in logs. So most are zero and need no row, and an article that joins its group does not move the mean.
    """
    prices, value = inputs.data.covariates.prices, F.col("value")
    before = Window.partitionBy("owner", "track").orderBy("t")
    departure = F.lit(None)
    for position, info in enumerate(tracks.values()):
        is_price = prices is not None and prices.column == info.name
        own = F.when(value > 0, F.log(value)) if is_price else value
        if isinstance(info.fill, float) and not is_price:
            if info.with_sales:  # as for the series' own track, a period without a sale must not show
                own = F.when(F.col("t") < length, F.last(own, ignorenulls=True).over(before)).otherwise(own)
            own = own - F.lit(info.fill).cast("float")
        else:
            own = F.last(own, ignorenulls=True).over(before) - F.first(own, ignorenulls=True).over(before)
        departure = F.when(F.col("track") == position, own).otherwise(departure)
    place = F.array_position(F.array(*map(F.lit, tracks)), F.col("track")).cast("int") - 1
    cells = rows.select("owner", place.alias("track"), "values").where("track >= 0")
    cells = cells.select("owner", "track", F.posexplode("values").alias("t", "value"))
    cells = cells.withColumn("value", departure).where("value != 0")

    pairs = items.select(identity(*sibling_scope(inputs)).alias("group"), identity(*scope).alias("owner")).distinct()
    pairs = pairs.withColumn("size", F.count("*").over(Window.partitionBy("group"))).where("size > 1")
    # Rounded, so that the order of a sum cannot show.
    mean = F.round(F.sum(value / F.col("size")), 9).alias("value")
    return pairs.join(cells, "owner").groupBy("track", "group", "t").agg(mean).withColumnRenamed("group", "owner")
