"""GluonTS's PyTorch DeepAR and ours, in turn, on the same work. Needs the `bench` extra and an idle machine.

    python benchmarks/speed.py [WORKSPACE]

The work: m5_monthly, LSTM 2 x 40, negative binomial, five id embeddings, context 24, horizon 18, batch 256, 200 paths.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import lisa_dist
from lisa_dist.config import load_config
from lisa_dist.config.schema import LEVELS
from lisa_dist.features.shard import Shard
from lisa_dist.lake.models import ModelStore
from lisa_dist.lake.panel import Panel
from lisa_dist.lake.storage import Place, new_id
from lisa_dist.runtime.ray import embedded_ray

CONF = Path(__file__).parents[1] / "conf" / "m5_monthly.yaml"
BATCH, WARM_UP = 256, 10


def rate(marks: list[tuple[float, int]]) -> float:
    """Windows per second between (time, step) marks, after the warm-up."""
    (began, first), *_, (ended, last) = (mark for mark in marks if mark[1] >= WARM_UP)
    return BATCH * (last - first) / (ended - began)


def peer(shard: Shard) -> tuple[float, float]:
    """Training windows and scored series per second, both in the steady state."""
    from gluonts.torch import DeepAREstimator
    from gluonts.torch.distributions import NegativeBinomialOutput
    from lightning.pytorch import Callback

    codes = np.stack([pd.factorize(labels)[0] for labels in shard.labels.values()], 1)
    start = pd.Period(shard.calendar.label(shard.first), "M")
    data = [{"start": start, "target": z, "feat_static_cat": c} for z, c in zip(shard.target, codes, strict=True)]
    marks = []

    class Clock(Callback):
        def on_train_batch_end(self, trainer, *rest) -> None:
            marks.append((time.perf_counter(), trainer.global_step))

    with tempfile.TemporaryDirectory() as scratch:
        quiet = {
            "logger": False,
            "enable_progress_bar": False,
            "enable_model_summary": False,
            "default_root_dir": scratch,
        }
        predictor = DeepAREstimator(
            freq="M",
            prediction_length=18,
            context_length=24,
            num_feat_static_cat=codes.shape[1],
            cardinality=(codes.max(0) + 1).tolist(),
            distr_output=NegativeBinomialOutput(),
            num_parallel_samples=200,
            batch_size=BATCH,
            num_batches_per_epoch=60,
            trainer_kwargs={"max_epochs": 1, "callbacks": [Clock()], **quiet},
        ).train(data)
    rates = []
    for predictor.batch_size in (8, 32, 128):
        began = time.perf_counter()
        series = sum(np.quantile(forecast.samples, LEVELS, 0).ndim == 2 for forecast in predictor.predict(data[:384]))
        rates.append(series / (time.perf_counter() - began))
    return rate(marks), max(rates)


def our_training(panel: Panel, settings: dict) -> float:
    with embedded_ray():
        from lisa_dist.training.cluster import train
        from lisa_dist.training.job import Job

        marks = []
        config = load_config(CONF, settings | {"train.steps": 400, "train.validation": 0, "train.workers": 2})
        job = Job(new_id(), config, panel.manifest.origin)
        (model,) = train(
            [job], panel, panel.folder / "checkpoints", lambda _, step, *rest: marks.append((time.perf_counter(), step))
        )
    ModelStore(panel.folder).save(model)
    return rate(marks)


def main(workspace: str = "out/speed") -> None:
    settings = {"workspace": str(Path(workspace).absolute()), "model.kind": "deepar"}
    if not Path(workspace, "panel").exists():
        lisa_dist.build_panel(CONF, overrides=settings)
    panel = Panel.open(Place(settings["workspace"]))
    peer_training, peer_scoring = peer(panel.read())
    training = our_training(panel, settings)
    began = time.perf_counter()
    subprocess.run([sys.executable, "-m", "lisa_dist", "score", CONF, "--set", f"workspace={panel.folder}"], check=True)
    scoring = panel.manifest.series / (time.perf_counter() - began)
    print(f"training, windows/s: GluonTS {peer_training:,.0f}, ours {training:,.0f} ({training / peer_training:.1f}x)")
    print(f"scoring, series/s: GluonTS {peer_scoring:,.0f}, ours {scoring:,.0f} ({scoring / peer_scoring:.1f}x)")


if __name__ == "__main__":
    main(*sys.argv[1:])
