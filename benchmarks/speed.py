"""GluonTS's DeepAR and ours in turn, on the same work. Needs the `bench` extra and an idle machine.

python benchmarks/speed.py
"""

import json
import subprocess
import sys
import time
from collections import defaultdict
from pathlib import Path

from lisa_dist.config import load_config
from lisa_dist.lake.models import ModelStore
from lisa_dist.lake.panel import Panel
from lisa_dist.lake.storage import Place, new_id
from lisa_dist.runtime.ray import embedded_ray

HERE = Path(__file__).parent
CONFIG = HERE.parent / "conf" / "m5_monthly.yaml"
WORK = {
    "workspace": str(HERE.parent / "out" / "speed"),
    "model": {"kind": "deepar", "layers": 2, "hidden": 40, "likelihood": "negative_binomial", "loss_range": "window"},
    "forecast": {"context": 24, "horizon": 18, "samples": 200},
    "train": {"batch_size": 256, "validation": 0, "steps": 320},
}


def lisa(command: str, **changes: object) -> float:
    """The seconds that a whole command takes."""
    sets = [f"--set={name}={json.dumps(value)}" for name, value in (WORK | changes).items()]
    began = time.perf_counter()
    subprocess.run([sys.executable, "-m", "lisa_dist", command, CONFIG, *sets], check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - began


def training_rate(panel: Panel, workers: int) -> float:
    """Windows a second through Ray Train, after the first tenth of the steps. Stores the model."""
    from lisa_dist.cluster import training
    from lisa_dist.training.design import Job

    config, heard = load_config(CONFIG, WORK | {"train.workers": workers}), defaultdict(list)

    def note(fit: str, step: int, steps: int, loss: float) -> None:
        if step > steps / 10:
            heard[fit].append((step, time.perf_counter()))

    workspace = Place(config.workspace)
    (model,) = training.train([Job(new_id(), config, panel.manifest.origin)], panel, workspace / "checkpoints", note)
    ModelStore(workspace).save(model)
    (((first, began), *_, (last, ended)),) = heard.values()
    return (last - first) * config.train.batch_size / (ended - began)


def main() -> None:
    workspace = Place(WORK["workspace"])
    if not (workspace / "panel").exists():
        lisa("panel")
    panel = Panel.open(workspace)
    output = subprocess.run([sys.executable, HERE / "gluonts_peer.py"], check=True, stdout=subprocess.PIPE).stdout
    peer = json.loads(output.splitlines()[-1])
    for task, rates in peer.items():
        print(f"GluonTS {task} by batch size:", {size: round(rate) for size, rate in rates.items()}, flush=True)

    def show(task: str, what: str, rate: float) -> None:
        print(f"{task}, {what}: {rate:,.0f} a second, {rate / max(peer[task].values()):.1f}x", flush=True)

    with embedded_ray():
        for workers in (1, 2):
            show("training", f"train.workers={workers}", training_rate(panel, workers))
    for what, changes in (("quantiles", {}), ("with lead-time totals", {"scenarios.lead_time": 3})):
        seconds = lisa("score", **changes)
        show("scoring", f"{what}, {seconds:.0f} s", panel.manifest.series / seconds)


if __name__ == "__main__":
    main()
