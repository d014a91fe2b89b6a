"""A Spark session: the caller's, the platform's, or an embedded one that listens on loopback only."""

from __future__ import annotations

import os
import re
import sys
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, Any

from lisa_dist.config.schema import Runtime
from lisa_dist.errors import LisaError
from lisa_dist.runtime.embedded_spark import DELTA_EXTENSION, SCRATCH, Load, embedded_options
from lisa_dist.runtime.hadoop import hadoop_options, identity_options
from lisa_dist.runtime.host import on_databricks

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

TIME_ZONE = "spark.sql.session.timeZone"
CONNECTORS = {"s3a": "hadoop-aws", "azurebfs": "hadoop-azure", "gs": "hadoop-gcp"}


@contextmanager
def spark_session(
    settings: Runtime, load: Load | None = None, meanwhile: Callable[[], object] = lambda: None
) -> Iterator[SparkSession]:
    """Yields a session that works in UTC. Only a session that is started here is stopped, and runs `meanwhile`."""
    try:
        from pyspark.sql import SparkSession
    except ImportError:
        raise LisaError("PySpark is not installed. Install lisa-dist with its `spark` extra.") from None

    with ExitStack() as stack:
        spark = _open_session()
        if spark is None and (on_databricks() or "SPARK_REMOTE" in os.environ):
            spark = _platform_session()
        elif spark is None:
            submitted = "PYSPARK_GATEWAY_PORT" in os.environ
            options = {} if submitted else stack.enter_context(embedded_options(settings, load or Load()))
            builder = SparkSession.builder.appName("lisa-dist").config(map=merged(options, settings.spark))
            with ThreadPoolExecutor(1) as thread:
                starting = thread.submit(builder.getOrCreate)
                stack.callback(lambda: None if starting.exception() else starting.result().stop())
                meanwhile()
            spark = starting.result()
            if not is_connect(spark):  # Ray on Spark looks for this thread's active session
                spark._jsparkSession.setActiveSession(spark._jsparkSession)
        stack.callback(spark.conf.set, TIME_ZONE, str(spark.conf.get(TIME_ZONE)))
        spark.conf.set(TIME_ZONE, "UTC")
        for name, value in {} if on_databricks() else (_identities(spark) | hadoop_options()).items():
            if not (spark.conf.get(name, None) or spark.conf.get(f"spark.hadoop.{name}", None)):
                spark.conf.set(name, value)
                stack.callback(spark.conf.unset, name)
        yield spark


def _identities(spark: SparkSession) -> dict[str, str]:
    """None for a Spark Connect server, which has an environment of its own."""
    if is_connect(spark):
        return {}
    hadoop: Any = spark.sparkContext._jsc.hadoopConfiguration()

    def is_set(pattern: str) -> bool:
        """By the user or the platform, as in core-site.xml."""
        origins = (hadoop.getPropertySources(name) for name in hadoop.getValByRegex(f"^({pattern})"))
        in_session = (re.match(pattern, name.removeprefix("spark.hadoop.")) for name in session)
        return any(in_session) or any(not own or own[0] != "core-default.xml" for own in origins)

    session = spark.conf.getAll
    return identity_options(is_set)


def merged(ours: Mapping[str, str], theirs: Mapping[str, Any]) -> dict[str, Any]:
    """The user's options win, but a connector or an extension of theirs must not take Delta's place."""
    options = {**ours, **theirs}
    for name, separator in (("spark.driver.extraClassPath", os.pathsep), ("spark.sql.extensions", ",")):
        if name in ours and name in theirs:
            parts = f"{theirs[name]}{separator}{ours[name]}".split(separator)
            options[name] = separator.join(dict.fromkeys(filter(None, map(str.strip, parts))))
    return options


def _open_session() -> SparkSession | None:
    """Not only the active one: that is kept for each thread, and another may have opened the session."""
    from pyspark.errors import PySparkRuntimeError
    from pyspark.sql import SparkSession

    try:
        spark = SparkSession.active()
    except PySparkRuntimeError:
        return None
    return spark if is_connect(spark) or spark.sparkContext._jsc else None  # its context may have been stopped


def has_local_master() -> bool:
    """Whether a session is open, and runs on this machine alone."""
    spark = _open_session() if "pyspark" in sys.modules else None
    return spark is not None and is_local(spark)


def is_local(spark: SparkSession) -> bool:
    """Whether its executors are threads of its driver."""
    return not is_connect(spark) and str(spark.sparkContext.master).partition("[")[0] == "local"


def _platform_session() -> SparkSession:
    from pyspark.sql import SparkSession

    try:
        return SparkSession.builder.getOrCreate()
    except ImportError as error:
        raise LisaError(f"Spark Connect lacks a package: {error} Run: pip install 'pyspark[connect]'") from None


def is_connect(spark: SparkSession) -> bool:
    return ".connect." in type(spark).__module__


def complaint(error: Exception) -> str:
    """The line of Spark's error that says what went wrong, with the cure if a connector is missing."""
    text = str(error)
    if found := re.search(
        r'Class org\.apache\.hadoop\.fs\.(\w+)\S* not found|No FileSystem for scheme:? "?(\w+)', text
    ):
        store = found[1] or found[2]
        jar = CONNECTORS.get(store, "its Hadoop connector")
        return f"Spark has no connector for {store}. Put {jar} on its class path, as deploy/Dockerfile does."
    causes = re.findall(r"^(?:: |Caused by: )?[\w.]*(?:Exception|Error): (.+)", text, re.MULTILINE)
    return (causes[-1] if causes else text.strip().partition("\n")[0])[:400].rstrip(" .") + "."


def has_delta(spark: SparkSession) -> bool:
    return on_databricks() or DELTA_EXTENSION in (spark.conf.get("spark.sql.extensions", "") or "")


def is_embedded(spark: SparkSession) -> bool:
    return SCRATCH in (spark.conf.get("spark.sql.warehouse.dir") or "")


def is_transient(spark: SparkSession) -> bool:
    """Whether its catalog's tables would vanish with it."""
    return is_embedded(spark) and not any(
        name.startswith("spark.sql.catalog.") and "spark_catalog" not in name for name in spark.conf.getAll
    )
