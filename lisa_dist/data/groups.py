"""Which series are forecast together."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from lisa_dist.data.movement import by_movement
from lisa_dist.data.shard import Shard


def label_keys(columns: Sequence[np.ndarray], rows: int) -> np.ndarray:
    """A stable 64-bit key for each row's combination of labels."""
    keys = np.zeros(rows, np.uint64)
    for column in columns:
        keys = pd.util.hash_array(keys ^ pd.util.hash_array(np.asarray(column, dtype=object)))
    return keys.view(np.int64)


def keys_of(shard: Shard, rows: np.ndarray, columns: Sequence[str]) -> np.ndarray:
    return label_keys([shard.column(name)[rows] for name in columns], len(rows))


def group_keys(unit: np.ndarray, labels: Mapping[str, np.ndarray], columns: Sequence[str]) -> np.ndarray:
    """Groups never span business units, so that one unit can be scored alone."""
    return label_keys([unit, *(labels[name] for name in columns)], len(unit))


def singles(shard: Shard) -> np.ndarray:
    return np.arange(len(shard))[:, None]


def joint_groups(shard: Shard, columns: Sequence[str], keys: Sequence[str], limit: int, moving: bool) -> np.ndarray:
    """Rows as (group, slot), padded with -1.

    A group over the limit is cut into near-equal parts: by how its series move together if `moving`, else in key order.
    """
    group = group_keys(shard.unit, shard.labels, columns)
    order = np.lexsort([*(shard.labels[key].astype(str) for key in reversed(keys)), group])
    _, first, inverse, sizes = np.unique(group[order], return_index=True, return_inverse=True, return_counts=True)
    parts = -(-sizes // limit)
    for index in np.flatnonzero(parts > 1) if moving else ():
        rows = order[first[index] : first[index] + sizes[index]]
        rows[:] = rows[by_movement(shard.target[rows], parts[index])]
    rank = np.arange(len(order)) - first[inverse]
    part = (np.cumsum(parts) - parts)[inverse] + rank * parts[inverse] // sizes[inverse]
    slot = np.arange(len(order)) - np.searchsorted(part, part)
    groups = np.full((parts.sum(), slot.max(initial=0) + 1), -1)
    groups[part, slot] = order
    return groups
