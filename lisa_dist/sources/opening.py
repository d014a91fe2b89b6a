"""From a source's settings to the reader of its format."""

from posixpath import basename

import pyarrow as pa
from py4j.protocol import Py4JJavaError
from pyspark.errors import PySparkException
from pyspark.sql import SparkSession

from lisa_dist.config.sources import Source
from lisa_dist.errors import LisaError
from lisa_dist.runtime.spark import complaint
from lisa_dist.sources import through_spark
from lisa_dist.sources.archives import require_one_layout, unpacked
from lisa_dist.sources.files import File, Place, format_of, unreadable
from lisa_dist.sources.piece import Contents
from lisa_dist.sources.shape import Shape
from lisa_dist.sources.table import Table
from lisa_dist.sources.text.delimited import open_delimited
from lisa_dist.sources.typed.frames import open_frame
from lisa_dist.sources.typed.parquet import open_parquet
from lisa_dist.sources.typed.tables import open_catalog, open_delta
from lisa_dist.sources.workbooks.excel import open_excel

SPARK_ERRORS = (PySparkException, Py4JJavaError)


def open_source(spark: SparkSession, source: Source, setting: str, shape: Shape = Shape()) -> Table:
    """Finds the format and the header."""
    if frame := source.frame:
        return Table(f"{frame.library} frame", open_frame(spark, frame, setting, shape), source, setting, shape)
    if source.path is None:
        name = str(source.table)
        return Table(name, open_catalog(spark, name, setting), source, setting, shape)
    try:
        contents = _open_path(spark, source.path, source, setting, shape)
    except (OSError, pa.ArrowException) as error:
        raise unreadable(source.path, setting, error) from None
    except SPARK_ERRORS as error:
        raise LisaError(
            f"{setting}.path: Python reads {source.path}, but Spark does not. {complaint(error)} "
            "Spark's driver and executors need the same path and the same access."
        ) from None
    return Table(basename(source.path), contents, source, setting, shape)


def _open_path(spark: SparkSession, uri: str, source: Source, setting: str, shape: Shape) -> Contents:
    try:
        place = Place(uri)
        place.require(setting)
    except (OSError, pa.ArrowException) as refusal:
        if "://" not in uri:
            raise
        try:
            contents = _open_by_spark(spark, uri, source, setting, shape)
        except SPARK_ERRORS as error:
            raise LisaError(
                f"{setting}.path: cannot read {uri}. pyarrow says: {refusal}. Spark says: {complaint(error)} "
                "Check the path, and the credentials in the environment."
            ) from None
        contents.notes.append("through Spark alone")
        return contents
    if (version := place.delta_version()) is not None:
        return open_delta(spark, uri, version, setting)
    return _open_files(spark, place.files(setting), source, setting, shape)


def _open_by_spark(spark: SparkSession, uri: str, source: Source, setting: str, shape: Shape) -> Contents:
    if (version := through_spark.delta_version(spark, uri)) is not None:
        return open_delta(spark, uri, version, setting)
    files = through_spark.list_files(spark, uri, setting)
    if through_spark.is_large(files):
        return through_spark.open_large(spark, uri, files, setting)
    return _open_files(spark, through_spark.fetch(spark, uri, files), source, setting, shape)


def _open_files(spark: SparkSession, files: list[File], source: Source, setting: str, shape: Shape) -> Contents:
    match format_of(files := unpacked(files, setting), setting):
        case "parquet":
            contents = open_parquet(spark, files, own_clock=not shape.zone)
        case "excel":
            contents = open_excel(spark, files, source, setting, shape)
        case _:
            contents = open_delimited(spark, files, source, setting, shape)
    if len(files) > 1:
        require_one_layout(files, contents.pieces, setting)
        contents.notes.insert(1, f"{len(files):,} files")
    return contents
