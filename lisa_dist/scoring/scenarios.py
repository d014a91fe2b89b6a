"""Totals over a lead time and over groups of items. Quantiles do not add, so these are sums of paths."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import torch

from lisa_dist import kpis
from lisa_dist.config import Config
from lisa_dist.data.shard import Shard
from lisa_dist.features.forecasting import Batch
from lisa_dist.lake.tables import DataFile, FileWriter
from lisa_dist.models.quantiles import sample_quantiles
from lisa_dist.scoring.plan import Plan, Result
from lisa_dist.scoring.rows import Columns, distribution_columns, period_columns
from lisa_dist.scoring.staging import slice_of_groups


def distribution(paths: np.ndarray, config: Config, model_id: str, mean: np.ndarray | None = None) -> Columns:
    """The published quantiles of (..., sample), and its mean unless that is known without their noise."""
    levels = config.forecast.quantiles
    quantiles = sample_quantiles(torch.from_numpy(paths), levels).numpy()
    return distribution_columns(paths.mean(-1) if mean is None else mean, quantiles, levels, model_id)


def lead_times(shard: Shard, rows: np.ndarray, config: Config, horizon: int) -> np.ndarray:
    """In whole periods. The panel has checked them against the forecast's horizon; a backtest's may be shorter."""
    setting = config.scenarios.lead_time
    periods = shard.numbers[setting][rows] if isinstance(setting, str) else np.full(len(rows), setting)
    return np.ceil(periods).clip(1, horizon).astype(np.int32)


def total_over(paths: np.ndarray, lead_time: np.ndarray) -> np.ndarray:
    """(series, step, sample) to (series, sample)."""
    return paths.sum(1, where=(np.arange(paths.shape[1]) < lead_time[:, None])[..., None], dtype=np.float64)


def paths_and_actual(batch: Batch, actual: np.ndarray | None) -> np.ndarray:
    """(series, step, sample + 1), to be summed by group. The last is the actual, or without one the mean.

    In a backtest, an unknown actual is in neither sum.
    """
    assert batch.paths is not None
    last = (batch.mean if actual is None else actual)[..., None]
    paths = batch.paths if actual is None else batch.paths * ~np.isnan(last)
    return np.concatenate([paths, np.nan_to_num(last)], 2, dtype=np.float32)


def finish_rollups(plan: Plan, partials: Sequence[DataFile], index: int, count: int) -> Result:
    """Adds up the partial sums of one slice of the groups, and writes or evaluates their quantiles."""
    result, calendar = Result(), plan.panel.manifest.calendar
    for groups in slice_of_groups(plan, partials, index, count):
        vintage, size = plan.vintages[groups.vintage], len(groups.keys)
        sums = groups.values.reshape(size, plan.horizon, -1)
        if plan.backtest:
            scores = kpis.summarise_totals(sums[..., :-1].reshape(size * plan.horizon, -1), sums[..., -1].ravel())
            result.add_sums((vintage.name, vintage.origin, None), {f"rollup {groups.rollup}": scores})
            continue
        writer = FileWriter(plan.outputs.rollups, plan.run, {"origin": calendar.label(vintage.origin)})
        writer.write(
            {
                "rollup": pa.repeat(groups.rollup, size * plan.horizon),
                "labels": groups.maps.take(np.repeat(np.arange(size), plan.horizon)),
                **period_columns(calendar, vintage.origin, plan.horizon, size),
                **distribution(sums[..., :-1], plan.config, vintage.model.card.model_id, sums[..., -1]),
            }
        )
        result.files.setdefault("rollups", []).extend(writer.close())
    return result
