"""Time and memory of a whole `lisa run` on generated panels, with the default model and lead-time totals.

python benchmarks/scale.py 100000 1000000
"""

import argparse
import json
import os
import subprocess
import tempfile
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

import psutil
import pyarrow as pa
from commands import command
from deltalake import DeltaTable
from generated import generate

MONTHS, LEAD_TIME = 36, 6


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


def run(config: Path, series: int) -> float:
    began, peaks = time.perf_counter(), Counter()
    with open(config.with_name("log"), "w") as log:
        arguments = command("run", config, {"scenarios.lead_time": LEAD_TIME})
        process = psutil.Popen(arguments, stdout=log, stderr=subprocess.STDOUT)
        while process.poll() is None:
            with suppress(psutil.Error, OSError):
                peaks |= memory(process)
            with suppress(psutil.TimeoutExpired):
                process.wait(2)
    seconds, out = time.perf_counter() - began, config.with_name("out")
    assert not process.wait(), config.with_name("log").read_text()[-4000:]
    (record,) = (json.loads(file.read_text()) for file in out.glob("runs/*.json"))
    stages = ", ".join(f"{stage['stage']} {stage['seconds']:.0f}" for stage in record["stages"])
    files = pa.table(DeltaTable(out / "forecasts").get_add_actions(flatten=True)).to_pandas()
    assert files["num_records"].sum() == 18 * series
    print(f"{series:,} series: {seconds:.0f} s ({stages})")
    print("  peak GB:", ", ".join(f"{name} {size / 1e9:.2f}" for name, size in peaks.items()))
    print(f"  forecasts: {len(files)} files, {files['size_bytes'].sum() / 1e6:.0f} MB", flush=True)
    return seconds


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("series", type=int, nargs="+")
    os.environ.pop("RAY_ADDRESS", None)
    for series in parser.parse_args().series:
        with tempfile.TemporaryDirectory(prefix="lisa-scale-") as scratch:
            run(generate(Path(scratch), series, MONTHS), series)
