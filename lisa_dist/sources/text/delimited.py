"""CSV and its relatives. Small files are read on the driver, large ones on the cluster."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import from_arrow_schema

from lisa_dist.config.sources import Source
from lisa_dist.sources.archives import members_among
from lisa_dist.sources.files import GZIP, File, each
from lisa_dist.sources.piece import Contents, Piece
from lisa_dist.sources.shape import Shape
from lisa_dist.sources.text import records
from lisa_dist.sources.text.dialect import Dialect, describe, sniff_all
from lisa_dist.sources.text.lines import can_split, read_lines

DRIVER_BYTES = 2**22
GZIP_RATIO = 8


def open_delimited(spark: SparkSession, files: list[File], source: Source, setting: str, shape: Shape) -> Contents:
    dialects = sniff_all(files, source, setting, shape)
    groups: dict[Dialect, dict[File, Dialect]] = defaultdict(dict)
    for file, dialect in zip(files, dialects, strict=True):
        groups[dialect][file] = dialect
    small = sum(each(_unpacked_size, files)) <= DRIVER_BYTES
    read = _on_driver if small else _on_cluster
    pieces = [replace(read(spark, own, setting), sheets=members_among(own)) for own in groups.values()]
    return Contents(pieces, describe(dialects))


def _unpacked_size(file: File) -> int:
    return file.size * (GZIP_RATIO if file.stored_head().startswith(GZIP) else 1)


def _on_driver(spark: SparkSession, files: dict[File, Dialect], setting: str) -> Piece:
    batches = [batch for file, dialect in files.items() for batch in records.batches(file, dialect, setting)]
    return _piece(files, spark.createDataFrame(pa.Table.from_batches(batches, _schema(files))))


def _on_cluster(spark: SparkSession, files: dict[File, Dialect], setting: str) -> Piece:
    by_file = partial(_one_task_per_file, spark, files, setting)
    first, dialect = next(iter(files.items()))
    if not all(each(lambda file: can_split(file, dialect), files)):
        return by_file()
    by_line = partial(read_lines, spark, files, setting)
    return Piece(first.name, list(dialect.header), by_line(), numbered=lambda: by_line(True), fallback=by_file)


def _one_task_per_file(spark: SparkSession, files: dict[File, Dialect], setting: str) -> Piece:
    """For files that cannot be cut at any line end, such as UTF-16 or ones with quoted line breaks."""
    work = list(files.items())

    def read(tasks: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for task in tasks:
            for index in task["id"].to_pylist():
                file, dialect = work[index]
                yield from records.batches(file, dialect, setting)

    tasks = spark.range(len(work), numPartitions=len(work))
    return _piece(files, tasks.mapInArrow(read, from_arrow_schema(_schema(files))))  # type: ignore[arg-type]


def _schema(files: dict[File, Dialect]) -> pa.Schema:
    return records.schema(len(next(iter(files.values())).header))


def _piece(files: dict[File, Dialect], frame: DataFrame) -> Piece:
    first, dialect = next(iter(files.items()))
    return Piece(first.name, list(dialect.header), frame.withColumn("blank", F.lit(False)))
