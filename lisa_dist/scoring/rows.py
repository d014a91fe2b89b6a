"""Forecasts as the columns of output tables."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from lisa_dist.data.shard import Shard
from lisa_dist.lake.schemas import key_columns, quantile_column
from lisa_dist.periods import Calendar

Columns = dict[str, object]


def item_columns(shard: Shard, keys: Sequence[str], rows: np.ndarray, repeats: int) -> Columns:
    index = np.repeat(np.arange(len(rows)), repeats)
    return {
        name: pa.array(shard.labels[key][rows], pa.string()).take(index)
        for key, name in zip(keys, key_columns(keys), strict=True)
    }


def period_starts(calendar: Calendar, periods: np.ndarray) -> np.ndarray:
    starts = calendar.starts(periods)
    return starts.astype("datetime64[us]") if calendar.freq == "hour" else starts


def period_columns(calendar: Calendar, origin: int, horizon: int, series: int) -> Columns:
    steps = np.arange(1, horizon + 1)
    return {"period": np.tile(period_starts(calendar, origin + steps), series), "step": np.tile(steps, series)}


def distribution_columns(mean: np.ndarray, quantiles: np.ndarray, levels: Sequence[float], model_id: str) -> Columns:
    """From (...) and (..., level)."""
    columns = {quantile_column(level): tidy(quantiles[..., index]) for index, level in enumerate(levels)}
    return {"mean": tidy(mean), **columns, "model_id": pa.repeat(model_id, mean.size)}


def tidy(values: np.ndarray) -> np.ndarray:
    """Doubles with the seven digits that single precision has, so that 0.1 does not read 0.10000000149."""
    values = values.astype(np.float64).ravel()
    if (values == np.rint(values)).all():
        return values + 0  # turns -0 into 0
    with np.errstate(invalid="ignore"):
        digits = 10 ** (6 - np.floor(np.log10(np.abs(values) + 1e-30))).clip(0, 22)
        return np.rint(values * digits) / digits + 0


def list_column(values: np.ndarray) -> pa.Array:
    """The last axis as lists."""
    return pa.FixedSizeListArray.from_arrays(values.astype(np.float32).ravel(), values.shape[-1]).cast(
        pa.list_(pa.float32())
    )
