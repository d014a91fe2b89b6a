"""Small jobs that show what Spark's executors have and reach."""

import json
import socket
from collections.abc import Iterator

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession

from lisa_dist.config import Config
from lisa_dist.config.sources import Join, Source
from lisa_dist.errors import LisaError, suggestion
from lisa_dist.runtime.version import versions
from lisa_dist.sources import open_source

ROWS = 1024


def on_every_core(spark: SparkSession) -> DataFrame:
    """The ids from 0 to ROWS, in as many parts as the cluster has cores."""
    return spark.range(ROWS)


def executor_versions(spark: SparkSession) -> dict[str, dict[str, str]]:
    def tell(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for _ in batches:
            yield pa.record_batch({"host": [socket.gethostname()], "versions": [json.dumps(versions())]})

    rows = on_every_core(spark).mapInArrow(tell, "host string, versions string").collect()  # type: ignore[arg-type]
    return {f"executor {host}": json.loads(found) for host, found in rows}


def try_source(spark: SparkSession, config: Config, setting: str, source: Source) -> str:
    """Opens it as the panel would, and reads one row. `lisa check` reads them all."""
    data, time, value, needed = config.data, None, None, []
    if source is data.demand:
        time, value, needed = data.time, data.target, [data.time, data.target, *data.keys]
    elif isinstance(source, Join):
        time, needed = data.time if data.time in source.keys else None, source.keys
    table = open_source(spark, source, setting, time, value)
    for name in needed:
        if not table.has(name):
            raise LisaError(f"{setting}: {table.name} has no column {name!r}. {suggestion(name, table.columns)}")
    table.try_reading()
    return f"{table.name}: {table.description}"
