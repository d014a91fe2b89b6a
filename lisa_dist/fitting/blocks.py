"""The series that a network learns from. A large panel is read and encoded one block at a time."""

import math
import zlib
from collections.abc import Callable

import numpy as np

from lisa_dist.data.shard import Shard
from lisa_dist.features.cutter import Cutter
from lisa_dist.lake.models import Card
from lisa_dist.runtime.process_group import ProcessGroup
from lisa_dist.training.sampler import WindowSampler

MOST_CELLS, FEWEST_SERIES = 4_000_000, 2_000  # in a block
WINDOWS_PER_LEG = 100_000  # that a worker draws from one, which makes encoding it a small part of the time

Reader = Callable[[int, int], Shard]
"""Slice `index` of `count` of the whole panel, by hash. So each is a random sample of it."""


class Blocks:
    """As they stood at an origin. Without a reader there is only the worker's own shard."""

    def __init__(self, card: Card, shard: Shard, read: Reader | None, series: int) -> None:
        self.card, self.shard, self.read, self.series = card, shard, read, series
        self.latest: dict[tuple[int, int], tuple[Cutter, np.ndarray]] = {}

    def turns(self, subgroup: ProcessGroup) -> int:
        """How many blocks each of its workers has."""
        series = self.series / subgroup.size if self.read else 0
        return max(1, min(math.ceil(series * self.shard.length / MOST_CELLS), int(series / FEWEST_SERIES)))

    def legs(self, subgroup: ProcessGroup, windows: int) -> int:
        return math.ceil(windows / subgroup.size / WINDOWS_PER_LEG) if self.turns(subgroup) > 1 else 1

    def sampler(self, subgroup: ProcessGroup, fit: str, leg: int, *drawing: float) -> WindowSampler:
        """Each fit begins at a block of its own, so members differ. One with nothing to learn from is passed over."""
        turns = self.turns(subgroup)
        for passed in range(turns):
            turn = (zlib.crc32(fit.encode()) + leg + passed) % turns
            sampler = WindowSampler(
                *self._encoded(turn * subgroup.size + subgroup.rank, turns * subgroup.size), *drawing
            )
            if any(subgroup.gather(sampler.mass)):
                break
        return sampler

    def _encoded(self, index: int, count: int) -> tuple[Cutter, np.ndarray]:
        if (index, count) not in self.latest:
            self.latest.clear()
            shard = self.read(index, count).until(self.shard.origin) if self.read else self.shard
            self.latest[index, count] = self.card.cutter(shard), self.card.groups(shard)
        return self.latest[index, count]
