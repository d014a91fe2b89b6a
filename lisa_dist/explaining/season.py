"""Tells the level from the season in a network's forecast, which has the two in one."""

import numpy as np
from scipy.ndimage import convolve1d

from lisa_dist.periods import Freq

CYCLE = {"hour": 168, "day": 364, "business_day": 260, "week": 52, "month": 12, "quarter": 4}  # even, and whole weeks
TINY = 1e-30


def steps_for(horizon: int, freq: Freq) -> int:
    return max(horizon + CYCLE[freq] // 2, 2 * CYCLE[freq])


def level_of(mean: np.ndarray, freq: Freq) -> np.ndarray:
    """From (series, `steps_for`): classical decomposition's centred moving average, less the last half cycle."""
    cycle, half = CYCLE[freq], CYCLE[freq] // 2
    level = convolve1d(mean, np.convolve(np.ones(cycle), [0.5, 0.5]) / cycle)[:, :-half]
    # The first steps have no cycle around them, so the trend is followed back to them.
    first, later = level[:, [half]], level[:, [half + cycle - 1]]
    level[:, :half] = (first + (later - first) * np.arange(-half, 0) / (cycle - 1)).clip(first / 2, 2 * first)
    # A recent surge or slump that fades is no season: it does not come back a cycle later.
    # In a cycle of days or hours, a run of zeros fades much sooner than a shift does.
    for span in (half, half // 6) if cycle > CYCLE["week"] else (half,):
        due = mean[:, cycle : cycle + span] * level[:, :span] / (level[:, cycle : cycle + span] + TINY)
        fading = np.square(1 - np.arange(span) / span)
        surge = (mean[:, :span] - due) @ fading / (due @ fading**2 + TINY)
        level[:, :span] *= (1 + surge[:, None] * fading).clip(0.2, 5)
    return level
