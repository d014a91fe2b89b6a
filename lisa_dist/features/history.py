"""A series' past as models should see it: beginning at its launch, and without its one wild value."""

import numpy as np

WILD = 3  # times the second largest sale
MISTYPED = 10  # the same, for a value that is not even learned from: lumpy demand may well be wild
FEWEST_SALES = 4  # with fewer, a large one says as much as the others


def since_launch(target: np.ndarray) -> np.ndarray:
    """(row, time), with NaN before each row's first sale: zeros until then say nothing of its demand."""
    return np.where(np.logical_or.accumulate(target > 0, axis=1), target, np.float32(np.nan))


def tamed(history: np.ndarray) -> np.ndarray:
    """(row, time), with a largest value that stands far above all others lowered to the next one."""
    second = _second_largest(history)
    return np.where(history > WILD * second, second, history)


def credible(target: np.ndarray) -> np.ndarray:
    """(row, time), with NaN for a value so far above all others that it would only teach a model to expect errors."""
    return np.where(target > MISTYPED * _second_largest(target), np.float32(np.nan), target)


def _second_largest(history: np.ndarray) -> np.ndarray:
    """(row, 1), and infinite for a row with too few sales."""
    values = np.fmax(history, 0)
    enough = (values > 0).sum(1, keepdims=True) >= FEWEST_SALES
    np.put_along_axis(values, values.argmax(1, keepdims=True), 0, axis=1)  # ten times faster than a partition
    return np.where(enough, values.max(1, keepdims=True), np.float32(np.inf))
