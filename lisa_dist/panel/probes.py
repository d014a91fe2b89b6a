"""Small jobs that show what Spark's executors have and reach."""

import json
import socket
import time
from collections.abc import Callable, Iterator
from threading import Event, Thread

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession

from lisa_dist.config import Config
from lisa_dist.config.sources import Join, Source
from lisa_dist.errors import LisaError, suggestion
from lisa_dist.panel.inputs import Inputs
from lisa_dist.runtime.spark import is_connect
from lisa_dist.runtime.version import versions
from lisa_dist.sources import Shape, open_source

ROWS, TAG = 1024, "lisa-doctor"


def on_every_core(spark: SparkSession) -> DataFrame:
    """The ids from 0 to ROWS, in as many parts as the cluster has cores."""
    return spark.range(ROWS)


def runs_a_job(spark: SparkSession, seconds: float) -> bool:
    """Without an executor, Spark would wait for ever."""
    cancel: Callable[[str], object]
    if is_connect(spark):
        add, remove, cancel = spark.addTag, spark.removeTag, spark.interruptTag
    else:  # where a session's tags mean nothing to another thread
        context = spark.sparkContext
        add, remove, cancel = context.addJobTag, context.removeJobTag, context.cancelJobsWithTag
    ended, began = Event(), time.monotonic()

    def give_up() -> None:
        ended.wait(seconds)
        while not ended.wait(1):  # again and again, since the job may not be submitted yet
            cancel(TAG)

    add(TAG)
    Thread(target=give_up, daemon=True).start()
    try:
        return len(on_every_core(spark).collect()) == ROWS
    except Exception:
        if time.monotonic() - began < seconds:
            raise
        return False
    finally:
        ended.set()
        remove(TAG)


def executor_versions(spark: SparkSession) -> dict[str, dict[str, str]]:
    def tell(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for _ in batches:
            yield pa.record_batch({"host": [socket.gethostname()], "versions": [json.dumps(versions())]})

    rows = on_every_core(spark).mapInArrow(tell, "host string, versions string").collect()  # type: ignore[arg-type]
    return {f"executor {host}": json.loads(found) for host, found in rows}


def try_source(spark: SparkSession, config: Config, setting: str, source: Source) -> str:
    """Opens it as the panel would, and reads one row. `lisa check` reads them all."""
    shape = Shape.of_join(config.data, source) if isinstance(source, Join) else Shape()
    table = open_source(spark, source, setting, Shape.of_demand(config.data) if source is config.data.demand else shape)
    table.try_reading()
    return f"{table.name}: {table.description}"


def find_columns(spark: SparkSession, config: Config) -> int:
    """How many the panel reads."""
    inputs = Inputs(spark, config)
    wanted = [(source, name) for source in inputs.sources for name in inputs.wanted(source)[0]]
    for source, name in wanted:
        if not source.table.has(name):
            raise LisaError(f"{source.name} has no column {name!r}. {suggestion(name, source.table.columns)}")
    return len(wanted)
