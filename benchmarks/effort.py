"""Loss against compute for the default model, on one core and without engines once the panel is built.

python benchmarks/effort.py m5_monthly|generated EFFORT[:SEED] ... [--back 18] [--steps 18]

`generated` has ten times m5_monthly's series, and is judged on a tenth of them.
"""

import argparse
import time
from pathlib import Path

import torch
from generated import generate

import lisa_dist
from lisa_dist import kpis
from lisa_dist.config import Config, load_config
from lisa_dist.data.shard import Shard
from lisa_dist.features.forecasting import forecast_batches
from lisa_dist.fitting.design import Job
from lisa_dist.fitting.jobs import run_jobs
from lisa_dist.lake.models import StoredModel
from lisa_dist.lake.panel import Panel, Part
from lisa_dist.lake.storage import Place
from lisa_dist.training.loop import Session

ROOT = Path(__file__).parents[1]
SERIES, MONTHS, JUDGED = 304_900, 64, 30_490


def configuration(name: str) -> Path:
    if name != "generated":
        return ROOT / "conf" / f"{name}.yaml"
    folder = ROOT / "out" / "generated"
    return folder / "lisa.yaml" if (folder / "lisa.yaml").exists() else generate(folder, SERIES, MONTHS)


def panel_of(path: Path) -> Panel:
    workspace = Place(load_config(path).workspace)
    if not (workspace / "panel").exists():
        lisa_dist.build_panel(path)
    return Panel.open(workspace)


def loss(stored: StoredModel, config: Config, shard: Shard, origin: int, steps: int) -> dict[str, float]:
    shard, card, levels = shard.known_at(origin), stored.card, kpis.required_levels(config.kpi)
    past = shard.until(origin)
    batches = forecast_batches(stored.build(), card.cutter(past), card.groups(past), levels, 200, config.seed)
    sums = (kpis.summarise(batch.outcome(shard, origin, steps), config.kpi, config.kpi_history) for batch in batches)
    return kpis.finish(kpis.merge(sums), levels, config.kpi)


def measure(path: Path, panel: Panel, effort: float, seed: int, back: int, steps: int) -> None:
    config, origin = load_config(path, {"train.effort": effort, "seed": seed}), panel.manifest.origin - back
    began = time.process_time()
    (stored,) = run_jobs([Job("model", config, origin)], panel, Session())
    seconds = time.process_time() - began
    scores = loss(stored, config, panel.read(Part(0, max(1, panel.manifest.series // JUDGED))), origin, steps)
    shown = ", ".join(f"{name} {scores[name]:.4f}" for name in ("wspl_m5", "wql"))
    print(f"effort {effort:g}, seed {seed}: {seconds:.0f} core-seconds, {shown}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("name")
    parser.add_argument("runs", nargs="*", metavar="EFFORT[:SEED]")
    parser.add_argument("--back", type=int, default=18, help="periods between the origin and the data's end")
    parser.add_argument("--steps", type=int, default=18, help="that are judged")
    arguments = parser.parse_args()
    path = configuration(arguments.name)
    panel = panel_of(path)
    torch.set_num_threads(1)
    for run in arguments.runs:
        effort, _, seed = run.partition(":")
        measure(path, panel, float(effort), int(seed or 0), arguments.back, arguments.steps)
