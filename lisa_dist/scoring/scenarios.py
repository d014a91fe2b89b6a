"""Totals over a lead time and over groups of items. Quantiles do not add, so these are sums of paths."""

import json
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import torch

from lisa_dist import kpis
from lisa_dist.config import Config
from lisa_dist.features.forecasting import Batch
from lisa_dist.features.groups import label_keys
from lisa_dist.features.shard import Shard
from lisa_dist.lake.panel import filtered
from lisa_dist.lake.tables import DataFile, FileWriter, Table
from lisa_dist.models.quantiles import sample_quantiles
from lisa_dist.scoring.plan import Plan, Result
from lisa_dist.scoring.rows import Columns, distribution_columns, list_column, period_columns

BUCKETS = 1024
PARTIAL = pa.schema(
    {"vintage": pa.int32(), "rollup": pa.string(), "bucket": pa.int32(), "labels": pa.string()}
    | {"paths": pa.list_(pa.float32()), "actual": pa.list_(pa.float32())}
)


def rollup_name(columns: Sequence[str]) -> str:
    return " x ".join(columns) or "total"


def distribution(paths: np.ndarray, config: Config, model_id: str) -> Columns:
    """The mean and the published quantiles of (..., sample)."""
    levels = config.forecast.quantiles
    quantiles = sample_quantiles(torch.from_numpy(paths), levels).numpy()
    return distribution_columns(paths.mean(-1), quantiles, levels, model_id)


def lead_times(shard: Shard, rows: np.ndarray, config: Config, horizon: int) -> np.ndarray:
    """In whole periods. The panel has checked them against the forecast's horizon; a backtest's may be shorter."""
    setting = config.scenarios.lead_time
    periods = shard.numbers[setting][rows] if isinstance(setting, str) else np.full(len(rows), setting)
    return np.ceil(periods).clip(1, horizon).astype(np.int32)


def total_over(paths: np.ndarray, lead_time: np.ndarray) -> np.ndarray:
    """(series, step, sample) to (series, sample)."""
    return paths.sum(1, where=(np.arange(paths.shape[1]) < lead_time[:, None])[..., None], dtype=np.float64)


def staging_table(plan: Plan) -> Table:
    return Table(plan.staging.parent, PARTIAL)


def partial_rollups(
    vintage: int, batch: Batch, actual: np.ndarray | None, shard: Shard, rollups: Sequence[Sequence[str]]
) -> pa.Table:
    """A batch's share of each group's paths. In a backtest, an item whose actual is unknown is in neither sum."""
    assert batch.paths is not None
    actual = np.zeros_like(batch.mean) if actual is None else actual
    paths = batch.paths * ~np.isnan(actual)[..., None]
    parts = []
    for columns in rollups:
        labels = [shard.column(name)[batch.rows] for name in columns]
        keys, first, group = np.unique(label_keys(labels, len(paths)), return_index=True, return_inverse=True)
        part = {
            "vintage": np.full(len(keys), vintage),
            "rollup": pa.repeat(rollup_name(columns), len(keys)),
            "bucket": keys % BUCKETS,
            "labels": [
                json.dumps({name: values[row] for name, values in zip(columns, labels, strict=True)}) for row in first
            ],
            "paths": list_column(_group_sums(paths, group, len(keys))),
            "actual": list_column(_group_sums(np.nan_to_num(actual), group, len(keys))),
        }
        parts.append(pa.table(part))
    return pa.concat_tables(parts)


def _group_sums(values: np.ndarray, group: np.ndarray, groups: int) -> np.ndarray:
    flat = torch.from_numpy(values).flatten(1)
    return flat.new_zeros(groups, flat.shape[1]).index_add_(0, torch.from_numpy(group), flat).numpy()


def finish_rollups(plan: Plan, partials: Sequence[DataFile], index: int, count: int) -> Result:
    """Adds up the partial sums of one slice of the groups, and writes or evaluates their quantiles."""
    result, config, calendar = Result(), plan.config, plan.panel.manifest.calendar
    mine = (pc.field("bucket") >= BUCKETS * index // count) & (pc.field("bucket") < BUCKETS * (index + 1) // count)
    for number, vintage in enumerate(plan.vintages):
        groups: dict[tuple[str, str], np.ndarray] = {}
        for rows in filtered(plan.staging.parent, partials, PARTIAL, mine & (pc.field("vintage") == number), 512):
            if len(rows):
                parts = [
                    rows[name].flatten().to_numpy().reshape(len(rows), plan.horizon, -1) for name in ("paths", "actual")
                ]
                names = zip(rows["rollup"].to_pylist(), rows["labels"].to_pylist(), strict=True)
                for name, values in zip(names, np.concatenate(parts, 2, dtype=np.float64), strict=True):
                    groups[name] = groups.get(name, 0) + values
        writer = FileWriter(plan.outputs.rollups, plan.run, {"origin": calendar.label(vintage.origin)})
        for rollup in sorted({rollup for rollup, _ in groups}):
            labels = sorted(label for name, label in groups if name == rollup)
            sums = np.stack([groups.pop((rollup, label)) for label in labels])
            if plan.backtest:
                scores = kpis.summarise_totals(sums[..., :-1].reshape(-1, sums.shape[2] - 1), sums[..., -1].ravel())
                result.add_sums((vintage.name, vintage.origin, None), {f"rollup {rollup}": scores})
                continue
            maps = pa.array([list(json.loads(label).items()) for label in labels], pa.map_(pa.string(), pa.string()))
            writer.write(
                {
                    "rollup": pa.repeat(rollup, len(labels) * plan.horizon),
                    "labels": maps.take(np.repeat(np.arange(len(labels)), plan.horizon)),
                    **period_columns(calendar, vintage.origin, plan.horizon, len(labels)),
                    **distribution(sums[..., :-1], config, vintage.model.card.model_id),
                }
            )
        result.files.setdefault("rollups", []).extend(writer.close())
    return result
