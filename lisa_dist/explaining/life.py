"""When items start and end, and whose history they take. It needs no model."""

from typing import NamedTuple

import numpy as np

from lisa_dist.data.demand import Demand, demand_of
from lisa_dist.data.shard import NEVER, Shard


class Life(NamedTuple):
    start: np.ndarray  # the first step on sale, or -NEVER. The origin is step 0
    end: np.ndarray  # the last, or NEVER
    predecessor: np.ndarray  # empty unless the item is forecast from its history


def life_of(shard: Shard, demand: Demand | None = None, late: int = 0) -> Life:
    """`late` is by how many periods the shard reaches beyond the origin."""
    if (life := shard.lifecycle) is None:
        return Life(np.full(len(shard), -NEVER), np.full(len(shard), NEVER), np.full(len(shard), "", object))
    start, end = (
        np.where(np.abs(time) < NEVER, time - shard.length + 1 + late, time) for time in (life.start, life.end)
    )
    names = np.full(len(shard), "", object) if life.predecessor is None else life.predecessor
    inherits = (demand or demand_of(shard)).inherits
    return Life(start, end, np.where(inherits, np.where(names == "", "its predecessor", names), ""))
