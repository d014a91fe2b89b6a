"""A Spark session: the caller's, the platform's, or an embedded one that listens on loopback only."""

from __future__ import annotations

import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lisa_dist.config.schema import Runtime
from lisa_dist.errors import LisaError
from lisa_dist.runtime.host import environment, on_databricks
from lisa_dist.runtime.jars import delta_jars
from lisa_dist.runtime.stores import hadoop_options

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

DELTA_EXTENSION = "io.delta.sql.DeltaSparkSessionExtension"
SCRATCH = "lisa-spark-"
TIME_ZONE = "spark.sql.session.timeZone"
CONNECTORS = {"s3a": "hadoop-aws", "azurebfs": "hadoop-azure", "gs": "gcs-connector"}
FOR_SMALL_DATA: dict[str, str | int | bool] = {
    # On a few thousand rows, compiling code and planning in stages cost more than the work itself.
    "spark.driver.extraJavaOptions": "-XX:+UseSerialGC -XX:TieredStopAtLevel=1",
    "spark.sql.codegen.wholeStage": False,
    "spark.sql.codegen.factoryMode": "NO_CODEGEN",
    "spark.sql.adaptive.enabled": False,
    "spark.sql.shuffle.partitions": 1,
}


@contextmanager
def spark_session(settings: Runtime) -> Iterator[SparkSession]:
    """Yields a session that works in UTC. Only a session that was started here is stopped."""
    try:
        from pyspark.sql import SparkSession
    except ImportError:
        raise LisaError("PySpark is not installed. Install lisa-dist with its `spark` extra.") from None

    with ExitStack() as stack:
        spark = SparkSession.getActiveSession()
        if spark is None and (on_databricks() or "SPARK_REMOTE" in os.environ):
            spark = _platform_session()
        elif spark is None:
            submitted = "PYSPARK_GATEWAY_PORT" in os.environ
            options = {} if submitted else stack.enter_context(_embedded_options(settings))
            spark = SparkSession.builder.appName("lisa-dist").config(map=merged(options, settings.spark)).getOrCreate()
            stack.callback(spark.stop)
        stack.callback(spark.conf.set, TIME_ZONE, str(spark.conf.get(TIME_ZONE)))
        spark.conf.set(TIME_ZONE, "UTC")
        for name, value in {} if on_databricks() else hadoop_options().items():
            if not (spark.conf.get(name, None) or spark.conf.get(f"spark.hadoop.{name}", None)):
                spark.conf.set(name, value)
                stack.callback(spark.conf.unset, name)
        yield spark


def merged(ours: Mapping[str, str], theirs: Mapping[str, Any]) -> dict[str, Any]:
    """The user's options win, but a connector or an extension of theirs must not take Delta's place."""
    options = {**ours, **theirs}
    for name, separator in (("spark.driver.extraClassPath", os.pathsep), ("spark.sql.extensions", ",")):
        if name in ours and name in theirs:
            parts = f"{theirs[name]}{separator}{ours[name]}".split(separator)
            options[name] = separator.join(dict.fromkeys(filter(None, map(str.strip, parts))))
    return options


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


def is_transient(spark: SparkSession) -> bool:
    """Whether its catalog's tables would vanish with it."""
    return SCRATCH in (spark.conf.get("spark.sql.warehouse.dir") or "") and not any(
        name.startswith("spark.sql.catalog.") and "spark_catalog" not in name for name in spark.conf.getAll
    )


@contextmanager
def _embedded_options(settings: Runtime) -> Iterator[dict[str, str]]:
    _require_java()
    jars = [] if settings.committer == "delta-rs" else delta_jars(settings)
    variables = {"SPARK_LOCAL_IP": "127.0.0.1", "PYSPARK_PYTHON": sys.executable}
    with tempfile.TemporaryDirectory(prefix=SCRATCH) as scratch, environment(variables):
        options = {
            "spark.master": f"local[{settings.cpus or '*'}]",
            "spark.driver.bindAddress": "127.0.0.1",
            "spark.driver.host": "127.0.0.1",
            "spark.driver.memory": "4g",
            "spark.driver.extraJavaOptions": "-XX:+UseParallelGC -XX:-DontCompileHugeMethods",
            "spark.ui.enabled": "false",
            "spark.ui.showConsoleProgress": "false",
            "spark.sql.warehouse.dir": scratch,
            "spark.sql.shuffle.partitions": str(2 * (settings.cpus or os.cpu_count() or 1)),
            "spark.python.sql.dataFrameDebugging.enabled": "false",
        }
        if jars:
            options |= {
                "spark.driver.extraClassPath": os.pathsep.join(map(str, jars)),
                "spark.sql.extensions": DELTA_EXTENSION,
                "spark.sql.catalog.spark_catalog": "org.apache.spark.sql.delta.catalog.DeltaCatalog",
                "spark.databricks.delta.snapshotPartitions": "1",
            }
        yield options


def _require_java() -> None:
    home = os.environ.get("JAVA_HOME")
    java = shutil.which(str(Path(home, "bin", "java")) if home else "java")
    banner = subprocess.run([java, "-version"], capture_output=True, text=True).stderr if java else ""
    version = re.search(r'version "(\d+)', banner)
    if not version or int(version[1]) < 17:
        found = "an older one" if version else "none"
        raise LisaError(f"Spark needs Java 17 or later, and {found} was found. Install it, or point JAVA_HOME at it.")
