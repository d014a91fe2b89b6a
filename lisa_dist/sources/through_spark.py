"""Sources that Spark may read and pyarrow may not, such as Unity Catalog's external locations."""

import re
from contextlib import suppress
from dataclasses import dataclass, field
from posixpath import basename

import pyarrow as pa
from pyspark.errors import PySparkException
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.pandas.types import to_arrow_schema

from lisa_dist.errors import LisaError
from lisa_dist.runtime.spark import has_delta
from lisa_dist.runtime.stores import spark_pattern, spark_uri
from lisa_dist.sources.files import File, is_data, partition_of
from lisa_dist.sources.paths import HOST
from lisa_dist.sources.piece import Contents
from lisa_dist.sources.typed.parquet import read_parquet

MOST_BYTES = 2**28  # that are fetched to the driver


@dataclass(frozen=True)
class Fetched(File):
    content: bytes = field(default=b"", compare=False, repr=False)

    def stored(self) -> pa.NativeFile:
        return pa.BufferReader(self.content)


def delta_version(spark: SparkSession, uri: str) -> int | None:
    """By its log: read as plain Parquet, a table would give its deleted rows too."""
    if has_delta(spark):
        name = spark_uri(uri).replace("`", "``")
        with suppress(PySparkException):
            return spark.sql(f"DESCRIBE HISTORY delta.`{name}` LIMIT 1").collect()[0]["version"]
    try:
        log = spark.read.format("binaryFile").load(f"{spark_pattern(uri)}/_delta_log/*.json").select("path").take(1)
    except PySparkException:  # no table; if it is no place either, listing it says so
        return None
    if log:
        raise LisaError(
            f"{uri} is a Delta table that Spark cannot open as one. Give Spark the Delta jars and the right to read "
            "the table's history, or name it as a catalog table."
        )
    return None


def _binary(spark: SparkSession, *uris: str) -> DataFrame:
    return spark.read.format("binaryFile").option("recursiveFileLookup", True).load([*map(spark_pattern, uris)])


def _below(uri: str, path: str) -> str:
    return re.sub(HOST, "", path).removeprefix(re.sub(HOST, "", uri))


def list_files(spark: SparkSession, uri: str, setting: str) -> list[File]:
    sizes = {_below(uri, path): size for path, size in _binary(spark, uri).select("path", "length").collect()}
    files = [
        File(None, below, uri + below, basename(uri) + below, size)
        for below, size in sorted(sizes.items())
        if size and (not below or is_data(below))
    ]
    if not files:
        raise LisaError(f"{setting}.path: {uri} holds no data. Export it again, or correct the path.")
    return files


def is_large(files: list[File]) -> bool:
    return sum(file.size for file in files) > MOST_BYTES


def fetch(spark: SparkSession, uri: str, files: list[File]) -> list[File]:
    rows = _binary(spark, *(file.uri for file in files)).select("path", "content").collect()
    contents = {_below(uri, path): bytes(content) for path, content in rows}
    return [Fetched(None, file.path, file.uri, file.name, file.size, contents[file.path]) for file in files]


def open_large(spark: SparkSession, uri: str, files: list[File], setting: str) -> Contents:
    """Only Parquet can be read without a look at its bytes."""
    if not all(file.name.lower().endswith((".parquet", ".parq", ".pq")) for file in files):
        raise LisaError(
            f"{setting}.path: only Spark may read {uri}, and it is over {MOST_BYTES >> 20} MB and not Parquet. "
            "Name it by a Volume's path or as a catalog table, or put credentials for it in the environment."
        )
    reader = spark.read.option("mergeSchema", True).option("recursiveFileLookup", True)
    stored = to_arrow_schema(reader.parquet(*(spark_pattern(file.uri) for file in files)).schema)
    partitions = {file: partition_of(file) for file in files}
    names = {name: "string" for values in partitions.values() for name in values if name not in stored.names}
    return Contents([read_parquet(spark, basename(uri), partitions, list(stored), names)], ["Parquet"])
