"""Draws training windows."""

import numpy as np

from lisa_dist.features.cutter import Cutter
from lisa_dist.features.shard import Shard
from lisa_dist.models.base import Windows
from lisa_dist.periods import PER_YEAR

LAUNCH_LEAD = 3  # how many periods before an item first appears its origins may lie, so that launches are learned
CELLS_AT_ONCE = 2_000_000


class WindowSampler:
    """Picks a window with probability proportional to nu^power, fading with the age of its origin.

    nu is the window's own. The whole series' would favour windows that are followed by high demand, and a model
    would learn to expect it. The sampler keeps no state: its position is the random generator it is given.
    """

    def __init__(self, cutter: Cutter, groups: np.ndarray, power: float, recency: float) -> None:
        shard = cutter.shard
        self.cutter, self.groups = cutter, groups
        fading = recency ** (12 / PER_YEAR[shard.calendar.freq] * np.arange(shard.length)[::-1])
        # (group, time): running sums of the weights of the windows whose first forecast period is that time.
        self.within = np.empty((len(groups), shard.length), np.float32)
        size = max(1, CELLS_AT_ONCE // (shard.length * groups.shape[1]))
        for start in range(0, len(groups), size):
            slots = groups[start : start + size]
            weights = _weights(shard, slots.clip(min=0).ravel(), cutter.context, cutter.horizon, power)
            mean = weights.reshape(*slots.shape, -1).mean(1, where=(slots >= 0)[..., None])
            self.within[start : start + size] = np.cumsum(mean * fading, axis=1)
        self.between = np.cumsum(self.within[:, -1], dtype=np.float64)
        self.mass = float(self.between[-1]) if len(groups) else 0.0
        self.group_size = float((groups >= 0).sum(1).mean()) if len(groups) else 1.0

    def choose(self, random: np.random.Generator, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Groups, and an origin in each."""
        picked = np.searchsorted(self.between, (1 - random.random(count)) * self.mass)
        running = self.within[picked]
        return picked, (running < (1 - random.random((count, 1))) * running[:, -1:]).sum(1) - 1

    def draw(self, random: np.random.Generator, batch_size: int) -> Windows:
        """About `batch_size` series, in whole groups."""
        if not self.mass:  # nothing to learn from here, but the worker must keep in step with its team
            return self.cutter.blank()
        picked, origins = self.choose(random, max(1, round(batch_size / self.group_size)))
        return self.cutter.cut(self.groups[picked], origins)


def _weights(shard: Shard, rows: np.ndarray, context: int, horizon: int, power: float) -> np.ndarray:
    """(row, time), and zero for a window with no known value to learn from."""
    target, time = shard.target[rows], np.arange(shard.length)

    def between(values: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        running = np.pad(np.cumsum(values, axis=1, dtype=np.float64), ((0, 0), (1, 0)))
        return running[:, high.clip(0, shard.length)] - running[:, low.clip(0, shard.length)]

    known = ~np.isnan(target)
    nu = 1 + between(np.nan_to_num(target), time - context, time).clip(min=0) / between(
        known, time - context, time
    ).clip(min=1)
    earliest = np.maximum(shard.listed[rows] - LAUNCH_LEAD + 1, min(1, shard.length - 1))
    return nu**power * (between(known, time, time + horizon) > 0) * (time >= earliest[:, None])
