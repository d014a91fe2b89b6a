"""Draws training windows."""

import numpy as np

from lisa_dist.features.cutter import Cutter
from lisa_dist.models.base import Windows
from lisa_dist.periods import PER_YEAR

LAUNCH_LEAD = 3  # how many periods before its first sale a series' origins may lie, so that launches are learned


class WindowSampler:
    """Picks a series with probability proportional to nu^power, then an origin in it, recent ones more often.

    A series' nu is 1 + its mean since launch. It keeps no state: its position is the random generator it is given.
    """

    def __init__(self, cutter: Cutter, groups: np.ndarray, power: float, recency: float) -> None:
        shard, members = cutter.shard, groups >= 0
        self.cutter, self.groups = cutter, groups
        self.decay = recency ** (12 / PER_YEAR[shard.calendar.freq])
        known = ~np.isnan(shard.target)
        alive = known & (np.arange(shard.length) >= shard.start[:, None])
        nu = 1 + shard.target.sum(1, where=alive, dtype=np.float64) / alive.sum(1).clip(min=1)
        # An origin needs a known value after it to learn from.
        latest = shard.length - 2 - known[:, ::-1].argmax(1)
        earliest = np.where(shard.cold, 0, shard.start - LAUNCH_LEAD).clip(min=0)
        usable = members & known.any(1)[groups]
        self.latest = latest[groups].max(1, where=usable, initial=-1)
        self.choices = (self.latest - earliest[groups].min(1, where=usable, initial=shard.length)).clip(min=0) + 1
        weights = (nu**power)[groups].sum(1, where=usable) / members.sum(1)
        self.cumulative = np.cumsum(weights)
        self.mass = float(weights.sum())
        self.group_size = float(members.sum(1).mean()) if len(groups) else 1.0

    def choose(self, random: np.random.Generator, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Groups, and an origin in each."""
        picked = np.searchsorted(self.cumulative, random.random(count) * self.mass, side="right")
        picked = picked.clip(max=len(self.groups) - 1)
        choices, uniform = self.choices[picked], random.random(count)
        if self.decay == 1:
            back = uniform * choices
        else:  # a geometric distribution, cut off at the earliest origin
            back = np.log1p(-uniform * (1 - self.decay**choices)) / np.log(self.decay)
        return picked, self.latest[picked] - np.minimum(back.astype(np.int64), choices - 1)

    def draw(self, random: np.random.Generator, batch_size: int) -> Windows:
        """About `batch_size` series, in whole groups."""
        if not self.mass:  # nothing to learn from here, but the worker must keep in step with its team
            return self.cutter.blank()
        picked, origins = self.choose(random, max(1, round(batch_size / self.group_size)))
        return self.cutter.cut(self.groups[picked], origins)
