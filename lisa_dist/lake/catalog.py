"""Copies a published vintage into a catalog table, for those who query by name."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING

from lisa_dist.errors import LisaError
from lisa_dist.lake.commits import sql_predicate
from lisa_dist.lake.storage import Place, new_id
from lisa_dist.lake.tables import Table, Where, is_quantile
from lisa_dist.runtime.spark import complaint, has_delta, is_transient
from lisa_dist.runtime.stores import spark_uri

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, SparkSession


def read_delta(spark: SparkSession, place: Place) -> DataFrame:
    return spark.read.format("delta").load(spark_uri(place.uri))


def publish_to_catalog(spark: SparkSession, table: Table, where: Where, name: str) -> None:
    """One commit that replaces the same partitions. Only Spark writes this table, so it may map column names."""
    rows = read_delta(spark, table.place).where(sql_predicate(where))
    writer = rows.write.format("delta").mode("overwrite")
    if not spark.catalog.tableExists(name) and any(re.search(r"[ ,;{}()=\t\n]", column) for column in rows.columns):
        writer = writer.option("delta.columnMapping.mode", "name")
    writer = writer.option("replaceWhere", sql_predicate(where)).option("mergeSchema", True)
    writer.option("partitionOverwriteMode", "static").partitionBy(*table.partition_by).saveAsTable(name)


def require_catalog(spark: SparkSession) -> None:
    if is_transient(spark):
        raise LisaError(
            "publish.table needs a catalog that outlasts the run, and embedded Spark has none. "
            "Name one in runtime.spark, run on a platform's Spark, or remove publish.table."
        )
    if not has_delta(spark):
        raise LisaError("publish.table needs Spark with Delta. Set runtime.delta_jars.")


def in_sql(name: str) -> str:
    """A table's name with each part quoted. Delta's parser loses the parameters of `IDENTIFIER(:name)`."""
    parts = re.findall(r"`((?:[^`]|``)*)`|([^.`\s][^.`]*)", name)
    return ".".join(f"`{quoted or plain.rstrip()}`" for quoted, plain in parts)


def try_catalog_table(spark: SparkSession, table: Table, name: str) -> str:
    """Uses the rights that publishing needs, and changes nothing. Returns what it found."""
    try:
        if spark.catalog.tableExists(name):
            _require_same_layout(spark, table, name)
            spark.sql(f"DELETE FROM {in_sql(name)} WHERE false").collect()
            return f"{name} fits the forecasts, and may be changed"
        beside = f"{in_sql(name)[:-1]}_{new_id()[-8:]}`"
        spark.sql(f"CREATE TABLE {beside} (probe INT) USING delta").collect()
        spark.sql(f"DROP TABLE {beside}").collect()
    except LisaError:
        raise
    except Exception as error:  # its class depends on the catalog, and on Spark's client
        raise LisaError(
            f"publish.table: cannot write {name}. {complaint(error)} Name a table in a schema that exists, and grant "
            "USE CATALOG, USE SCHEMA, CREATE TABLE, SELECT and MODIFY."
        ) from None
    return f"{name} is not there yet, and may be created"


def _require_same_layout(spark: SparkSession, table: Table, name: str) -> None:
    described = spark.sql(f"DESCRIBE TABLE EXTENDED {in_sql(name)}").collect()
    if ("provider", "delta") not in {(str(row[0]).lower(), str(row[1]).lower()) for row in described}:
        raise LisaError(f"publish.table: {name} is not a Delta table. Name one that does not exist yet.")
    columns = spark.catalog.listColumns(name)
    ours = {column.casefold() for column in table.schema.names if not is_quantile(column)}
    if missing := ours - {column.name.casefold() for column in columns}:
        raise LisaError(
            f"publish.table: {name} has no column {min(missing)!r}, so it holds something else. "
            "Name a table that does not exist yet."
        )
    if {column.name for column in columns if column.isPartition} != set(table.partition_by):
        raise LisaError(
            f"publish.table: {name} is not partitioned by {' and '.join(table.partition_by)}. "
            "Name a table that does not exist yet."
        )
