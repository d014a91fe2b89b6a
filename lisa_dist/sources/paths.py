"""What the path of a row's file tells: its name for messages, and its partition."""

import re

import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from lisa_dist.runtime.stores import spark_uri
from lisa_dist.sources.files import File, Partition

HOST = r"^[a-z0-9]+:(//[^/]*)?"


def as_spark_reports(uri: str) -> str:
    """The `plain_path` of that file. On Databricks, Spark does not see /dbfs in front of it."""
    return re.sub(HOST, "", spark_uri(uri))


def plain_path(encoded: Column) -> Column:
    """Spark's `_metadata.file_path` without scheme, host or escapes."""
    return F.url_decode(F.replace(F.regexp_replace(encoded, HOST, ""), F.lit("+"), F.lit("%2B")))


def file_name(encoded: Column, sibling: File) -> Column:
    """The name that `File.name` would have."""
    above = as_spark_reports(sibling.uri).removesuffix(sibling.name)
    return F.substr(plain_path(encoded), F.lit(len(above) + 1))


def with_partitions(frame: DataFrame, partitions: dict[str, Partition], names: list[str]) -> DataFrame:
    """Adds the values of each URI's partition as `p0`, `p1`, ... to a frame that has the column `path`."""
    if not names:
        return frame
    table = {"plain": pa.array([*map(as_spark_reports, partitions)], pa.string())}
    for index, name in enumerate(names):
        table[f"p{index}"] = pa.array([values.get(name) for values in partitions.values()], pa.string())
    lookup = frame.sparkSession.createDataFrame(pa.table(table))
    return frame.join(F.broadcast(lookup), plain_path(F.col("path")) == F.col("plain"), "left")
