"""Breaks real processes on this machine, and checks that the published table ends up right.

    python benchmarks/drill.py [kills] [overlap] [submit] [ray_on_spark] [s3]

Everything stays on loopback. `ray_on_spark` opens ports that Ray gives no way to confine, so it runs in a network
namespace of its own, which needs root. The drills need the `bench` extra.
"""

import json
import os
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import yaml
from deltalake import DeltaTable

from lisa_dist.config.schema import Runtime
from lisa_dist.runtime.jars import delta_jars
from lisa_dist.runtime.ray import CONFINED, EMBEDDED, private_home
from lisa_dist.runtime.spark import DELTA_EXTENSION, FOR_SMALL_DATA, spark_session

BIN, JOBS = Path(sys.executable).parent, Path(__file__).parents[1] / "jobs"
UNITS, SERIES, HORIZON = ["A/B", "50%", "Zürich 日本"], 900, 18
CLUSTER = {name: value for name, value in CONFINED.items() if name != EMBEDDED}
CLUSTER |= {"SPARK_LOCAL_IP": "127.0.0.1", "PYSPARK_PYTHON": sys.executable, "PATH": f"{BIN}:{os.environ['PATH']}"}
DIE_AT_COMMIT = """
import os, signal, sys
from deltalake import DeltaTable
from lisa_dist.cli import main
commit, when = DeltaTable.create_write_transaction, sys.argv.pop(1)
def die(*arguments, **options):
    if when == "during":  # the log entry has landed, and the driver never learns of it
        commit(*arguments, **options)
    os.killpg(0, signal.SIGKILL)
DeltaTable.create_write_transaction = die
main()
"""


def business(folder: Path) -> Path:
    random, months = np.random.default_rng(0), pd.date_range("2022-01-01", periods=36, freq="MS").date
    rows = [(f"a{i}", UNITS[i % 3], month, random.poisson(5 + i % 50)) for i in range(SERIES) for month in months]
    pd.DataFrame(rows, columns=["article", "unit", "date", "quantity"]).to_parquet(folder / "orders.parquet")
    data = {"demand": {"path": "orders.parquet"}, "time": "date", "target": "quantity", "keys": ["article"]}
    settings = {
        "workspace": "out",
        "data": data | {"business_unit": "unit"},
        "model": {"kind": "deepar", "hidden": 16},
        "train": {"steps": 200, "batch_size": 32, "checkpoint_steps": 40, "validation": 0, "cpus_per_worker": 1},
        "runtime": {"spark": FOR_SMALL_DATA},
    }
    (folder / "lisa.yaml").write_text(yaml.safe_dump(settings))
    return folder / "lisa.yaml"


def start(*command: object, **variables: str) -> subprocess.Popen:
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True, "start_new_session": True}
    return subprocess.Popen(list(map(str, command)), env=os.environ | variables, **options)


def finish(process: subprocess.Popen) -> str:
    output = process.communicate(timeout=600)[0]
    assert process.returncode == 0, output[-4000:]
    return output


def wait_for(condition: Callable[[], object]) -> object:
    for _ in range(3000):
        if found := condition():
            return found
        time.sleep(0.1)
    raise TimeoutError


def child(process: subprocess.Popen, title: str, busy_seconds: float = 0) -> psutil.Process | None:
    for found in psutil.Process(process.pid).children(recursive=True):
        try:
            if title in " ".join(found.cmdline()) and found.cpu_times().user >= busy_seconds:
                return found
        except psutil.Error:
            continue
    return None


def kill_all(process: subprocess.Popen) -> None:
    for member in [psutil.Process(process.pid), *psutil.Process(process.pid).children(recursive=True)]:
        if member.is_running():
            member.kill()
    process.wait()


def published(workspace: object, passed: str) -> pd.DataFrame:
    """Every series and step exactly once, from one model."""
    rows = DeltaTable(f"{workspace}/forecasts").to_pyarrow_dataset().to_table().to_pandas()
    assert len(rows) == len(rows.drop_duplicates(["article", "step"])) == SERIES * HORIZON
    assert set(rows["business_unit"]) == set(UNITS) and rows["model_id"].nunique() == 1
    assert abs(rows["mean"].mean() / 29.5 - 1) < 0.1
    print("passed:", passed, flush=True)
    return rows.sort_values(["article", "step"], ignore_index=True)


def kills(config: Path) -> None:
    out = config.parent / "out"
    finish(start(BIN / "lisa", "panel", config))
    training = start(BIN / "lisa", "train", config)
    wait_for(lambda: list(out.glob("checkpoints/*/*/checkpoint_2*/progress.json")))
    time.sleep(0.3)
    kill_all(training)
    assert not (out / "models").exists()

    before = set(out.glob("checkpoints/*/*/checkpoint_2*"))
    refresh = start(BIN / "lisa", "run", config)
    wait_for(lambda: set(out.glob("checkpoints/*/*/checkpoint_2*")) - before)
    child(refresh, "RayTrainWorker").kill()
    wait_for(lambda: list(out.glob("forecasts/*/*.parquet")))
    child(refresh, "MapWorker").kill()
    assert "resuming" in finish(refresh)
    first = published(out, "the whole job killed in training, then a training worker and a scoring worker")

    for when in ("before", "during"):
        dying = start(sys.executable, "-c", DIE_AT_COMMIT, when, "score", config, "--set", "seed=1")
        assert dying.wait() == -9
        assert published(out, f"the driver killed {when} the commit").equals(first) == (when == "before")
    finish(start(BIN / "lisa", "score", config))
    assert published(out, "a retry, with the forecasts of the run whose worker was killed").equals(first)


def overlap(config: Path) -> None:
    out, baseline = config.parent / "out", ["--set", "model.kind=empirical"]
    runs = [
        start(BIN / "lisa", "run", config, *baseline, "--set", f"runtime.committer={name}")
        for name in ("auto", "delta-spark")
    ]
    for run in runs:
        finish(run)
    rows = published(out, "two runs at once, read by delta-rs")
    with spark_session(Runtime(spark=FOR_SMALL_DATA)) as spark:
        counts = spark.read.format("delta").load(str(out / "forecasts")).groupBy("business_unit").count().collect()
    assert dict(counts) == rows["business_unit"].value_counts().to_dict()
    print("passed: the same, read by delta-spark")


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def submit(config: Path) -> None:
    options = {
        "spark.driver.bindAddress": "127.0.0.1",
        "spark.driver.host": "127.0.0.1",
        "spark.ui.enabled": "false",
        "spark.driver.extraClassPath": os.pathsep.join(map(str, delta_jars(Runtime()))),
        "spark.sql.extensions": DELTA_EXTENSION,
        "spark.sql.catalog.spark_catalog": "org.apache.spark.sql.delta.catalog.DeltaCatalog",
        "spark.databricks.delta.snapshotPartitions": 1,
    }
    flags = [word for name, value in (options | FOR_SMALL_DATA).items() for word in ("--conf", f"{name}={value}")]
    assert "by delta-spark" in finish(
        start(BIN / "spark-submit", "--master", "local[2]", *flags, JOBS / "panel.py", config, **CLUSTER)
    )
    port = free_port()
    with private_home() as home:
        # Left embedded, so that training workers meet through a file and not on a port open to the network.
        variables = CLUSTER | home | {EMBEDDED: "1"}
        ports = [f"--port={free_port()}", f"--dashboard-port={port}", "--dashboard-host=127.0.0.1"]
        head = start(BIN / "ray", "start", "--head", "--block", "--num-cpus=2", *ports, **variables)
        try:
            wait_for(lambda: "Ray runtime started" in head.stdout.readline())
            for job in ("train.py", "score.py"):
                address = f"--address=http://127.0.0.1:{port}"
                finish(
                    start(BIN / "ray", "job", "submit", address, "--", sys.executable, JOBS / job, config, **variables)
                )
        finally:
            kill_all(head)
    published(config.parent / "out", "spark-submit, then `ray job submit` on a cluster from `ray start`")


def ray_on_spark(config: Path) -> None:
    isolated = ["unshare", "--net", "sh", "-c", 'ip link set lo up && exec "$@"', "sh"]
    settings = [
        "runtime.ray_address=spark",
        "runtime.committer=delta-spark",
        "publish.table=forecasts",
        f"runtime.spark={json.dumps(FOR_SMALL_DATA | {'spark.sql.warehouse.dir': str(config.parent / 'catalog')})}",
    ]
    delta_jars(Runtime())  # while the network is still there
    with private_home() as home:
        cache = {"XDG_CACHE_HOME": os.environ.get("XDG_CACHE_HOME", str(Path.home() / ".cache"))}
        sets = [f"--set={setting}" for setting in settings]
        output = finish(start(*isolated, BIN / "lisa-task", "run", config, *sets, **CLUSTER | home | cache))
    assert "catalog table" in output
    published(config.parent / "catalog", "its copy in the catalog")
    published(config.parent / "out", "the wheel task on Ray on Spark, with Spark committing")


def s3(config: Path) -> None:
    import boto3

    port = free_port()
    os.environ.update(AWS_ENDPOINT_URL=f"http://127.0.0.1:{port}", AWS_ALLOW_HTTP="true", AWS_REGION="us-east-1")
    os.environ.update(
        AWS_ACCESS_KEY_ID="drill-key-id", AWS_SECRET_ACCESS_KEY="drill-secret", AWS_EC2_METADATA_DISABLED="true"
    )
    server = subprocess.Popen([BIN / "moto_server", "-H", "127.0.0.1", "-p", str(port)], stderr=subprocess.DEVNULL)
    try:
        wait_for(lambda: any(c.status == "LISTEN" for c in psutil.Process(server.pid).net_connections()))
        client = boto3.client("s3", region_name="us-east-1")
        client.create_bucket(Bucket="lake")
        for command in ("run", "export", "status"):
            finish(start(BIN / "lisa", command, config, "--set=workspace=s3://lake/lisa"))
        for stored in client.list_objects_v2(Bucket="lake")["Contents"]:
            assert b"drill-secret" not in client.get_object(Bucket="lake", Key=stored["Key"])["Body"].read()
        published("s3://lake/lisa", "a whole run in an S3 workspace, with no credential stored")
    finally:
        server.kill()


if __name__ == "__main__":
    drills = {drill.__name__: drill for drill in (kills, overlap, submit, ray_on_spark, s3)}
    for name in sys.argv[1:] or drills:
        with tempfile.TemporaryDirectory(prefix="lisa-drill-") as scratch:
            drills[name](business(Path(scratch)))
