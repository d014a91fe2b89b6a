"""Series that are worked on together are stored together, so that no part has to search the whole panel for them."""

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from lisa_dist.config import Config
from lisa_dist.config.schema import FLOWS
from lisa_dist.data.shard import UNIT
from lisa_dist.panel.arrays import identity
from lisa_dist.panel.inputs import Inputs

LARGEST = 1_000  # series in a cluster, on average. With more, the parts would be uneven
ROUGHLY = 0.2  # the error that a count may have


def cluster_choices(config: Config) -> list[list[str]]:
    """The best first: an article's series also share their covariates."""
    keys, together = config.data.keys, config.network_keys if config.shares_stock else []
    together = config.model.group_by if config.model.kind in FLOWS else together
    together = together or keys * bool(_rolled_up(config))
    return [own for own in ([name for name in together if name in keys[:1]], together) if own]


def _rolled_up(config: Config) -> list[str]:
    return list(dict.fromkeys(name for columns in config.scenarios.rollups for name in columns if name != UNIT))


def _hash_of(columns: list[str], inputs: Inputs) -> Column:
    """From the keys as they are stored, which may be spelt otherwise than the sources' columns."""
    keys = inputs.data.keys
    return identity(*(F.col("keys")[keys.index(name)] if name in keys else inputs.alias[name] for name in columns))


def cluster_counts(config: Config, inputs: Inputs) -> dict[str, Column]:
    """Aggregates over a business unit's items, for `clustered_by` and `rollup_order`."""
    counted = {f"clusters_{index}": own for index, own in enumerate(cluster_choices(config))}
    counted |= {f"groups_{index}": [name] for index, name in enumerate(_rolled_up(config))}
    return {name: F.approx_count_distinct(_hash_of(own, inputs), ROUGHLY) for name, own in counted.items()}


def clustered_by(config: Config, counts: dict[str, int]) -> list[str]:
    choices = enumerate(cluster_choices(config))
    return next((own for index, own in choices if counts["series"] <= LARGEST * counts[f"clusters_{index}"]), [])


def rollup_order(config: Config, counts: dict[str, int]) -> list[str]:
    """The roll-ups' columns from the coarsest to the finest, so that every level of a hierarchy stays together."""
    names = _rolled_up(config)
    return sorted(names, key=lambda name: counts[f"groups_{names.index(name)}"])


def with_clusters(items: DataFrame, columns: list[str], order: list[str], inputs: Inputs) -> DataFrame:
    """Adds `cluster`, which parts are equal ranges of. It is a hash, or else the place in a unit that is in `order`.

    By a hash, every part would hold a little of most roll-up groups, and have to stage them all.
    """
    if not columns or not order:
        return items.withColumn("cluster", _hash_of(columns, inputs) if columns else F.lit(None).cast("long"))
    items, levels = items.withColumn("member", _hash_of(columns, inputs)), [_hash_of([own], inputs) for own in order]
    # A column that differs within a cluster, as a region does within an article, has no say in its place.
    shared = [F.when(F.min(own) == F.max(own), F.min(own)) for own in levels]
    clusters = items.groupBy(UNIT, "member").agg(F.count("*").alias("size"), F.array(*shared).alias("levels"))
    unit = Window.partitionBy(UNIT)
    middle = F.sum("size").over(unit.orderBy("levels", "member")) - F.col("size") / 2
    place = ((middle / F.sum("size").over(unit) - 0.5) * 2.0**64).cast("long")
    return items.join(clusters.select(UNIT, "member", place.alias("cluster")), [UNIT, "member"])
