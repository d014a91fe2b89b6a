"""Draws training windows."""

import numpy as np
from torch import Tensor

from lisa_dist.data.history import winsorised
from lisa_dist.features.cutter import Cutter
from lisa_dist.models.base import Windows
from lisa_dist.periods import PER_YEAR

LAUNCH_LEAD = 3  # how many periods before an item first appears its origins may lie, so that launches are learned
CELLS_AT_ONCE = 2_000_000


class WindowSampler:
    """Picks a window with probability proportional to nu^power, fading with the age of its origin.

    nu is the window's own. The whole series' would favour windows that are followed by high demand, and a model
    would learn to expect it. With `emphasis`, losses are weighted as if that had been the power. The sampler
    keeps no state: its position is the random generator it is given.
    """

    def __init__(
        self, cutter: Cutter, groups: np.ndarray, power: float, recency: float, emphasis: float | None = None
    ) -> None:
        shard = cutter.shard
        self.cutter, self.groups, self.tilt = cutter, groups, 0 if emphasis is None else emphasis - power
        self.mass = 0.0
        fading = recency ** (12 / PER_YEAR[shard.calendar.freq] * np.arange(shard.length)[::-1])
        # (group, time): running sums of the weights of the windows whose first forecast period is that time.
        self.within = np.empty((len(groups), shard.length), np.float32)
        size = max(1, CELLS_AT_ONCE // (shard.length * groups.shape[1]))
        for start in range(0, len(groups), size):
            slots = groups[start : start + size]
            nu, usable = _windows(cutter, slots.clip(min=0).ravel())
            filled = (slots >= 0)[..., None]
            drawn, counted = (
                (nu**exponent * usable * fading).reshape(*slots.shape, -1).mean(1, where=filled)
                for exponent in (power, power + self.tilt)
            )
            self.within[start : start + size] = np.cumsum(drawn, axis=1)
            self.mass += float(counted.sum())
        self.between = np.cumsum(self.within[:, -1], dtype=np.float64)
        self.rescale = float(self.between[-1]) / self.mass if self.mass else 1.0
        self.group_size = float((groups >= 0).sum(1).mean()) if len(groups) else 1.0

    def choose(self, random: np.random.Generator, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Groups, and an origin in each."""
        picked = np.searchsorted(self.between, (1 - random.random(count)) * self.between[-1])
        running = self.within[picked]
        return picked, (running < (1 - random.random((count, 1))) * running[:, -1:]).sum(1) - 1

    def draw(self, random: np.random.Generator, batch_size: int, step: int = 0) -> Windows:
        """About `batch_size` series, in whole groups."""
        if not self.mass:  # nothing to learn from here, but the worker must keep in step with the others
            return self.cutter.blank()
        picked, origins = self.choose(random, max(1, round(batch_size / self.group_size)))
        return self.cutter.cut(self.groups[picked], origins)

    def weights(self, batch: Windows) -> Tensor:
        """Of each window's loss. They are one on average."""
        return (batch.scale[:, 0] / self.cutter.shape.unit) ** self.tilt * self.rescale

    def average(self, batch: Windows, losses: Tensor) -> Tensor:
        return (losses * self.weights(batch)).sum() / (len(batch.members) * self.group_size * self.cutter.horizon)


def _windows(cutter: Cutter, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each (row, time): nu in units, and whether the window has a known value to learn from."""
    shard, time = cutter.shard, np.arange(cutter.shard.length)
    history = winsorised(cutter.history[rows]) if cutter.encoder.from_launch else cutter.history[rows]

    def between(values: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        running = np.pad(np.cumsum(values, axis=1, dtype=np.float64), ((0, 0), (1, 0)))
        return running[:, high.clip(0, shard.length)] - running[:, low.clip(0, shard.length)]

    volume = between(np.nan_to_num(history), time - cutter.context, time).clip(min=0)
    periods = between(~np.isnan(history), time - cutter.context, time).clip(min=1)
    nu = 1 + volume / periods / cutter.shape.unit
    to_learn = between(~np.isnan(shard.target[rows]), time, time + cutter.horizon) > 0
    earliest = np.maximum(shard.listed[rows] - LAUNCH_LEAD + 1, min(1, shard.length - 1))
    return nu, to_learn & (time >= earliest[:, None])
