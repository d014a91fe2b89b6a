"""Makes the tables of docs/results.md again.

python benchmarks/results [PART ...]

It measures the named parts, or all of accuracy.py, through both engines on one core, so two commands can share a
machine. Each part's figures are printed and kept in out/results, and the tables are written from all that are there.
"""

import json
import sys

import accuracy
import planning
import small_panels
import torch
from backtests import CPUS, ROOT
from tables import write_tables

from lisa_dist.runtime.ray import embedded_ray

PARTS = accuracy.PARTS | planning.PARTS | small_panels.PARTS
FIGURES = ROOT / "out" / "results"

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(PARTS):
        sys.exit(f"There is no part {min(unknown)!r}. The parts are {', '.join(PARTS)}.")
    torch.set_num_threads(CPUS)
    FIGURES.mkdir(parents=True, exist_ok=True)
    with embedded_ray(CPUS):
        for name in sys.argv[1:] or accuracy.PARTS:
            figures = json.dumps(PARTS[name](), default=float)
            (FIGURES / f"{name}.json").write_text(figures)
            print(f"== {name}: {figures}", flush=True)
    write_tables(ROOT / "docs" / "results.md", {file.stem: json.loads(file.read_text()) for file in FIGURES.iterdir()})
