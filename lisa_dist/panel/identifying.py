"""Rows of a source that is read after the panel, under the panel's ids."""

from collections.abc import Sequence

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from lisa_dist.panel.arrays import series_id
from lisa_dist.panel.spelling import WRITTEN, Speller
from lisa_dist.sources import Result, column


def identified(
    result: Result, speller: Speller, keys: Sequence[str], labels: Sequence[str] = (), **values: Column
) -> DataFrame:
    """`series_id`, the arrays `keys` and `labels`, WRITTEN and the values."""
    names = {f"c{index}": name for index, name in enumerate([*keys, *labels])}
    texts = {alias: column(name) for alias, name in names.items()}
    own, others = [*names][: len(keys)], [*names][len(keys) :]
    rows = result.frame.select(*(value.alias(name) for name, value in (texts | values).items()))
    rows = rows.withColumn(WRITTEN, F.array(*own).cast("array<string>"))
    rows, _ = speller.respell(rows, names, [alias for alias, name in names.items() if name in result.unusual])
    rows = speller.with_keys(rows, own) if keys else rows.withColumn("keys", F.col(WRITTEN))
    labelled = F.array(*others).cast("array<string>").alias("labels")
    return rows.select(series_id(len(keys)).alias("series_id"), "keys", labelled, WRITTEN, *values)
