"""The last 18 months of M3, by MASE: the whole panel, and small panels drawn from it.

python benchmarks/m3.py

The whole panel is a backtest like any other. The small ones call the same training code without the engines.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import torch
from deltalake import DeltaTable

from lisa_dist.config import Config, load_config
from lisa_dist.features.cutter import Cutter
from lisa_dist.features.forecasting import forecast_batches
from lisa_dist.features.groups import singles
from lisa_dist.features.shard import UNIT, Shard, Track
from lisa_dist.kpis import pinball
from lisa_dist.lake.panel import Panel
from lisa_dist.models.registry import is_trained
from lisa_dist.pipeline.building import build_panel
from lisa_dist.pipeline.evaluating import backtest
from lisa_dist.pipeline.run import Run
from lisa_dist.training.job import Job, train_model
from lisa_dist.training.loop import Session
from lisa_dist.training.untrained import baseline

CONF = Path(__file__).parents[1] / "conf" / "m3_monthly.yaml"
HORIZON, SIZES, DRAWS, KINDS = 18, (1, 10, 50), 10, ("auto", "prior", "ets")


def seasonal_error(shard: Shard) -> np.ndarray:
    history = shard.target[:, :-HORIZON]
    return np.nanmean(np.abs(history[:, 12:] - history[:, :-12]), 1)


def whole_panel(config: Config, panel: Panel) -> None:
    with Run(load_config(config, {"backtest.models": ["prior"]})) as run:
        backtest(run, panel)
    shard, rows = panel.read(), DeltaTable(f"{config.workspace}/backtests").to_pandas()
    scale = rows["series"].map(dict(zip(shard.labels["series"], seasonal_error(shard), strict=True)))
    print("== MASE:", ((rows["p50"] - rows["actual"]).abs() / scale).groupby(rows["model"]).mean().round(4).to_dict())


def drawn(shard: Shard, rows: np.ndarray) -> Shard:
    """As if these series were all there is: their own total, and no periods before the first of them."""
    part = shard.take(rows)
    skipped = int(part.start.min())
    target = part.target[:, skipped:]
    total = Track(np.nansum(target, 0, keepdims=True), np.zeros(len(rows), int))
    times = {"first": part.first + skipped, "start": part.start - skipped, "listed": part.listed - skipped}
    return replace(part, target=target, totals={UNIT: total}, **times)


def scores(config: Config, panel: Panel, shard: Shard) -> dict[str, float]:
    if config.model.kind == "ets" and len(shard) > 1:
        # In a panel it would be given stand-ins for the time before a series begins, which would flatter the others.
        alone = [scores(config, panel, drawn(shard, np.array([row]))) for row in range(len(shard))]
        return pd.DataFrame(alone).mean().to_dict()
    job, levels = Job("small", config, shard.origin - HORIZON), config.forecast.quantiles
    manifest = panel.manifest.model_copy(update={"first": shard.first})
    stored = train_model(job, shard, Session()) if is_trained(config.model.kind) else baseline(job, manifest)
    known = shard.until(job.origin)
    cutter = Cutter(known, stored.card.encoder, stored.card.shape.context, HORIZON)
    (batch,) = forecast_batches(stored.build(), cutter, singles(known), levels, 1, config.seed)
    loss = pinball(shard.target[:, -HORIZON:], batch.quantiles, levels).mean(1) / seasonal_error(shard)[:, None]
    return {"MASE": 2 * loss[:, levels.index(0.5)].mean(), "scaled pinball": loss.mean()}


def small_panels(config: Config, panel: Panel) -> None:
    shard, random = panel.read(), np.random.default_rng(0)
    for size in SIZES:
        parts = [drawn(shard, random.choice(len(shard), size, replace=False)) for _ in range(DRAWS)]
        for kind in KINDS:
            results = pd.DataFrame([scores(load_config(config, {"model.kind": kind}), panel, part) for part in parts])
            print(f"== {size} series, {kind}:", results.mean().round(4).to_dict(), flush=True)


if __name__ == "__main__":
    torch.set_num_threads(1)
    settings = load_config(CONF, {"runtime": {"cpus": 1, "committer": "delta-rs"}})
    with Run(settings) as building:
        built = build_panel(building, evaluation=True)
    whole_panel(settings, built)
    small_panels(settings, built)
