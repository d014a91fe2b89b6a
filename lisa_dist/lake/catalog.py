"""Copies a published vintage into a catalog table, for those who query by name."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING

from lisa_dist.errors import LisaError
from lisa_dist.lake.commits import read_files, sql_predicate
from lisa_dist.lake.tables import Table, Where, data_files, open_table
from lisa_dist.runtime.spark import has_delta

if TYPE_CHECKING:
    from pyspark.sql import SparkSession


def publish_to_catalog(spark: SparkSession, table: Table, where: Where, name: str) -> None:
    """One commit that replaces the same partitions. Only Spark writes this table, so it may map column names."""
    if not has_delta(spark):
        raise LisaError(
            f"The forecasts are in {table.place}, but publish.table needs Spark with Delta. Set runtime.delta_jars."
        )
    source = open_table(table.place)
    assert source is not None
    writer = read_files(spark, table, data_files(source, where)).write.format("delta").mode("overwrite")
    if not spark.catalog.tableExists(name) and any(
        re.search(r"[ ,;{}()=\t\n]", column) for column in table.schema.names
    ):
        writer = writer.option("delta.columnMapping.mode", "name")
    writer = writer.option("replaceWhere", sql_predicate(where)).option("mergeSchema", True)
    writer.partitionBy(*table.partition_by).saveAsTable(name)
