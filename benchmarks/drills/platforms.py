"""The ways in which platforms start the product."""

import json
import os
import re
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from drills.harness import (
    BIN,
    CLUSTER,
    JOBS,
    LISA,
    ROOT,
    Process,
    free_port,
    healthy,
    is_listening,
    passed,
    published,
    spark_flags,
)
from lisa_dist.runtime.embedded_spark import FOR_SMALL_DATA
from lisa_dist.runtime.ray import private_home

# As Databricks starts a wheel task: in IPython, beside an open session that checks what Parquet it is asked for.
WHEEL_TASK = """
import os, sys
from unittest.mock import Mock
from IPython.core.interactiveshell import InteractiveShell
from lisa_dist.config.schema import Runtime
from lisa_dist.runtime.embedded_spark import FOR_SMALL_DATA
from lisa_dist.runtime.spark import spark_session
from tests.databricks import format_check
shell = InteractiveShell.instance(user_ns={"displayHTML": lambda html: None})
sys.modules["dbruntime"] = runtime = Mock()  # Ray's hook tells it of its Spark job
with spark_session(Runtime(spark=FOR_SMALL_DATA | {"spark.sql.warehouse.dir": sys.argv[1]})), format_check():
    os.environ["DATABRICKS_RUNTIME_VERSION"] = "17.3"
    for command in sys.argv[2].split():
        shell.run_cell(f"from lisa_dist.cli import task; task({[command, *sys.argv[3:]]})").raise_error()
print("jobs of Ray's hook:", sum(call[0].endswith("registerBackgroundSparkJobGroup") for call in runtime.mock_calls))
"""


@contextmanager
def empty_mount(folder: Path) -> Iterator[None]:
    """In this drill's own namespace."""
    made = not folder.exists()
    folder.mkdir(exist_ok=True)
    subprocess.run(["mount", "-t", "tmpfs", "none", folder], check=True)
    try:
        yield
    finally:
        subprocess.run(["umount", "--recursive", "--lazy", folder], check=True)
        if made:
            folder.rmdir()


def submit(config: Path) -> None:
    spark = [BIN / "spark-submit", "--master", "local[2]", *spark_flags()]
    healthy(Process(*spark, JOBS / "doctor_panel.py", config, **CLUSTER))
    assert "by delta-spark" in Process(*spark, JOBS / "panel.py", config, **CLUSTER).finish()
    with private_home() as home:
        port, variables = free_port(), CLUSTER | home
        ports = [f"--port={free_port()}", f"--dashboard-port={port}", "--dashboard-host=127.0.0.1"]
        head = Process(BIN / "ray", "start", "--head", "--block", "--num-cpus=2", *ports, **variables)
        head.says("Ray runtime started")
        job = [BIN / "ray", "job", "submit", f"--address=http://127.0.0.1:{port}", "--", sys.executable]
        healthy(Process(*job, JOBS / "doctor_run.py", config, "--stored-panel", **variables))
        Process(*job, JOBS / "run.py", config, "--stored-panel", **variables).finish()
    published(config.parent / "out", "spark-submit, then `ray job submit` on a cluster from `ray start`")


def ray_on_spark(config: Path) -> None:
    """The address is given, since a local master would else get an embedded Ray."""
    catalog, sets = config.parent / "catalog", ["--set=runtime.ray_address=spark", "--set=publish.table=forecasts"]
    # Ray's Databricks hook names this interface and this disk.
    subprocess.run(["ip", "address", "add", "127.0.0.2/8", "dev", "lo", "label", "eth0"], check=True)
    with private_home() as home, empty_mount(Path("/local_disk0")):
        variables = CLUSTER | home | {"PYTHONPATH": str(ROOT), "DATABRICKS_RAY_ON_SPARK_AUTOSHUTDOWN_MINUTES": "0"}
        output = Process(sys.executable, "-c", WHEEL_TASK, catalog, "doctor run", config, *sets, **variables).finish()
    assert "All is well, in" in output and "catalog table" in output, output
    assert re.search("jobs of Ray's hook: [1-9]", output), output
    published(catalog, "its copy in the catalog")
    published(config.parent / "out", "the wheel task under IPython on Ray on Spark, with Spark committing")


def connect(config: Path) -> None:
    port, catalog = free_port(), config.parent / "catalog"
    server = Process(
        *(BIN / "spark-submit", "--class", "org.apache.spark.sql.connect.service.SparkConnectServer"),
        *("--master", "local[2]", *spark_flags(), "--conf", f"spark.sql.warehouse.dir={catalog}"),
        *(
            "--conf",
            "spark.connect.grpc.binding.address=127.0.0.1",
            "--conf",
            f"spark.connect.grpc.binding.port={port}",
        ),
        "spark-internal",
        **CLUSTER,
    )
    server.until(lambda: is_listening(port))
    remote, table = {"SPARK_REMOTE": f"sc://127.0.0.1:{port}"}, "--set=publish.table=forecasts"
    healthy(Process(LISA, "doctor", config, table, **remote))
    assert "by delta-spark" in Process(LISA, "run", config, table, **remote).finish()
    published(config.parent / "out", "a whole run through Spark Connect")
    published(catalog, "its copy in the catalog")

    # The demo's business has joins, stock-outs and launches, and here delta-rs commits what the executors write.
    from lisa_dist.commands.demo import write_demo
    from lisa_dist.lake.panel import Panel
    from lisa_dist.lake.storage import Place

    demo, prints = write_demo(config.parent / "demo"), []
    for variables in (remote, {}):
        flags = ["--set=runtime.committer=delta-rs", f"--set=runtime.spark={json.dumps(FOR_SMALL_DATA)}"]
        Process(LISA, "panel", demo, *flags, **variables).finish()
        prints.append(Panel.open(Place(str(demo.parent / "out"))).manifest.fingerprint)
    assert prints[0] == prints[1]
    passed("the demo's panel is the same through Spark Connect as on embedded Spark")


def volume(config: Path) -> None:
    disk, mount, catalog = config.parent / "disk", Path("/Volumes/main/planning/lisa"), config.parent / "catalog"
    disk.mkdir()
    for name in ("orders.parquet", "lisa.yaml"):
        (config.parent / name).rename(disk / name)
    with empty_mount(Path("/Volumes")):
        mount.mkdir(parents=True)
        server = Process(sys.executable, Path(__file__).with_name("volume_mount.py"), disk, mount)
        server.until(lambda: os.path.ismount(mount))
        _on_a_volume(mount, catalog)
        assert not [line for line in server.output.splitlines() if line.startswith("refused") and "link" not in line]


def _on_a_volume(mount: Path, catalog: Path) -> None:
    output = Process(LISA, "doctor", mount / "lisa.yaml", "--stored-panel", "--no-ray").finish(2)
    assert "set runtime.committer: delta-spark" in output and not (mount / "out").exists()
    passed("off Databricks, doctor names the committer that such a mount needs")

    settings = {"workspace": f"dbfs:{mount}/out", "publish.table": "forecasts"}
    settings |= {"scenarios": "{lead_time: 3, rollups: [[]]}", "backtest.origins": 1, "tune.trials": 1}
    settings["train.validation"] = 3
    sets = [f"--set={name}={value}" for name, value in settings.items()]
    commands = "doctor run score backtest report tune export status clean"
    task = [sys.executable, "-c", WHEEL_TASK, catalog, commands, f"dbfs:{mount}/lisa.yaml", *sets]
    output = Process(*task, PYTHONPATH=str(ROOT)).finish()
    assert "All is well, in" in output and "by delta-rs" not in output and "jobs of Ray's hook: 0" in output, output
    published(mount / "out", f"{commands}, on a mount with a Volume's limits")
    published(catalog, "its copy in the catalog")
    assert not list(mount.glob("out/staging/**/*.parquet"))
