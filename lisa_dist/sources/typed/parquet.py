"""Parquet files. Their footers give the schema, since Spark's own inference refuses what pandas writes."""

from collections import defaultdict
from contextlib import suppress

import pyarrow as pa
import pyarrow.parquet as pq
from pyspark.errors import AnalysisException
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T
from pyspark.sql.pandas.types import from_arrow_type

from lisa_dist.errors import LisaError
from lisa_dist.runtime.stores import spark_pattern
from lisa_dist.sources.files import File, Partition, each, partition_of, spark_can_see
from lisa_dist.sources.paths import file_name, with_partitions
from lisa_dist.sources.piece import Contents, Piece
from lisa_dist.sources.typed.arrow import in_utc
from lisa_dist.sources.values.cells import column

PLAIN = {pa.bool_(), pa.float32(), pa.float64(), pa.string(), pa.binary(), pa.date32()}
WIDENED = {
    pa.uint8(): T.ShortType(),
    pa.uint16(): T.IntegerType(),
    pa.uint32(): T.LongType(),
    pa.uint64(): T.DecimalType(20, 0),
    pa.null(): T.IntegerType(),
    pa.large_string(): T.StringType(),
    pa.string_view(): T.StringType(),
    pa.date64(): T.DateType(),
}


def open_parquet(spark: SparkSession, files: list[File], own_clock: bool = True) -> Contents:
    """Files are grouped by schema, so that a column that some of them lack is not taken for nulls.

    A timestamp that records its zone is read by that zone's clock, or without `own_clock` in UTC.
    """
    groups: dict[tuple[tuple[pa.Field, ...], tuple[str, ...]], dict[File, Partition]] = defaultdict(dict)
    for file, stored in zip(files, each(_fields, files), strict=True):
        fields = stored if own_clock else tuple(field.with_type(in_utc(field.type)) for field in stored)
        partition = {name: value for name, value in partition_of(file).items() if name not in (f.name for f in fields)}
        groups[fields, tuple(partition)][file] = partition
    pieces = [
        read_parquet(spark, next(iter(group)).name, group, list(fields), dict.fromkeys(names, "string"))
        for (fields, names), group in groups.items()
    ]
    return Contents(pieces, ["Parquet"])


def read_parquet(
    spark: SparkSession,
    name: str,
    files: dict[File, Partition],
    fields: list[pa.Field],
    partition_types: dict[str, str],
) -> Piece:
    if hidden := [file.name for file in files if not spark_can_see(file.uri)]:
        raise LisaError(f"Spark cannot read {hidden[0]}. Rename it without a colon or a leading `_` or `.`.")
    if any(map(_in_nanoseconds, (field.type for field in fields))):
        with suppress(AnalysisException):  # the setting is locked on serverless platforms
            spark.conf.set("spark.sql.legacy.parquet.nanosAsLong", "true")
    types = [_spark_type(field.type) for field in fields]
    schema = T.StructType([T.StructField(field.name, kind) for field, kind in zip(fields, types, strict=True) if kind])
    stored = spark.read.schema(schema).option("recursiveFileLookup", True)
    frame = stored.parquet(*(spark_pattern(file.uri) for file in files)).select(
        *(_value(field).alias(f"c{index}") for index, field in enumerate(fields)),
        F.col("_metadata.file_path").alias("path"),
        (F.col("_metadata.row_index") + 1).alias("row"),
    )
    frame = with_partitions(frame, {file.uri: values for file, values in files.items()}, list(partition_types))
    for index, kind in enumerate(partition_types.values()):
        frame = frame.withColumn(f"c{len(fields) + index}", F.col(f"p{index}").cast(kind))
    frame = frame.withColumn("file", file_name(F.col("path"), next(iter(files))))
    return typed_piece(name, [*(field.name for field in fields), *partition_types], frame)


def typed_piece(name: str, header: list[str], frame: DataFrame) -> Piece:
    """Completes a frame whose rows cannot be malformed."""
    blank = F.expr(" AND ".join(f"c{index} IS NULL" for index in range(len(header))))
    return Piece(name, header, frame.withColumns({"blank": blank, "fault": F.lit(None).cast("string")}))


def _fields(file: File) -> tuple[pa.Field, ...]:
    try:
        # Spark reads its own old INT96 timestamps, which Arrow would otherwise report as nanoseconds.
        with file.stored() as stream:
            schema = pq.ParquetFile(stream, coerce_int96_timestamp_unit="us").schema_arrow
    except pa.ArrowInvalid:
        raise LisaError(f"{file.name} is not a whole Parquet file. Export or copy it again.") from None
    return tuple(pa.field(f.name, f.type.value_type if pa.types.is_dictionary(f.type) else f.type) for f in schema)


def _in_nanoseconds(kind: pa.DataType) -> bool:
    return pa.types.is_timestamp(kind) and kind.unit == "ns"


def _spark_type(kind: pa.DataType) -> T.DataType | None:
    """None for lists, durations and the like, which no source needs and which must not stop the rest."""
    if kind in WIDENED:
        return WIDENED[kind]
    if _in_nanoseconds(kind):
        return T.LongType()
    plain = kind in PLAIN or pa.types.is_signed_integer(kind) or pa.types.is_decimal128(kind)
    return from_arrow_type(kind) if plain or pa.types.is_timestamp(kind) else None


def _value(field: pa.Field) -> Column:
    if _spark_type(field.type) is None:
        return F.lit(None).cast("array<string>")
    value = column(field.name)
    if _in_nanoseconds(field.type):
        value = F.timestamp_micros(F.call_function("div", value, F.lit(1000)))
    # Midnight on the first in Berlin must stay in its month.
    zone = field.type.tz if pa.types.is_timestamp(field.type) else None
    return F.from_utc_timestamp(value, zone) if zone else value
