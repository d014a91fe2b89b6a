"""A series' past as models should see it: beginning at its launch, and without outliers."""

import math
from functools import reduce

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from lisa_dist.arrays import padded

OUTLYING = 3  # times the second largest sale
MISTYPED = 10  # the same, for a value that is not even learned from: lumpy demand may well have outliers
SURGE = 2.5  # times a series' mean change from one period to the next, in logs
FEWEST_SALES = 4  # with fewer, a large one says as much as the others


class Memory:
    """Rows over time, of which the `span` periods before any start can be recalled."""

    def __init__(self, values: np.ndarray, span: int) -> None:
        # A short panel is not padded to the whole span, which would take several times its own size.
        self.span, kept = span, min(span, values.shape[1])
        self.slices = sliding_window_view(padded(values, -kept, values.shape[1], np.nan), kept, axis=1)

    def recall(self, rows: np.ndarray, starts: np.ndarray) -> np.ndarray:
        """(row, span), with NaN before the values begin."""
        kept = self.slices.shape[2]
        return padded(self.slices[rows, starts], kept - self.span, kept, np.nan)


class MemoryWithoutSurges(Memory):
    """The latest quarter of a year is recalled as it was: whether a surge there will end is not known yet."""

    def __init__(self, values: np.ndarray, span: int, year: int) -> None:
        super().__init__(without_surges(values, year), span)
        self.latest = Memory(values, min(math.ceil(year / 4), span))

    def recall(self, rows: np.ndarray, starts: np.ndarray) -> np.ndarray:
        values = super().recall(rows, starts)
        values[:, -self.latest.span :] = self.latest.recall(rows, starts)
        return values


def known_mean(values: np.ndarray) -> np.ndarray:
    """(row, 1), and zero for a row in which nothing is known."""
    known = (~np.isnan(values)).sum(1, keepdims=True)
    return (np.nansum(values, 1, keepdims=True) / known.clip(min=1)).astype(np.float32)


def since_launch(target: np.ndarray) -> np.ndarray:
    """(row, time), with NaN before each row's first sale: zeros until then say nothing of its demand."""
    return np.where(np.logical_or.accumulate(target > 0, axis=1), target, np.float32(np.nan))


def winsorised(history: np.ndarray) -> np.ndarray:
    """(row, time), with a largest value that stands far above all others lowered to the next one."""
    second = _second_largest(history)
    return np.where(history > OUTLYING * second, second, history)


def without_outliers(target: np.ndarray) -> np.ndarray:
    """(row, time), with NaN for a value so far above all others that it would only teach a model to expect errors."""
    return np.where(target > MISTYPED * _second_largest(target), np.float32(np.nan), target)


def without_surges(history: np.ndarray, year: int) -> np.ndarray:
    """(row, time), with NaN for a surge that has ended and that no other year had at that time."""
    logs, length, near = (
        np.log(np.where(history > 0, history, np.float32(np.nan))),
        history.shape[1],
        max(1, year // 24),
    )
    if length <= 2 * year:
        return history

    def shifted(values: np.ndarray, by: int) -> np.ndarray:
        return padded(values, by, length + by, np.nan)

    changes = np.abs(np.diff(logs))
    margin = SURGE * np.nansum(changes, 1, keepdims=True) / (changes >= 0).sum(1, keepdims=True).clip(min=1)
    around = reduce(np.fmax, (shifted(logs, by) for by in range(-near, near + 1)))
    others = [shifted(around, year * back) for back in range(-(length // year), length // year + 1) if back]
    seen = sum(~np.isnan(other) for other in others)
    rows, times = np.nonzero((seen >= 2) & (logs > reduce(np.fmax, others) + margin))
    # It must stand as far above most of the half year before it, and of that after it.
    framed, half = padded(logs, -year, length + year, np.nan), np.arange(1, year // 2 + 1)
    bar, lone = (logs[rows, times] - margin[rows, 0])[:, None], np.ones(len(rows), bool)
    for side in (-half, half):
        lone &= (framed[rows[:, None], year + times[:, None] + side] < bar).mean(1) >= 0.5
    history = history.copy()
    history[rows[lone], times[lone]] = np.nan
    return history


def _second_largest(history: np.ndarray) -> np.ndarray:
    """(row, 1), and infinite for a row with too few sales."""
    values = np.fmax(history, 0)
    enough = (values > 0).sum(1, keepdims=True) >= FEWEST_SALES
    np.put_along_axis(values, values.argmax(1, keepdims=True), 0, axis=1)  # ten times faster than a partition
    return np.where(enough, values.max(1, keepdims=True), np.float32(np.inf))
