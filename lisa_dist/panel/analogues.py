"""The histories that a new item can borrow: its predecessors', and its article's elsewhere.

They come from all series in the demand, so an item's forecast does not depend on which others are listed.
"""

from dataclasses import dataclass

from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from lisa_dist.panel.arrays import identity
from lisa_dist.panel.inputs import Inputs
from lisa_dist.panel.lifecycle import Lifecycle


@dataclass(frozen=True)
class Analogues:
    names: list[str]  # of fields of the shard's Lifecycle
    scope: list[str]  # the item columns that identify an owner
    cells: DataFrame  # `track` as a position in the names, `owner`, `t` and `value`


def analogue_histories(everything: DataFrame, lifecycle: Lifecycle, inputs: Inputs) -> list[Analogues]:
    article, *places = inputs.keys
    analogues = []
    if lifecycle.ancestors is not None:
        successors = everything.select(*inputs.keys).join(lifecycle.ancestors, lifecycle.scope)
        ancestors = lifecycle.ancestors.select(F.col("ancestor").alias(article))
        older = _on_sale(everything.join(ancestors, article, "semi"), inputs).withColumnRenamed(article, "ancestor")
        analogues.append(Analogues(["inherited"], inputs.keys, _inherited(successors, older, inputs.keys)))
    if places:
        by_article = _on_sale(everything, inputs).groupBy(identity(article).alias("owner"), "t")
        sums = by_article.agg(F.array(F.sum("value"), F.count("value").cast("double")).alias("both"))
        both = sums.select("owner", "t", F.posexplode("both").alias("track", "value"))
        analogues.append(Analogues(["article_sum", "article_count"], [article], both))
    return analogues


def _on_sale(series: DataFrame, inputs: Inputs) -> DataFrame:
    """Their known periods since the first sale, and within their lives."""
    sold, periods = series.where(F.col("start").isNotNull()), F.posexplode("target").alias("t", "value")
    cells = sold.select(*inputs.keys, F.greatest("start", "first_on_sale").alias("first"), "last_on_sale", periods)
    return cells.where(F.col("t").between(F.col("first"), F.coalesce("last_on_sale", "t"))).dropna(subset="value")


def _inherited(successors: DataFrame, older: DataFrame, keys: list[str]) -> DataFrame:
    """The nearest predecessor in each period. Where none ever sold, their means over the other places stand in."""
    places = F.explode(F.array(identity(*keys[1:]), *[F.lit(0)] * (len(keys) > 1))).alias("place")
    older = (
        older.select("ancestor", "t", "value", places)
        .groupBy("ancestor", "place", "t")
        .agg(F.avg("value").alias("value"))
    )
    found = successors.select(identity(*keys).alias("owner"), "ancestor", "depth", "share", places).join(
        older, ["ancestor", "place"]
    )
    here = F.col("place") != 0
    found = found.withColumn("wanted", here == F.bool_or(here).over(Window.partitionBy("owner"))).where("wanted")
    nearest = F.min_by(F.col("value") * F.col("share"), "depth").alias("value")
    return found.groupBy("owner", "t").agg(nearest).withColumn("track", F.lit(0))
