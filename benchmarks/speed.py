"""Ours and a rival in turn, three times. Needs the `bench` extra, this repository's history and an idle machine.

python benchmarks/speed.py [deepar] [nhits] [small] [flows]
"""

import json
import shutil
import subprocess
import sys
import time
from collections import defaultdict
from functools import partial
from pathlib import Path

from commands import ROOT, in_turn, lisa, old_version
from deltalake import DeltaTable
from generated import generate

from lisa_dist.config import load_config
from lisa_dist.config.schema import LEVELS
from lisa_dist.lake.panel import Panel
from lisa_dist.lake.schemas import quantile_column
from lisa_dist.lake.storage import Place, new_id
from lisa_dist.runtime.ray import embedded_ray

HERE, OUT = Path(__file__).parent, ROOT / "out"
CONFIG = ROOT / "conf" / "m5_monthly.yaml"
WORK = {
    "workspace": str(OUT / "speed"),
    "model": {"kind": "deepar", "layers": 2, "hidden": 40, "likelihood": "negative_binomial", "loss_range": "window"},
    "forecast": {"context": 24, "horizon": 18, "samples": 200},
    "train": {"validation": 0, "steps": 200},
}
LEAD_TIME = 3


def printed(script: str, *arguments: object, old: bool = False) -> dict:
    command = [sys.executable, HERE / script, *map(str, arguments)]
    output = subprocess.run(command, env=old_version() if old else None, check=True, stdout=subprocess.PIPE).stdout
    return json.loads(output.splitlines()[-1])


def training_rate(panel: Panel) -> float:
    """Windows a second through Ray Train, after the first tenth of the steps. Stores the model."""
    config, heard = load_config(CONFIG, WORK), defaultdict(list)

    def note(fit: str, step: int, steps: int, loss: float) -> None:
        if step > steps / 10:
            heard[fit].append((step, time.perf_counter()))

    with embedded_ray():
        from lisa_dist.cluster import training
        from lisa_dist.fitting.design import Job
        from lisa_dist.fitting.effort import BATCH
        from lisa_dist.lake.models import ModelStore

        job = Job(new_id(), config, panel.manifest.origin)
        (model,) = training.train([job], panel, panel.folder / "checkpoints", note)
    ModelStore(panel.folder).save(model)
    (((first, began), *_, (last, ended)),) = heard.values()
    return (last - first) * BATCH * int(model.card.lineage["effort"]) / (ended - began)


def deepar() -> dict:
    """Windows and series a second. GluonTS's scoring is its steady rate, and ours that of the whole command."""
    if not (OUT / "speed" / "panel").exists():
        lisa("panel", CONFIG, WORK)
    panel = Panel.open(Place(WORK["workspace"]))

    def ours() -> dict:
        training, seconds = training_rate(panel), lisa("score", CONFIG, WORK | {"scenarios.lead_time": LEAD_TIME})
        return {"training": training, "scoring": panel.manifest.series / seconds}

    def gluonts() -> dict:
        return {task: max(rates.values()) for task, rates in printed("gluonts_peer.py").items()}

    return in_turn("DeepAR", {"ours": ours, "GluonTS": gluonts})


def nhits() -> dict:
    """NHITS's time is that of fitting and predicting alone: its imports and its table are ready."""
    import peers

    split = peers.Split.of("m5_monthly", horizon=18)
    history, workspace = split.task.history, OUT / "speed-default"

    def ours() -> dict:
        shutil.rmtree(workspace, ignore_errors=True)
        seconds = lisa("run", CONFIG, {"workspace": str(workspace)}, f"--as-of={history.columns[-1].date()}")
        rows = DeltaTable(workspace / "forecasts").to_pandas().sort_values("step").set_index(history.index.names)
        quantiles = rows.loc[history.index, [*map(quantile_column, LEVELS)]].to_numpy()
        return {"seconds": seconds, "wspl_m5": split.scores(quantiles.reshape(len(history), 18, -1))["wspl_m5"]}

    def theirs() -> dict:
        with peers.quietly():
            import neuralforecast.models  # noqa: F401

            _, began = split.task.long, time.perf_counter()
            quantiles, seconds = peers.nhits(split.task), time.perf_counter() - began
        return {"seconds": seconds, "wspl_m5": split.scores(quantiles)["wspl_m5"]}

    return in_turn("m5_monthly", {"ours": ours, "NHITS": theirs})


def sixty_series() -> Path:
    folder = OUT / "speed-small"
    return folder / "lisa.yaml" if (folder / "lisa.yaml").exists() else generate(folder, 60, 48)


def small() -> dict:
    """Seconds. Run any command before, so that the Delta jars and the archive of Java's classes are there."""
    config = sixty_series()

    def both(old: bool) -> dict:
        shutil.rmtree(workspace := config.with_name("old" if old else "new"), ignore_errors=True)
        return {name: lisa(name, config, {"workspace": str(workspace)}, old=old) for name in ("run", "check")}

    return in_turn("60 series", {"ours": partial(both, False), "0.2.0": partial(both, True)})


def flows() -> dict:
    config = sixty_series()
    if not ((workspace := config.with_name("old")) / "panel").exists():
        lisa("panel", config, {"workspace": str(workspace)}, old=True)
    rates = partial(printed, "flow_rates.py", config, workspace)
    return in_turn("flows", {"ours": rates, "0.2.0": partial(rates, old=True)})


PARTS = {part.__name__: part for part in (deepar, nhits, small, flows)}

if __name__ == "__main__":
    for name in sys.argv[1:] or PARTS:
        (_, ours), (rival, theirs) = PARTS[name]().items()
        for figure, value in ours.items():
            print(f"== {name}, {figure}: {value:.5g}; {rival} {theirs[figure]:.5g}; {value / theirs[figure]:.2f}x")
