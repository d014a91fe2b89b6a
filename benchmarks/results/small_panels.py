"""The last 18 months of small panels drawn from M3. They call the training code without the engines."""

from dataclasses import replace

import numpy as np
from backtests import panel_of, settings

from lisa_dist.config import Config, load_config
from lisa_dist.data.groups import singles
from lisa_dist.data.shard import UNIT, Shard, Track
from lisa_dist.features.forecasting import forecast_batches
from lisa_dist.fitting.design import Job
from lisa_dist.fitting.recipe import train_model
from lisa_dist.fitting.untrained import baseline
from lisa_dist.lake.panel import Panel
from lisa_dist.models.registry import is_trained
from lisa_dist.training.loop import Session

HORIZON, SIZES, DRAWS, KINDS = 18, (1, 10, 50), 10, ("auto", "prior", "ets")


def seasonal_error(shard: Shard) -> np.ndarray:
    history = shard.target[:, :-HORIZON]
    return np.nanmean(np.abs(history[:, 12:] - history[:, :-12]), 1)


def drawn(shard: Shard, rows: np.ndarray) -> Shard:
    """As if these series were all there is: their own total, and no periods before the first of them."""
    part = shard.take(rows)
    skipped = int(part.start.min())
    target = part.target[:, skipped:]
    total = Track(np.nansum(target, 0, keepdims=True), np.zeros(len(rows), int))
    times = {"first": part.first + skipped, "start": part.start - skipped, "listed": part.listed - skipped}
    return replace(part, target=target, totals={UNIT: total}, **times)


def mase(config: Config, panel: Panel, shard: Shard) -> float:
    if config.model.kind == "ets" and len(shard) > 1:
        # In a panel it would be given stand-ins for the time before a series begins, which would flatter the others.
        return np.mean([mase(config, panel, drawn(shard, np.array([row]))) for row in range(len(shard))])
    job = Job("small", config, shard.origin - HORIZON)
    manifest = panel.manifest.model_copy(update={"first": shard.first})
    stored = train_model(job, shard, Session()) if is_trained(config.model.kind) else baseline(job, manifest)
    known = shard.until(job.origin)
    (batch,) = forecast_batches(stored.build(), stored.card.cutter(known), singles(known), [0.5], 1, config.seed)
    return (np.abs(shard.target[:, -HORIZON:] - batch.quantiles[..., 0]).mean(1) / seasonal_error(shard)).mean()


def small_panels() -> dict:
    config, random, figures = settings("m3_monthly"), np.random.default_rng(0), {}
    panel = panel_of(config)
    shard = panel.read()
    for size in SIZES:
        parts = [drawn(shard, random.choice(len(shard), size, replace=False)) for _ in range(DRAWS)]
        configs = {kind: load_config(config, {"model.kind": kind}) for kind in KINDS}
        figures[size] = {kind: np.mean([mase(own, panel, part) for part in parts]) for kind, own in configs.items()}
    return figures


PARTS = {"small_panels": small_panels}
