"""A caller's data frame. Spark's stays where it is; the others reach Spark as Arrow."""

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T

from lisa_dist.config.frames import Frame
from lisa_dist.errors import LisaError
from lisa_dist.runtime.spark import TIME_ZONE, is_connect
from lisa_dist.sources.piece import Contents
from lisa_dist.sources.shape import Shape
from lisa_dist.sources.typed.arrow import columns_of, in_utc, simplified
from lisa_dist.sources.typed.parquet import typed_piece
from lisa_dist.sources.typed.tables import unnumbered

UTC = ("UTC", "Etc/UTC", "GMT", "Z", "+00:00")


def open_frame(spark: SparkSession, frame: Frame, setting: str, shape: Shape) -> Contents:
    name = f"{frame.library} frame"
    if frame.library == "Spark":
        if frame.rows.isStreaming:
            raise LisaError(f"{setting} is a stream. Write it to a table, and name that.")
        return Contents([unnumbered(name, _as_seen(frame.rows, frame.zone, own_clock=not shape.zone))], ["in Spark"])
    columns = columns_of(frame, setting, shape)
    columns = [(title, values.cast(in_utc(values.type))) for title, values in columns] if shape.zone else columns
    cells = {f"c{index}": simplified(values) for index, (_, values) in enumerate(columns)}
    table = pa.table(cells | {"row": np.arange(1, len(columns[0][1]) + 1)})
    located = spark.createDataFrame(table).withColumn("file", F.lit(name))
    return Contents([typed_piece(name, [title.strip() for title, _ in columns], located)], ["in memory"])


def _as_seen(rows: DataFrame, zone: str, own_clock: bool) -> DataFrame:
    """With the clock that its owner's session shows: midnight on the first in Berlin must stay in its month."""
    titles, rows = rows.columns, rows.toDF(*(f"c{index}" for index in range(len(rows.columns))))
    moments = [field.name for field in rows.schema if isinstance(field.dataType, T.TimestampType)]
    if zone not in UTC and is_connect(rows.sparkSession):  # which would work the frame out only now, in our zone
        rows.sparkSession.conf.set(TIME_ZONE, zone)
        try:
            rows = rows.localCheckpoint()
        finally:
            rows.sparkSession.conf.set(TIME_ZONE, "UTC")
    seen = {name: F.from_utc_timestamp(name, zone) for name in moments if own_clock and zone not in UTC}
    return (rows.withColumns(seen) if seen else rows).toDF(*titles)
