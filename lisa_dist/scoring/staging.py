"""Sums by roll-up group, which wait in files between the passes. No one holds more than a slice of the groups."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lisa_dist.data.groups import keys_of
from lisa_dist.data.shard import Shard
from lisa_dist.hierarchy.totals import rollup_name
from lisa_dist.lake.panel import filtered
from lisa_dist.lake.tables import DataFile, Table
from lisa_dist.models.tensors import group_sums
from lisa_dist.scoring.plan import Plan
from lisa_dist.scoring.rows import list_column

BUCKETS = 1024
SCHEMA = pa.schema(
    {"vintage": pa.int32(), "rollup": pa.string(), "bucket": pa.int32(), "key": pa.int64(), "labels": pa.string()}
    | {"values": pa.list_(pa.float32())}
)


@dataclass(frozen=True)
class Groups:
    """Some groups of one roll-up, in one of the plan's vintages."""

    vintage: int
    rollup: str
    keys: np.ndarray  # sorted
    labels: list[str]  # as JSON
    values: np.ndarray  # (group, ...)

    @property
    def maps(self) -> pa.Array:
        return pa.array([list(json.loads(text).items()) for text in self.labels], pa.map_(pa.string(), pa.string()))

    @property
    def rows(self) -> pa.Table:
        size, values = len(self.keys), list_column(self.values.reshape(len(self.keys), -1))
        columns = [np.full(size, self.vintage), pa.repeat(self.rollup, size), self.keys % BUCKETS, self.keys]
        return pa.table([*columns, self.labels, values], schema=SCHEMA)


def staging_table(plan: Plan) -> Table:
    return Table(plan.staging.parent, SCHEMA)


def partial_sums(vintage: int, columns: Sequence[str], shard: Shard, rows: np.ndarray, values: np.ndarray) -> Groups:
    """What some rows of a shard add to their groups."""
    keys, first, group = np.unique(keys_of(shard, rows, columns), return_index=True, return_inverse=True)
    labels = [json.dumps({name: shard.column(name)[row] for name in columns}) for row in rows[first]]
    return Groups(vintage, rollup_name(columns), keys, labels, group_sums(values, group, len(keys)))


def slice_of_groups(
    plan: Plan, files: Sequence[DataFile], index: int, count: int, names: Sequence[str] = ()
) -> Iterator[Groups]:
    """Whole sums, for slice `index` of `count`. They are of the plan's roll-ups, unless others are named."""
    mine = (pc.field("bucket") >= BUCKETS * index // count) & (pc.field("bucket") < BUCKETS * (index + 1) // count)
    for vintage in range(len(plan.vintages)):
        for rollup in names or map(rollup_name, plan.rollups):
            if groups := read_sums(plan, files, vintage, rollup, mine):
                yield groups


def read_sums(
    plan: Plan, files: Sequence[DataFile], vintage: int, rollup: str, wanted: pc.Expression, kind: type = np.float64
) -> Groups | None:
    wanted &= (pc.field("vintage") == vintage) & (pc.field("rollup") == rollup)
    sums: dict[int, np.ndarray] = {}
    labels: dict[int, str] = {}
    for rows in filtered(plan.staging.parent, files, SCHEMA, wanted, 512):
        if keys := rows["key"].to_pylist():
            labels |= zip(keys, rows["labels"].to_pylist(), strict=True)
            for key, values in zip(keys, rows["values"].flatten().to_numpy().reshape(len(keys), -1), strict=True):
                sums[key] = sums.get(key, 0) + values.astype(kind)
    if not (keys := sorted(sums)):
        return None
    return Groups(vintage, rollup, np.array(keys), [labels[key] for key in keys], np.stack([*map(sums.pop, keys)]))
