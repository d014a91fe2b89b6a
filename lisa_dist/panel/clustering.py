"""Series that are worked on together are stored together, so that no part has to search the whole panel for them."""

from pyspark.sql import Column
from pyspark.sql import functions as F

from lisa_dist.config import Config
from lisa_dist.config.schema import FLOWS
from lisa_dist.panel.arrays import identity
from lisa_dist.panel.inputs import Inputs

LARGEST = 1_000  # series in a cluster, on average. With more, the parts would be uneven


def cluster_choices(config: Config) -> list[list[str]]:
    """The best first: an article's series also share their covariates."""
    together = config.network_keys if config.shares_stock else []
    together = config.model.group_by if config.model.kind in FLOWS else together
    return [own for own in ([name for name in together if name in config.data.keys[:1]], together) if own]


def cluster_of(columns: list[str], inputs: Inputs) -> Column:
    """From the keys as they are stored, which may be spelt otherwise than the sources' columns."""
    keys = inputs.data.keys
    values = (F.col("keys")[keys.index(name)] if name in keys else inputs.alias[name] for name in columns)
    return identity(*values) if columns else F.lit(None).cast("long")


def cluster_counts(config: Config, inputs: Inputs) -> dict[str, Column]:
    """Aggregates over a business unit's items, for `clustered_by`."""
    choices = enumerate(cluster_choices(config))
    return {f"clusters_{index}": F.approx_count_distinct(cluster_of(own, inputs), 0.2) for index, own in choices}


def clustered_by(config: Config, counts: dict[str, int]) -> list[str]:
    choices = enumerate(cluster_choices(config))
    return next((own for index, own in choices if counts["series"] <= LARGEST * counts[f"clusters_{index}"]), [])
