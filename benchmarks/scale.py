"""Time and memory of each stage on generated panels, and on a Ray cluster of two nodes. Needs an idle machine.

python benchmarks/scale.py 100000 1000000
"""

import os
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import pyarrow as pa
import pyarrow.parquet as pq
import yaml
from deltalake import DeltaTable

from lisa_dist.runtime.host import environment
from lisa_dist.runtime.ray import CONFINED, private_home

MONTHS, WAREHOUSES, AT_ONCE = 36, 20, 50_000
UNITS = np.array(["large"] * 18 + ["small", "smaller"])
DATA = {"demand": {"path": "orders"}, "time": "date", "target": "quantity", "keys": ["article", "warehouse"]}
SETTINGS = {
    "workspace": "out",
    "data": DATA | {"business_unit": "unit", "covariates": {"static_categorical": ["article", "warehouse"]}},
    "forecast": {"samples": 10},
    "model": {"kind": "deepar"},
    "train": {"steps": 300, "workers": 2},
}


def generate(folder: Path, series: int) -> None:
    """Power-law volumes, with no row for a month without demand. One unit has 90% of the series."""
    months = (np.datetime64("2022-01") + np.arange(MONTHS)).astype("datetime64[D]")
    (folder / "orders").mkdir()
    for start in range(0, series, AT_ONCE):
        random, count = np.random.default_rng(start), min(AT_ONCE, series - start)
        rate = (1 + random.pareto(1.2, (count, 1))) * random.gamma(4, 0.25, (count, MONTHS))
        quantity = random.poisson(rate)
        row, month = quantity.nonzero()
        article, warehouse = np.divmod(start + row, WAREHOUSES)
        columns = {"article": article, "warehouse": warehouse, "unit": UNITS[article % len(UNITS)]}
        text = {name: pa.array(values).cast(pa.string()) for name, values in columns.items()}
        rows = pa.table(text | {"date": months[month], "quantity": quantity[row, month]})
        pq.write_table(rows, folder / "orders" / f"{start}.parquet")
    (folder / "lisa.yaml").write_text(yaml.safe_dump(SETTINGS))


def stage(label: str, folder: Path, command: str) -> None:
    """Resident memory is summed over processes, so what they share counts more than once."""
    began, peaks = time.perf_counter(), Counter()
    with open(folder / "log", "w+") as log:
        process = psutil.Popen(
            [sys.executable, "-m", "lisa_dist", command, folder / "lisa.yaml"], stdout=log, stderr=subprocess.STDOUT
        )
        while process.poll() is None:
            now = Counter()
            with suppress(psutil.Error):
                now["driver"] = process.memory_info().rss
                for member in psutil.Process().children(recursive=True):
                    now["all"] += member.memory_info().rss
                    now["JVM"] += member.memory_info().rss * (member.name() == "java")
            peaks |= now
            time.sleep(0.5)
    assert process.returncode == 0, (folder / "log").read_text()[-4000:]
    memory = ", ".join(f"{name} {size / 1e9:.2f} GB" for name, size in peaks.items())
    print(f"{label}, {command}: {time.perf_counter() - began:.0f} s; {memory}", flush=True)


def describe_files(folder: Path, series: int) -> None:
    files = pa.table(DeltaTable(folder / "out" / "forecasts").get_add_actions(flatten=True)).to_pandas()
    assert files["num_records"].sum() == 18 * series
    sizes = (files["size_bytes"] / 1e6).groupby(files["partition.business_unit"])
    print("forecast files, in MB:", sizes.agg(["count", "min", "max"]).round(1).to_dict("index"), flush=True)


def on_two_nodes(folder: Path) -> None:
    """One CPU each, on loopback. The cluster is running before the clock starts."""
    with environment(CONFINED), private_home() as home, environment(home):
        from ray.cluster_utils import Cluster

        node = {"num_cpus": 1, "object_store_memory": 2**28}
        cluster = Cluster(initialize_head=True, head_node_args=node | {"include_dashboard": False})
        try:
            cluster.add_node(**node)
            with environment({"RAY_ADDRESS": cluster.address}):
                for command in ("train", "score"):
                    stage("two nodes", folder, command)
        finally:
            cluster.shutdown()


if __name__ == "__main__":
    os.environ.pop("RAY_ADDRESS", None)
    for index, series in enumerate(map(int, sys.argv[1:])):
        with tempfile.TemporaryDirectory(prefix="lisa-scale-") as scratch:
            generate(folder := Path(scratch), series)
            for command in ("panel", "train", "score"):
                stage(f"{series:,} series", folder, command)
            describe_files(folder, series)
            if index == 0:
                on_two_nodes(folder)
                describe_files(folder, series)
