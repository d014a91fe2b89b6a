"""The histories that a new item can borrow: its predecessors', and its article's elsewhere."""

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from lisa_dist.panel.arrays import identity
from lisa_dist.panel.inputs import Inputs
from lisa_dist.panel.items import demand_array
from lisa_dist.panel.lifecycle import Lifecycle
from lisa_dist.panel.timeline import Timeline


def lent_histories(
    everything: DataFrame, lifecycle: Lifecycle, inputs: Inputs, timeline: Timeline
) -> dict[str, tuple[list[str], DataFrame]]:
    """By the name of a field of the shard's Lifecycle: the owner's columns, and rows of `owner`, `t` and `value`.

    They come from all series in the demand, so an item's forecast does not depend on which others are listed.
    """
    article, *places = inputs.keys
    periods = F.posexplode(demand_array(inputs, timeline)).alias("t", "value")
    cells = everything.where(F.col("start").isNotNull()).select(
        *inputs.keys, "start", "first_on_sale", "last_on_sale", periods
    )
    selling = F.col("t").between(F.greatest("start", "first_on_sale"), F.coalesce("last_on_sale", F.col("t")))
    cells = cells.where(selling & F.col("value").isNotNull()).select(*inputs.keys, "t", "value")

    lent = {}
    if lifecycle.ancestors is not None:
        heirs = everything.select(*inputs.keys).join(lifecycle.ancestors, lifecycle.scope)
        older = cells.withColumnRenamed(article, "ancestor")
        found = heirs.join(older, ["ancestor", *places])
        if places:  # where no predecessor ever sold, its mean over the other places stands in
            means = older.groupBy("ancestor", "t").agg(F.avg("value").alias("value"))
            strangers = heirs.join(found.select(*inputs.keys).distinct(), inputs.keys, "anti")
            found = found.unionByName(strangers.join(means, "ancestor"))
        nearest = F.min_by(F.col("value") * F.col("share"), "depth").alias("value")
        lent["inherited"] = inputs.keys, found.groupBy(identity(*inputs.keys).alias("owner"), "t").agg(nearest)
    if places:
        by_article = cells.groupBy(identity(article).alias("owner"), "t")
        lent["article_sum"] = [article], by_article.agg(F.sum("value").alias("value"))
        lent["article_count"] = [article], by_article.agg(F.count("value").alias("value"))
    return lent
