"""Prices and promotions over the articles that compete in one place."""

from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from lisa_dist.config.data import Data
from lisa_dist.features.shard import UNIT
from lisa_dist.lake.manifest import TrackInfo
from lisa_dist.panel.arrays import identity
from lisa_dist.panel.inputs import Inputs


def sibling_columns(data: Data) -> list[str] | None:
    """What siblings agree in, besides their business unit. None if they are switched off or have nothing to show."""
    covariates = data.covariates
    if covariates.siblings is False or not (covariates.prices or covariates.known_real):
        return None
    named = covariates.siblings if isinstance(covariates.siblings, list) else covariates.static_categorical
    return [name for name in dict.fromkeys([*data.keys[1:], *named]) if name not in (data.keys[0], UNIT)]


def sibling_scope(inputs: Inputs) -> list[str]:
    return [UNIT, *(inputs.alias[name] for name in sibling_columns(inputs.data) or [])]


def sibling_changes(items: DataFrame, rows: DataFrame, info: TrackInfo, scope: list[str], inputs: Inputs) -> DataFrame:
    """Rows of `owner`, `t` and `value`, from a covariate's rows by owner: its mean departure within each group.

    A departure is from the constant that fills the gaps, or else from the owner's first value, and for a price it is
    in logs. So most are zero and need no row, and an article that joins its group does not move the mean.
    """
    prices, value = inputs.data.covariates.prices, F.col("value")
    cells = rows.select("owner", F.posexplode("values").alias("t", "value"))
    if prices and prices.column == info.name:
        value = F.when(value > 0, F.log(value))
    elif isinstance(info.fill, float):
        value = F.coalesce(value - F.lit(info.fill).cast("float"), F.lit(0.0))
    if (prices and prices.column == info.name) or not isinstance(info.fill, float):
        before = Window.partitionBy("owner").orderBy("t")
        value = F.last(value, ignorenulls=True).over(before) - F.first(value, ignorenulls=True).over(before)
    cells = cells.withColumn("value", value).where("value != 0")
    pairs = items.select(identity(*sibling_scope(inputs)).alias("group"), identity(*scope).alias("owner")).distinct()
    pairs = pairs.withColumn("size", F.count("*").over(Window.partitionBy("group"))).where("size > 1")
    means = pairs.join(cells, "owner").groupBy(F.col("group"), "t")
    # Rounded, so that the order of a sum cannot show.
    return means.agg(F.round(F.sum(F.col("value") / F.col("size")), 9).alias("value")).withColumnRenamed(
        "group", "owner"
    )
