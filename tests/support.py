"""Small panels and models, made without Spark or Ray."""

from dataclasses import replace

import numpy as np
import pandas as pd
from deltalake import DeltaTable

from lisa_dist.config import load_config
from lisa_dist.copula.paths import dependent_paths
from lisa_dist.data.groups import label_keys
from lisa_dist.data.shard import NEVER, Shard, Track
from lisa_dist.features.cutter import Cutter
from lisa_dist.features.forecasting import Batch, forecast_batches
from lisa_dist.fitting.design import Job
from lisa_dist.fitting.recipe import train_model
from lisa_dist.fitting.untrained import baseline
from lisa_dist.hierarchy.reconciliation import movable, shifted
from lisa_dist.lake.manifest import Findings, Manifest
from lisa_dist.models.registry import is_trained
from lisa_dist.periods import Calendar
from lisa_dist.training.loop import Session

LEVELS = [0.1, 0.5, 0.9, 0.99]
FLOWS = ["gru_realnvp", "gru_maf", "transformer_realnvp", "transformer_maf"]


def settings(**changes):
    """Keyword names spell dots as double underscores."""
    base = {
        "workspace": "unused",
        "data": {"demand": {"path": "unused"}, "time": "date", "target": "quantity", "keys": ["article"]},
        "forecast": {"context": 12, "horizon": 4},
        "model": {"kind": "deepar", "hidden": 16, "layers": 1},
        "train": {"steps": 150, "batch_size": 64, "validation": 0},
    }
    return load_config(base, {name.replace("__", "."): value for name, value in changes.items()})


def shard_of(target, freq="month", tracks=None, absent="zero", **labels):
    target = np.array(target, np.float32)
    labels = {"article": [f"a{row:04}" for row in range(len(target))]} | labels
    labels = {name: np.array(values, object) for name, values in labels.items()}
    begun = target > 0 if absent == "zero" else ~np.isnan(target)
    return Shard(
        calendar=Calendar(freq),
        first=600,
        ids=label_keys([labels["article"]], len(target)),
        target=target,
        start=np.where(begun.any(1), begun.argmax(1), NEVER),
        listed=np.zeros(len(target), int),
        unit=np.full(len(target), "all", object),
        price=np.ones(len(target)),
        labels=labels,
        tracks={name: Track(np.array(v, np.float32), np.arange(len(target))) for name, v in (tracks or {}).items()},
        absent=absent,
    )


def fit(shard, session=None, origin=None, **changes):
    job = Job("model", settings(**changes), origin or shard.origin)
    if is_trained(job.config.model.kind):
        return train_model(job, shard, session or Session())
    findings = Findings.model_construct(whole_numbers=bool((np.nan_to_num(shard.target) % 1 == 0).all()))
    return baseline(job, Manifest.model_construct(calendar=shard.calendar, first=shard.first, findings=findings))


def predict(stored, shard, levels=LEVELS, samples=200, seed=0, paths=True, member=None):
    """One batch with every row of the shard, in order."""
    card, model = stored.card, stored.build()
    model = model if member is None else model.members[member]
    cutter = Cutter(shard, card.encoder, card.shape.context, card.shape.horizon)
    groups = card.groups(shard)
    batches = list(forecast_batches(model, cutter, groups, levels, samples, seed, paths))
    order = np.concatenate([batch.rows for batch in batches]).argsort()

    def joined(name):
        parts = [getattr(batch, name) for batch in batches]
        return None if parts[0] is None else np.concatenate(parts)[order]

    return Batch(joined("rows"), levels, joined("mean"), joined("quantiles"), joined("paths"))


def read_delta(path, version=None) -> pd.DataFrame:
    """By delta-rs's own reader, which shares nothing with ours."""
    return DeltaTable(str(path), version).to_pyarrow_dataset().to_table().to_pandas()


def with_moves(batch, cutter, move, dependence):
    """A quantile model's batch, reconciled as scoring does it."""
    move, samples = move * movable(cutter, batch.rows)[..., None], move.shape[2]
    batch = shifted(replace(batch, paths=None), cutter, move.mean(2), samples)
    return replace(batch, paths=dependent_paths(batch, cutter.shard, dependence, samples, 0, move=move))
