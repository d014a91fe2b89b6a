"""Gives the installed Spark the jars for Delta, S3, Azure and Google Cloud Storage, so that no run needs Maven.

python deploy/add_jars.py FOLDER [IVY_SETTINGS]

FOLDER gets the Delta jars, for runtime.delta_jars. All of them go into SPARK_HOME/jars.
"""

import os
import re
import shutil
import sys
from pathlib import Path

from lisa_dist.config.schema import Runtime
from lisa_dist.runtime.host import cache_folder
from lisa_dist.runtime.jars import delta_jars, resolve

CONNECTORS = ["hadoop-aws", "hadoop-azure", "hadoop-gcp"]
IN_SPARK = ["org.apache.hadoop:hadoop-common"]


def artifact(name: str) -> str:
    return re.sub(r"-\d.*", "", name)


def connector_jars(spark_jars: Path, ivy_settings: str | None = None) -> list[Path]:
    """For Spark's own version of Hadoop, without the libraries that Spark has already."""
    hadoop = next(spark_jars.glob("hadoop-client-api-*.jar")).stem.rpartition("-")[2]
    folder = cache_folder() / f"connectors-{hadoop}"
    if not folder.exists():
        resolve([f"org.apache.hadoop:{name}:{hadoop}" for name in CONNECTORS], IN_SPARK, folder, ivy_settings, 1800)
    present = {artifact(jar.name) for jar in spark_jars.glob("*.jar")}
    # Ivy puts the group in front of a jar's name, and Spark does not.
    return [jar for jar in sorted(folder.glob("*.jar")) if artifact(jar.name.partition("_")[2]) not in present]


def main(folder: str, ivy_settings: str | None = None) -> None:
    spark_jars = Path(os.environ["SPARK_HOME"], "jars")
    delta, connectors = delta_jars(Runtime(ivy_settings=ivy_settings)), connector_jars(spark_jars, ivy_settings)
    if not delta or not connectors:
        sys.exit("The jars could not be had from Maven Central. Behind a firewall, name your company's Ivy settings.")
    Path(folder).mkdir(parents=True, exist_ok=True)
    for jar in delta:
        shutil.copy(jar, folder)
    for jar in [*delta, *connectors]:
        shutil.copy(jar, spark_jars)


if __name__ == "__main__":
    main(*sys.argv[1:])
