"""A small business, processes to start and kill, and the check of what was published."""

import os
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import yaml
from deltalake import DeltaTable

from lisa_dist.config.schema import Runtime
from lisa_dist.runtime.embedded_spark import DELTA_EXTENSION, FOR_SMALL_DATA
from lisa_dist.runtime.jars import delta_jars
from lisa_dist.runtime.ray import CONFINED, EMBEDDED

ROOT, BIN = Path(__file__).parents[2], Path(sys.executable).parent
LISA, JOBS = BIN / "lisa", ROOT / "jobs"
UNITS, SERIES, HORIZON = ["A/B", "50%", "Zürich 日本"], 900, 18
OFFLINE = ["unshare", "--net", "--mount", "sh", "-c", 'ip link set lo up && exec "$@"', "sh"]
CLUSTER = {name: value for name, value in CONFINED.items() if name not in (EMBEDDED, "RAY_API_SERVER_ADDRESS")}
CLUSTER |= {"SPARK_LOCAL_IP": "127.0.0.1", "PYSPARK_PYTHON": sys.executable, "PATH": f"{BIN}:{os.environ['PATH']}"}
CLUSTER["RAY_USAGE_STATS_REPORT_URL"] = "none"  # as in deploy/
CLUSTER["XDG_CACHE_HOME"] = os.environ.get("XDG_CACHE_HOME", str(Path.home() / ".cache"))


def orders(level: int = 5) -> pd.DataFrame:
    random, months = np.random.default_rng(0), pd.date_range("2022-01-01", periods=36, freq="MS").date
    rows = [(f"a{i}", UNITS[i % 3], month, random.poisson(level + i % 50)) for i in range(SERIES) for month in months]
    return pd.DataFrame(rows, columns=["article", "unit", "date", "quantity"])


def business(folder: Path) -> Path:
    orders().to_parquet(folder / "orders.parquet")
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


def spark_flags(*more_jars: Path) -> list[str]:
    """For spark-submit: loopback, and Delta."""
    path = os.pathsep.join(map(str, [*delta_jars(Runtime()), *more_jars]))
    options = {
        "spark.driver.bindAddress": "127.0.0.1",
        "spark.driver.host": "127.0.0.1",
        "spark.log.level": "WARN",
        "spark.ui.enabled": "false",
        "spark.driver.extraClassPath": path,
        "spark.executor.extraClassPath": path,
        "spark.executor.extraJavaOptions": FOR_SMALL_DATA["spark.driver.extraJavaOptions"],
        "spark.sql.extensions": DELTA_EXTENSION,
        "spark.sql.catalog.spark_catalog": "org.apache.spark.sql.delta.catalog.DeltaCatalog",
        "spark.databricks.delta.snapshotPartitions": 1,
    }
    return [word for name, value in (options | FOR_SMALL_DATA).items() for word in ("--conf", f"{name}={value}")]


class Process(subprocess.Popen):
    """Its output goes to a file, which never fills up as a pipe does."""

    def __init__(self, *command: object, **variables: str) -> None:
        self.log = tempfile.NamedTemporaryFile(prefix="lisa-drill-log-")  # noqa: SIM115
        options = {"stdout": self.log, "stderr": subprocess.STDOUT, "start_new_session": True}
        super().__init__(list(map(str, command)), env=os.environ | variables, **options)

    @property
    def output(self) -> str:
        return Path(self.log.name).read_text(errors="replace")

    def finish(self, code: int = 0, seconds: int = 1800) -> str:
        assert self.wait(seconds) == code, self.output[-6000:]
        return self.output

    def until(self, condition: Callable[[], object], pause: float = 0.1) -> object:
        """Waits, for as long as the process lives."""
        deadline = time.monotonic() + 600
        while not (found := condition()):
            assert self.poll() is None and time.monotonic() < deadline, self.output[-6000:]
            time.sleep(pause)
        return found

    def says(self, words: str) -> "Process":
        self.until(lambda: words in self.output)
        return self

    def family(self) -> list[psutil.Process]:
        try:
            return [psutil.Process(self.pid), *psutil.Process(self.pid).children(recursive=True)]
        except psutil.NoSuchProcess:
            return []

    def child(self, title: str) -> psutil.Process | None:
        for member in self.family():
            with suppress(psutil.Error):
                if title in " ".join(member.cmdline()):
                    return member
        return None

    def kill_all(self) -> None:
        kill(self.family())
        self.wait()


def kill(processes: list[psutil.Process]) -> None:
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.kill()


def stop_children() -> None:
    kill(psutil.Process().children(recursive=True))


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def packets_without_route() -> int:
    """In this namespace, that counts every attempt at an address other than loopback."""
    names, values = (line.split() for line in Path("/proc/net/snmp").read_text().splitlines()[:2])
    return int(values[names.index("OutNoRoutes")])


def passed(what: str) -> None:
    print("passed:", what, flush=True)


def rows_of(table: object, **storage: str) -> pd.DataFrame:
    """By delta-rs's own reader."""
    rows = DeltaTable(str(table), storage_options=storage).to_pyarrow_dataset().to_table().to_pandas()
    return rows.sort_values([name for name in ("article", "step") if name in rows], ignore_index=True)


def published(workspace: object, what: str, **storage: str) -> pd.DataFrame:
    """Every series and step exactly once, from one model."""
    rows = rows_of(f"{workspace}/forecasts", **storage)
    assert len(rows) == len(rows.drop_duplicates(["article", "step"])) == SERIES * HORIZON
    assert set(rows["business_unit"]) == set(UNITS) and rows["model_id"].nunique() == 1
    assert abs(rows["mean"].mean() / 29.5 - 1) < 0.1
    passed(what)
    return rows


def healthy(doctor: Process) -> None:
    output = doctor.finish()
    print(output[output.index("The driver") :], flush=True)
    assert "All is well, in" in output
