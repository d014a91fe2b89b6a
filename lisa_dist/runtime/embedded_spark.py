"""The options and the JVM of a Spark that runs on this machine and listens on loopback only."""

import math
import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from lisa_dist.config.schema import Runtime
from lisa_dist.errors import LisaError
from lisa_dist.runtime.class_archive import archive_options
from lisa_dist.runtime.host import environment
from lisa_dist.runtime.jars import delta_jars

DELTA_EXTENSION = "io.delta.sql.DeltaSparkSessionExtension"
SCRATCH = "lisa-spark-"
QUICK_COMPILER = "-XX:TieredStopAtLevel=1"
FEW_ROWS, MANY_ROWS = 100_000, 2_500_000  # only with many does Java's thorough compiler win its time back
LARGE_HEAP = 2**30
FOR_SMALL_DATA: dict[str, str | int | bool] = {
    # On a few thousand rows, compiling code and planning in stages cost more than the work itself.
    "spark.driver.extraJavaOptions": f"-XX:+UseSerialGC {QUICK_COMPILER}",
    "spark.sql.codegen.wholeStage": False,
    "spark.sql.codegen.factoryMode": "NO_CODEGEN",
    "spark.sql.adaptive.enabled": False,
    "spark.sql.shuffle.partitions": 1,
}


@dataclass(frozen=True)
class Load:
    """What a session is for. It decides how fast it is, and whether it can make Delta commits itself."""

    rows: float = math.inf  # of its sources, at most
    commits: bool = True
    delta: bool = True  # whether it needs Delta's jars, which take five seconds to make a first commit


@contextmanager
def embedded_options(settings: Runtime, load: Load) -> Iterator[dict[str, Any]]:
    """Spark must have stopped when the block ends."""
    import pyspark

    banner = java_banner(pyspark.__version__)
    jars = [] if settings.committer == "delta-rs" or not load.delta else delta_jars(settings)
    classes = repr((pyspark.__file__, pyspark.__version__, jars, settings.spark.get("spark.driver.extraClassPath")))
    java = ["-XX:+UseParallelGC", "-XX:-DontCompileHugeMethods", *[QUICK_COMPILER] * (load.rows < MANY_ROWS)]
    if load.rows >= MANY_ROWS and (jvm := _jvm()) and "emulated-client" in jvm.System.getProperty("java.vm.info"):
        _end_jvm()  # an earlier, small job's
    if (jvm := _jvm()) and not all(str(jar) in jvm.System.getProperty("java.class.path") for jar in jars):
        _end_jvm()
    start = ["-XX:MetaspaceSize=256m", "-XX:+UseTransparentHugePages"]
    start += [] if _jvm() else archive_options(banner, classes, load.commits)
    variables = {"SPARK_LOCAL_IP": "127.0.0.1", "PYSPARK_PYTHON": sys.executable}
    with tempfile.TemporaryDirectory(prefix=SCRATCH) as scratch, environment(variables):
        options: dict[str, Any] = {
            "spark.master": f"local[{settings.cpus or '*'}]",
            "spark.driver.bindAddress": "127.0.0.1",
            "spark.driver.host": "127.0.0.1",
            "spark.driver.memory": "4g",
            "spark.driver.defaultJavaOptions": " ".join(["-XX:+IgnoreUnrecognizedVMOptions", *start]),
            "spark.driver.extraJavaOptions": " ".join(java),
            "spark.ui.enabled": "false",
            "spark.ui.showConsoleProgress": "false",
            "spark.sql.warehouse.dir": scratch,
            "spark.sql.shuffle.partitions": (1 + (load.rows >= MANY_ROWS)) * (settings.cpus or os.cpu_count() or 1),
            "spark.sql.adaptive.enabled": load.rows >= MANY_ROWS,
            "spark.sql.shuffle.orderIndependentChecksum.enabled": "false",  # it guards against lost executors
            # No limit. Spark would weigh its batch at every row, and go through all its null arrays each time.
            "spark.sql.execution.arrow.maxBytesPerBatch": 2**31 - 1,
            "spark.python.sql.dataFrameDebugging.enabled": "false",
        }
        if load.rows < MANY_ROWS:  # all fits in memory, so no lists need be gathered by sorting
            options["spark.sql.objectHashAggregate.sortBased.fallbackThreshold"] = MANY_ROWS
        if jars:
            options |= {
                "spark.driver.extraClassPath": os.pathsep.join(map(str, jars)),
                "spark.sql.extensions": DELTA_EXTENSION,
                "spark.sql.catalog.spark_catalog": "org.apache.spark.sql.delta.catalog.DeltaCatalog",
                "spark.databricks.delta.snapshotPartitions": "1",
                "spark.databricks.delta.writeChecksumFile.enabled": "false",  # which reads the whole log once more
            }
        yield options | (FOR_SMALL_DATA if load.rows < FEW_ROWS else {})
    # PySpark keeps its JVM for the next session, and that never hands memory back.
    if (jvm := _jvm()) and jvm.Runtime.getRuntime().totalMemory() > LARGE_HEAP:
        _end_jvm()


def _jvm() -> Any:
    """`java.lang` of the JVM that an earlier session left, if any."""
    from pyspark import SparkContext

    idle = SparkContext._gateway and not SparkContext._active_spark_context
    return SparkContext._jvm.java.lang if idle and SparkContext._jvm else None


def _end_jvm() -> None:
    from pyspark import SparkContext

    gateway: Any = SparkContext._gateway
    SparkContext._gateway = SparkContext._jvm = None
    gateway.shutdown()
    gateway.proc.stdin.close()  # at which it ends


def java_banner(spark: str) -> str:
    """Of a Java that this version of Spark runs on. On a newer one it crashes as it starts."""
    home, newest = os.environ.get("JAVA_HOME"), 21 if spark.startswith(("4.0.", "4.1.")) else 25
    java = shutil.which(str(Path(home, "bin", "java")) if home else "java")
    banner = subprocess.run([java, "-version"], capture_output=True, text=True).stderr if java else ""
    version = re.search(r'version "(?:1\.)?(\d+)', banner)
    if not version or not 17 <= int(version[1]) <= newest:
        raise LisaError(
            f"Spark {spark} needs Java 17 to {newest}, and {f'Java {version[1]}' if version else 'none'} was found. "
            "Install Java 17 or 21, and point JAVA_HOME at it."
        )
    return banner
