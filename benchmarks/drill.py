"""Runs the product as near to its platforms as one machine allows, and breaks real processes under it.

    python benchmarks/drill.py [NAME ...]

docs/operations.md says what each drill shows. They need root and the `dev` and `drills` extras. Each runs in a
network namespace that has nothing but loopback, so no default of any engine can reach another host.

Each prints how many attempts found no route. Only those with a Ray cluster have some: torch asks DNS for the names of
its peers, and Ray on Spark finds its own address by opening a socket towards 8.8.8.8.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

from drills import clusters, failures, installs, platforms, stores
from drills.harness import OFFLINE, business, packets_without_route, stop_children

from lisa_dist.config.schema import Runtime
from lisa_dist.runtime.jars import delta_jars

DRILLS = {
    drill.__name__: drill
    for drill in (
        *(failures.kills, failures.random_kills, failures.overlap),
        *(platforms.submit, platforms.ray_on_spark, platforms.connect, platforms.volume),
        *(stores.s3, stores.azure, clusters.cluster, clusters.broken_nodes),
    )
}
INSTALLS = {drill.__name__: drill for drill in (installs.image, installs.lowest, installs.spark_4_0)}


def inside(name: str) -> None:
    with tempfile.TemporaryDirectory(prefix="lisa-drill-", ignore_cleanup_errors=True) as scratch:
        try:
            DRILLS[name](business(Path(scratch)))
        finally:
            stop_children()
    print(f"attempts to reach another host: {packets_without_route()}")


def main(names: list[str]) -> None:
    for name in names or [*DRILLS, *INSTALLS]:
        began = time.monotonic()
        if name in INSTALLS:  # they download first, and then go offline themselves
            with tempfile.TemporaryDirectory(prefix="lisa-drill-") as scratch:
                INSTALLS[name](Path(scratch))
        else:
            delta_jars(Runtime())  # while the network is still there
            if name in ("cluster", "azure"):
                stores.connectors()
            subprocess.run([*OFFLINE, sys.executable, __file__, "--inside", name], check=True)
        print(f"{name} took {time.monotonic() - began:.0f} s", flush=True)


if __name__ == "__main__":
    inside(sys.argv[2]) if sys.argv[1:2] == ["--inside"] else main(sys.argv[1:])
