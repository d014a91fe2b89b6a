"""Padding and filling arrays whose second axis is time."""

import numpy as np


def padded(values: np.ndarray, start: int, stop: int, fill: float) -> np.ndarray:
    """Columns `start` to `stop` of (row, time, ...), with `fill` wherever there are none."""
    result = np.full((len(values), stop - start, *values.shape[2:]), fill, values.dtype)
    low, high = max(start, 0), min(stop, values.shape[1])
    if low < high:
        result[:, low - start : high - start] = values[:, low:high]
    return result


def carried_forward(values: np.ndarray) -> np.ndarray:
    """(row, time) with each NaN replaced by the latest value before it, if any."""
    latest = np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(values.shape[1], dtype=np.int32)), axis=1)
    return np.take_along_axis(values, latest, axis=1)


def sorting_order(values: np.ndarray) -> np.ndarray:
    """`argsort` of finite float32 along the last axis, in half the time: the index rides in a double's spare bits.

    So it is stable, but for equal negative values.
    """
    tagged = values.astype(np.float32, copy=False).astype(np.float64).view(np.int64)
    tagged |= np.arange(values.shape[-1])
    tagged.view(np.float64).sort()
    tagged &= 2**29 - 1
    return tagged
