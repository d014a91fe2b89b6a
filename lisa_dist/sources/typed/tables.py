"""Delta tables by path, and tables of a catalog. Each is read at one version, however often Spark goes back to it."""

import json
import re
from contextlib import suppress
from posixpath import basename
from urllib.parse import unquote

import pyarrow as pa
from deltalake import DeltaTable
from deltalake.exceptions import DeltaError
from pyspark.errors import AnalysisException, PySparkException
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import from_arrow_schema

from lisa_dist.config.frames import STORED_NAMES
from lisa_dist.errors import LisaError, suggestion
from lisa_dist.runtime.spark import has_delta
from lisa_dist.runtime.stores import delta_options, spark_uri
from lisa_dist.sources.files import File, Partition, Place
from lisa_dist.sources.piece import Contents, Piece
from lisa_dist.sources.typed.parquet import read_parquet, typed_piece

# Features that leave the listed Parquet files saying what the table says.
PLAIN_FEATURES = {"timestampNtz", "v2Checkpoint", "vacuumProtocolCheck", "variantType"}


def open_catalog(spark: SparkSession, name: str, setting: str) -> Contents:
    if name in STORED_NAMES:
        raise LisaError(f"{setting} was a data frame when these settings were saved. Pass it again in `overrides`.")
    try:
        frame = spark.table(name)
        frame.schema  # noqa: B018  (Spark Connect looks the table up only now)
    except AnalysisException as error:
        raise LisaError(f"{setting}.table: cannot read {name}. {_cure(spark, name, error)}") from None
    version = None
    if has_delta(spark):
        with suppress(PySparkException):  # a view, or a table of another format
            newest = spark.sql(f"DESCRIBE HISTORY {name} LIMIT 1").collect()[0]["version"]
            frame, version = spark.read.option("versionAsOf", newest).table(name), newest
    return Contents([unnumbered(name, frame)], ["catalog table"], version)


def _cure(spark: SparkSession, name: str, error: AnalysisException) -> str:
    if error.getCondition() != "TABLE_OR_VIEW_NOT_FOUND":
        return f"{str(error).strip().splitlines()[0]} Write it as catalog.schema.name, and check your access."
    schema, _, table = name.rpartition(".")
    with suppress(AnalysisException):
        # Names only: `catalog.listTables` opens every table, and fails if any one cannot be described.
        listed = spark.sql(f"SHOW TABLES IN {schema}" if schema else "SHOW TABLES").collect()
        if others := [row["tableName"] for row in listed]:
            return f"It does not exist. {suggestion(table, others)}"
    return "It does not exist. Write it as catalog.schema.name, or use `path` for a file."


def open_delta(spark: SparkSession, uri: str, version: int, setting: str) -> Contents:
    if has_delta(spark):
        piece = unnumbered(
            basename(uri), spark.read.format("delta").option("versionAsOf", version).load(spark_uri(uri))
        )
    else:
        piece = read_listed_files(spark, Place(uri), version, setting)
    return Contents([piece], ["Delta"], version)


def read_listed_files(spark: SparkSession, place: Place, version: int, setting: str) -> Piece:
    """Reads a Delta table without the Delta jars, as the Parquet files that its log lists."""
    cure = "Give Spark the Delta jars (runtime.delta_jars), or export the table to Parquet."
    try:
        table = DeltaTable(place.uri, version=version, storage_options=delta_options(place.uri))
        if features := _features(table) - PLAIN_FEATURES:
            raise LisaError(f"{setting}: {place.name} uses {', '.join(sorted(features))}. {cure}")
        schema, listed = pa.schema(table.schema().to_arrow()), pa.table(table.get_add_actions(flatten=True))
    except DeltaError as error:
        raise LisaError(f"{setting}: {place.name} cannot be read ({error}). {cure}") from None
    if not listed.num_rows:
        return unnumbered(place.name, spark.createDataFrame([], from_arrow_schema(schema)))
    names = table.metadata().partition_columns
    values = {name: listed[f"partition.{name}"].cast(pa.string()).to_pylist() for name in names}
    files: dict[File, Partition] = {}
    for index, path in enumerate(map(unquote, listed["path"].to_pylist())):
        if re.match(r"\w+:/", path):
            raise LisaError(f"{setting}: {place.name} is a shallow clone. {cure}")
        file = File(place.filesystem, f"{place.path}/{path}", f"{place.uri}/{path}", f"{place.name}/{path}", 0)
        files[file] = {name: values[name][index] for name in names}
    types = {field["name"]: field["type"] for field in json.loads(table.schema().to_json())["fields"]}
    stored = [field for field in schema if field.name not in names]
    return read_parquet(spark, place.name, files, stored, {name: types[name] for name in names})


def _features(table: DeltaTable) -> set[str]:
    features = set(table.protocol().reader_features or []) - {"columnMapping"}
    mapped = table.metadata().configuration.get("delta.columnMapping.mode", "none") != "none"
    return features | {"columnMapping"} if mapped else features


def unnumbered(name: str, frame: DataFrame) -> Piece:
    """A table's rows have no order, so none has a number."""
    cells = frame.toDF(*(f"c{index}" for index in range(len(frame.columns))))
    located = cells.withColumns({"file": F.lit(name), "row": F.lit(None).cast("long")})
    return typed_piece(name, frame.columns, located)
