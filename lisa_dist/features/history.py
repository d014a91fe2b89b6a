"""A series' past as models should see it: beginning at its launch, and without its one wild value."""

import numpy as np

WILD = 3  # times the second largest sale
FEWEST_SALES = 4  # with fewer, a large one says as much as the others


def since_launch(target: np.ndarray) -> np.ndarray:
    """(row, time), with NaN before each row's first sale: zeros until then say nothing of its demand."""
    return np.where(np.logical_or.accumulate(target > 0, axis=1), target, np.float32(np.nan))


def tamed(history: np.ndarray) -> np.ndarray:
    """(row, time), with a largest value that stands far above all others lowered to the next one."""
    if history.shape[1] < FEWEST_SALES:
        return history
    values = np.where(history > 0, history, 0)
    second, largest = np.partition(values, -2, axis=1)[:, -2:].T
    wild = (largest > WILD * second) & (np.count_nonzero(values, axis=1) >= FEWEST_SALES)
    return np.minimum(history, np.where(wild[:, None], second[:, None], largest[:, None]))
