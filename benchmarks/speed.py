"""Ours and a rival in turn, three times. Needs the `bench` extra, this repository's history and an idle machine.

python benchmarks/speed.py [deepar] [deepar_released] [unrolled] [nhits] [small] [adamw] [rescore] [chronos]
"""

import json
import shutil
import subprocess
import sys
import time
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
from commands import ROOT, ROUNDS, command, in_turn, lisa, old_version
from deltalake import DeltaTable
from generated import generate

import lisa_dist
from lisa_dist.config import load_config
from lisa_dist.config.schema import LEVELS
from lisa_dist.data.shard import Shard
from lisa_dist.lake.panel import Panel, Part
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
LEAD_TIME, SAMPLE = 3, 500


def printed(script: str, *arguments: object) -> dict:
    line = [sys.executable, HERE / script, *map(str, arguments)]
    output = subprocess.run(line, check=True, stdout=subprocess.PIPE).stdout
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


def deepar_released() -> dict:
    """The same work by this checkout and by the last release, each with its own panel and its own `training_rate`."""
    code = (
        "import json, sys, speed; speed.CONFIG, speed.WORK = sys.argv[1], json.loads(sys.argv[2]); "
        "panel = speed.Panel.open(speed.Place(speed.WORK['workspace'])); "
        "print(speed.training_rate(panel), panel.manifest.series)"
    )

    def rates(old: bool) -> dict:
        work, variables = WORK | {"workspace": WORK["workspace"] + "-old" * old}, old_version() if old else None
        if not Path(work["workspace"], "panel").exists():
            lisa("panel", CONFIG, work, old=old)
        folder = Path(variables["PYTHONPATH"], "benchmarks") if variables else HERE
        line = [sys.executable, "-c", code, CONFIG, json.dumps(work)]
        *_, training, series = subprocess.check_output(line, cwd=folder, env=variables).split()
        seconds = lisa("score", CONFIG, work | {"scenarios.lead_time": LEAD_TIME}, old=old)
        return {"training": float(training), "scoring": int(series) / seconds}

    return in_turn("DeepAR", {"ours": partial(rates, False), "released": partial(rates, True)})


def _by_turns(jobs, panel, session, report):
    """`run_jobs` that changes between our LSTM and torch's at each point of a curve, and notes when."""
    from lisa_dist.fitting.jobs import run_jobs
    from lisa_dist.models import deepar

    points, usual = [], deepar.WORTH_UNROLLING

    def progress(world, fit, step, loss):
        session.progress(world, fit, step, loss)
        points.append((fit.name, step, time.perf_counter(), ours := usual == deepar.WORTH_UNROLLING))
        deepar.WORTH_UNROLLING = np.inf if ours else usual

    models = run_jobs(jobs, panel, replace(session, progress=progress), report)
    if session.world.rank == 0:
        (OUT / "speed-turns.json").write_text(json.dumps(points))
    return models


def unrolled() -> dict:
    """Seconds of one whole `train` of DeepAR, after `deepar`. The LSTMs take turns, so a slow minute weighs on both."""
    began = time.perf_counter()
    with embedded_ray(), patch("lisa_dist.cluster.training.run_jobs", _by_turns):
        lisa_dist.train(CONFIG, overrides={"workspace": WORK["workspace"], "model": {"kind": "deepar"}})
    whole = time.perf_counter() - began
    points = pd.read_json(OUT / "speed-turns.json").set_axis(["fit", "steps", "seconds", "ours"], axis=1)
    turns = points.groupby("fit")[["steps", "seconds"]].diff().groupby(points["ours"]).sum()
    seconds = whole - turns["seconds"].sum() + turns["steps"].sum() * turns["seconds"] / turns["steps"]
    return {"ours": {"seconds": seconds[True]}, "torch's": {"seconds": seconds[False]}}


def nhits() -> dict:
    """NHITS's time is that of fitting and predicting alone: its imports and its table are ready."""
    import peers

    split = peers.Split.of("m5_monthly", horizon=18)
    history, workspace = split.task.history, OUT / "speed-default"

    def ours() -> dict:
        shutil.rmtree(workspace, ignore_errors=True)
        seconds = lisa("run", CONFIG, {"workspace": str(workspace)}, f"--as-of={history.columns[-1].date()}")
        rows = DeltaTable(workspace / "forecasts").to_pyarrow_dataset().to_table().to_pandas()
        rows = rows.sort_values("step").set_index(history.index.names)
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

    return in_turn("60 series", {"ours": partial(both, False), "released": partial(both, True)})


def adamw() -> dict:
    """`lisa train` on 60 series. Our optimizer calls torch's kernel, and spares only the making of torch's class.

    That is timed in the same process, once the command is done, so that a slow minute weighs on both alike.
    """
    config, changes = sixty_series(), {"workspace": str(OUT / "speed-adamw")}
    if not (OUT / "speed-adamw" / "panel").exists():
        lisa("panel", config, changes)
    code = (
        "from lisa_dist import cli\ntry: cli.main()\nfinally: import time, torch; began = time.perf_counter(); "
        "torch.optim.AdamW([torch.zeros(1)]); print(time.perf_counter() - began)"
    )
    line, rounds = [sys.executable, "-c", code, *command("train", config, changes)[4:]], []
    for _ in range(ROUNDS):
        began, done = time.perf_counter(), subprocess.run(line, check=True, capture_output=True)
        rounds.append(((whole := time.perf_counter() - began) - float(done.stdout.split()[-1]), whole))
    return {name: {"seconds": own} for name, own in zip(("ours", "torch's"), np.median(rounds, 0), strict=True)}


def rescore() -> dict:
    """`lisa score` on each version's own demo. Ours has a changed adjustment, which the release knows nothing of."""

    def demo(old: bool) -> Path:
        config = OUT / f"speed-demo{'-old' * old}" / "demo.yaml"
        if not config.exists():
            write = "import pathlib, sys, lisa_dist.{0}; lisa_dist.{0}.write_demo(pathlib.Path(sys.argv[1]))"
            line = [
                sys.executable,
                "-P",
                "-c",
                write.format("pipeline.demo" if old else "commands.demo"),
                config.parent,
            ]
            subprocess.run(line, env=old_version() if old else None, check=True)
            if not old:  # so that only ours has a vintage to compare with
                lisa("run", config, {"inventory": None}, "--as-of=2025-11-01")
            lisa("run", config, {"train.start": "fresh" if old else "skip"}, old=old)
        return config

    def ours(config: Path) -> dict:
        rows = pd.read_csv(file := config.with_name("adjustments.csv"))
        rows.assign(factor=rows["factor"] + 0.01).to_csv(file, index=False)
        return {"seconds": lisa("score", config, {})}

    new, old = demo(False), demo(True)
    return in_turn(
        "demo", {"ours": partial(ours, new), "released": lambda: {"seconds": lisa("score", old, {}, old=True)}}
    )


def chronos() -> dict:
    """Series a second, after `nhits`: with each model loaded on the same sample, and ours by a whole `lisa score`."""
    from field import rival

    from lisa_dist.lake.models import ModelStore
    from lisa_dist.scoring.drawing import cutter_for, drawn_batches

    changes = {"workspace": str(OUT / "speed-default")}
    panel, config = Panel.open(Place(changes["workspace"])), load_config(CONFIG, changes)
    sample = panel.read(Part(0, panel.manifest.series // SAMPLE))
    sample = sample.take(np.flatnonzero((sample.target > 0).any(1)))  # Chronos-2 needs a history
    stored = (store := ModelStore(panel.folder)).load(max(store.ids()))
    model, card = stored.build(), stored.card

    def rate(forecast: Callable[[Shard], object]) -> float:
        forecast(sample.take(np.arange(10)))
        began = time.perf_counter()
        forecast(sample)
        return len(sample) / (time.perf_counter() - began)

    def ours() -> dict:
        own = rate(lambda shard: [*drawn_batches(model, card, cutter_for(card, shard), shard, config, LEVELS, False)])
        return {"sample": own, "command": panel.manifest.series / lisa("score", CONFIG, changes)}

    def theirs() -> dict:
        return dict.fromkeys(("sample", "command"), rate(partial(rival.chronos, config=config)))

    return in_turn("m5_monthly", {"ours": ours, "Chronos-2": theirs})


PARTS = {part.__name__: part for part in (deepar, deepar_released, unrolled, nhits, small, adamw, rescore, chronos)}

if __name__ == "__main__":
    for name in sys.argv[1:] or PARTS:
        (_, ours), (rival, theirs) = PARTS[name]().items()
        for figure, value in ours.items():
            print(f"== {name}, {figure}: {value:.5g}; {rival} {theirs[figure]:.5g}; {value / theirs[figure]:.2f}x")
