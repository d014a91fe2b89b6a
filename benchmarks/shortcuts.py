"""What shortcuts cost in accuracy: bfloat16 in training, and fewer paths in scoring. Run `speed.py deepar` first.

python benchmarks/shortcuts.py [deepar] [flow]
"""

import sys
from unittest.mock import patch

import numpy as np
import torch
from speed import CONFIG, WORK

from lisa_dist.config import load_config
from lisa_dist.config.schema import LEVELS
from lisa_dist.data.shard import Shard
from lisa_dist.features.cutter import Cutter
from lisa_dist.features.forecasting import forecast_batches
from lisa_dist.fitting.design import Job
from lisa_dist.fitting.recipe import train_model
from lisa_dist.kpis import pinball
from lisa_dist.lake.models import StoredModel
from lisa_dist.lake.panel import Panel
from lisa_dist.lake.storage import Place
from lisa_dist.models.draws import Draws, EvenDraws
from lisa_dist.runtime.host import keep_freed_memory
from lisa_dist.training.loop import Session

SEEDS, SERIES, REFERENCE_PATHS = 5, 200, 3000


def precision(shard: Shard, mixed: bool, seed: int) -> StoredModel:
    changes = {"model.loss_range": "prediction", "train": {"steps": 400, "mixed_precision": mixed}, "seed": seed}
    model = train_model(Job("model", load_config(CONFIG, WORK | changes), shard.origin), shard, Session())
    check = model.card.validation
    print(
        f"mixed precision {mixed}, seed {seed}: loss {check.loss:.4f}, wspl_m5 {check.kpis['wspl_m5']:.4f}", flush=True
    )
    return model


def quantile_error(stored: StoredModel, shard: Shard) -> None:
    """The expected pinball loss under the model's own distribution, over that of its true quantiles."""
    shape, model = stored.card.shape, stored.build()
    cutter = Cutter(shard, stored.card.encoder, shape.context, shape.horizon)

    def forecast(samples: int, seed: int, paths: bool, field: str = "quantiles") -> np.ndarray:
        batches = forecast_batches(model, cutter, stored.card.groups(shard), LEVELS, samples, seed, paths)
        return np.concatenate([getattr(batch, field) for batch in batches])

    with patch.object(EvenDraws, "uniform", Draws.uniform):
        truth, independent = forecast(REFERENCE_PATHS, 1, True, "paths"), forecast(200, 0, True)

    def loss(quantiles: np.ndarray) -> np.ndarray:
        parts = (pinball(y, q[:, None], LEVELS).mean((0, 1)) / (y.std() + 0.1) for y, q in zip(truth, quantiles))  # noqa: B905
        return sum(parts)

    best = loss(np.moveaxis(np.quantile(truth, LEVELS, axis=2, method="inverted_cdf"), 0, 2))
    ways = {"200 independent paths": independent, "200 paths as drawn": forecast(200, 0, True)}
    for name, quantiles in (ways | {"50 paths, 4 draws each": forecast(200, 0, False)}).items():
        excess = 100 * (loss(quantiles) / best - 1)
        print(f"{name}: excess loss in % at p10, p50, p90, p95, p99", excess[[0, 4, 8, 9, 11]].round(2))


if __name__ == "__main__":
    torch.set_num_threads(1)
    keep_freed_memory()
    whole = Panel.open(Place(WORK["workspace"])).read()
    early = whole.until(whole.origin - 12)
    if "deepar" in (parts := sys.argv[1:] or ["deepar", "flow"]):
        models = [precision(early, mixed, seed) for seed in range(SEEDS) for mixed in (False, True)]
        quantile_error(models[3], early.take(np.arange(SERIES)))  # rows are in the order of a hash
    if "flow" in parts:
        changes = {"model": {"kind": "gru_maf", "group_by": ["item_id"]}, "train": {"steps": 300, "validation": 0}}
        flow = train_model(Job("flow", load_config(CONFIG, WORK | changes), early.origin), early, Session())
        articles = early.labels["item_id"][: SERIES // 10]
        quantile_error(flow, early.take(np.flatnonzero(np.isin(early.labels["item_id"], articles))))
