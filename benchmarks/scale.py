"""Time, memory and staged bytes of a refresh on generated panels: `lisa panel`, then `lisa run --stored-panel`.

python benchmarks/scale.py real:100000 bare:100000 released:100000 real:1000000

`real` is real_job.py, after a vintage of the month before. `bare` has two keys and lead-time totals. `released` is what
the last release can do of the real job, with its training cut short: the roll-ups, and orders for each series.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

import generated
import pandas as pd
import psutil
import real_job
from commands import command, lisa, old_version

MONTHS, LAST_MONTH, LEAD_TIME = 36, "--as-of=2022-11-01", 6
# The month before is not timed. Its totals and its training have no bearing on this month's work.
BEFORE = {"scenarios": {}, "train": {"steps": 20, "validation": 0}}


def memory(process: psutil.Process) -> Counter:
    """By proportional set size, in which pages that processes share count once."""
    sizes = Counter()
    for member in [process, *process.children(recursive=True)]:
        with suppress(psutil.Error), open(f"/proc/{member.pid}/smaps_rollup") as lines:
            size = sum(1024 * int(line.split()[1]) for line in lines if line.startswith("Pss:"))
            sizes["all"] += size
            name = "JVM" if member.name() == "java" else "a worker" if member != process else "driver"
            sizes[name] = max(sizes[name], size)
    return sizes


def watched(config: Path, name: str, changes: dict, *more: str, old: bool = False) -> float:
    began, peaks, staged, out = time.perf_counter(), Counter(), Counter(), config.with_name("out")
    with open(config.with_name("log"), "w") as log:
        line, variables = [*command(name, config, changes), *more], old_version() if old else None
        process = psutil.Popen(line, stdout=log, stderr=subprocess.STDOUT, cwd=config.parent, env=variables)
        while process.poll() is None:
            with suppress(psutil.Error, OSError):
                peaks |= memory(process)
                staged |= {file: file.stat().st_size for file in (out / "staging").rglob("*.*")}
            with suppress(psutil.TimeoutExpired):
                process.wait(2)
    seconds = time.perf_counter() - began
    assert not process.wait(), config.with_name("log").read_text()[-4000:]
    record = json.loads(max(out.glob("runs/*.json")).read_text())
    print(
        f"  {name}: {seconds:.0f} s ("
        + ", ".join(f"{own['stage']} {own['seconds']:.0f}" for own in record["stages"])
        + ")"
    )
    sizes = ", ".join(f"{name} {size / 1e9:.2f}" for name, size in peaks.items())
    print(f"    peak GB: {sizes}; staged in all {staged.total() / 1e9:.2f}", flush=True)
    return seconds


def real(folder: Path, series: int) -> float:
    seconds = watched(config := real_job.generate(folder, series, MONTHS), "panel", {})
    for name in ("train", "score"):
        lisa(name, config, BEFORE, LAST_MONTH)
    seconds += watched(config, "run", {}, "--stored-panel")
    assert "forecast page: " in config.with_name("log").read_text()
    return seconds


def bare(folder: Path, series: int) -> float:
    config, changes = generated.generate(folder, series, MONTHS), {"scenarios.lead_time": LEAD_TIME}
    return watched(config, "panel", changes) + watched(config, "run", changes, "--stored-panel")


def released(folder: Path, series: int) -> float:
    config, given = real_job.generate(folder, series, MONTHS), real_job.SETTINGS
    items = pd.read_parquet(folder / "orders", columns=real_job.KEYS).drop_duplicates()
    items.assign(on_hand=20).to_parquet(folder / "each.parquet")
    inventory = {name: given["inventory"][name] for name in ("absent", "lead_time", "service_level")}
    older = {"workspace": "out", "data": given["data"], "inventory": inventory | {"stock": {"path": "each.parquet"}}}
    config.write_text(
        json.dumps(older | {"scenarios": {"rollups": given["scenarios"]["rollups"]}, "train": {"steps": 20}})
    )
    return watched(config, "run", {}, old=True)


if __name__ == "__main__":
    os.environ.pop("RAY_ADDRESS", None)
    for job, _, series in (argument.partition(":") for argument in sys.argv[1:]):
        print(f"{job}, {int(series):,} series")
        with tempfile.TemporaryDirectory(prefix="lisa-scale-") as scratch:
            seconds = {"real": real, "bare": bare, "released": released}[job](Path(scratch), int(series))
        print(f"== {job}, {int(series):,} series: {seconds:.0f} s", flush=True)
