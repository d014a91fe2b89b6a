"""Sums by roll-up group, which wait in files between the passes. No one holds more than a slice of the groups."""

import json
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import torch

from lisa_dist.data.groups import keys_of
from lisa_dist.data.shard import Shard
from lisa_dist.hierarchy.totals import rollup_name
from lisa_dist.lake.panel import Part, filtered
from lisa_dist.lake.tables import DataFile, FileWriter, Table
from lisa_dist.models.tensors import group_sums
from lisa_dist.scoring.plan import Plan

GROUPS_AT_ONCE = 128  # in a row group. They are sorted, so a reducer reads only those that hold its slice
MOST_HELD = 100_000_000  # numbers, in a part's sums
ROWS_PER_SLICE, MOST_SLICES = 4_000, 256
SCHEMA = pa.schema(
    {"vintage": pa.int32(), "rollup": pa.string(), "key": pa.int64(), "labels": pa.string(), "values": pa.binary()}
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

    def write(self, writer: FileWriter) -> None:
        for start in range(0, len(self.keys), GROUPS_AT_ONCE):
            own = slice(start, start + GROUPS_AT_ONCE)
            size = len(keys := self.keys[own])
            columns = [np.full(size, self.vintage), pa.repeat(self.rollup, size), keys, self.labels[own]]
            writer.write(pa.table([*columns, _packed(self.values[own])], schema=SCHEMA))


def _packed(values: np.ndarray) -> pa.Array:
    """All first bytes, then all second ones and so on, which compresses to a quarter."""
    split = values.reshape(len(values), -1, 1).view(np.uint8).transpose(0, 2, 1)
    return pa.array([own.tobytes() for own in np.ascontiguousarray(split)], pa.binary())


def _unpacked(packed: bytes, kind: type) -> np.ndarray:
    return np.stack([*np.frombuffer(packed, np.uint8).reshape(np.dtype(kind).itemsize, -1)], 1).view(kind).ravel()


def staging_writer(plan: Plan) -> FileWriter:
    return FileWriter(Table(plan.staging.parent, SCHEMA), plan.run)


class Combiner:
    """Sums a shard's batches by group, so that each group is staged once, as far as memory allows."""

    def __init__(self, plan: Plan, shard: Shard) -> None:
        self.shard, self.writer = shard, staging_writer(plan)
        self.groups: dict[tuple[str, ...], tuple[np.ndarray, np.ndarray, np.ndarray]] = {}
        self.sums: dict[tuple[int, str], tuple[tuple[str, ...], np.ndarray, np.ndarray]] = {}

    def add(self, vintage: int, columns: tuple[str, ...], rows: np.ndarray, values: np.ndarray, name: str = "") -> None:
        """What some rows of the shard add to their groups. The sums stand under the roll-up's name, or another."""
        if columns not in self.groups:
            self.groups[columns] = np.unique(keys_of(self.shard, np.arange(len(self.shard)), columns), True, True)
        (keys, _, group), width = self.groups[columns], math.prod(values.shape[1:])
        if (which := (vintage, name or rollup_name(columns))) not in self.sums:
            # Memory is taken only as its rows are touched.
            self.sums[which] = columns, np.zeros((len(keys), width), np.float32), np.zeros(len(keys), bool)
        _, sums, touched = self.sums[which]
        if len(keys) < len(rows):  # added one by one, a large group's items would lose their last digits
            sums += group_sums(values.reshape(-1, width), group[rows], len(keys))
        else:
            torch.from_numpy(sums).index_add_(0, *map(torch.from_numpy, (group[rows], values.reshape(-1, width))))
        touched[group[rows]] = True
        if sum(touched.sum() * sums.shape[1] for _, sums, touched in self.sums.values()) > MOST_HELD:
            self._write()

    def close(self) -> list[DataFile]:
        self._write()
        return self.writer.close()

    def _write(self) -> None:
        while self.sums:
            (vintage, rollup), (columns, sums, touched) = self.sums.popitem()
            keys, firsts, _ = self.groups[columns]
            labels = [json.dumps({name: self.shard.column(name)[row] for name in columns}) for row in firsts[touched]]
            Groups(vintage, rollup, keys[touched], labels, sums if touched.all() else sums[touched]).write(self.writer)


def slice_count(files: Sequence[DataFile]) -> int:
    return min(math.ceil(sum(file.rows for file in files) / ROWS_PER_SLICE), MOST_SLICES)


def slice_of_groups(
    plan: Plan, files: Sequence[DataFile], index: int, count: int, names: Sequence[str] = ()
) -> Iterator[Groups]:
    """Whole sums, for slice `index` of `count`. They are of the plan's roll-ups, unless others are named."""
    low, high = Part(index, count).bounds
    mine = (pc.field("key") >= low) & (pc.field("key") <= high)
    for vintage in range(len(plan.vintages)):
        for rollup in names or map(rollup_name, plan.rollups):
            if groups := read_sums(plan, files, vintage, rollup, mine):
                yield groups


def read_sums(
    plan: Plan, files: Sequence[DataFile], vintage: int, rollup: str, wanted: pc.Expression, kind: type = np.float32
) -> Groups | None:
    """`kind` is that of the stored values. Those of several rows are added up in double precision."""
    wanted &= (pc.field("vintage") == vintage) & (pc.field("rollup") == rollup)
    sums: dict[int, np.ndarray] = {}
    labels: dict[int, str] = {}
    for rows in filtered(plan.staging.parent, files, SCHEMA, wanted, GROUPS_AT_ONCE):
        for key, text, packed in zip(*(rows[name].to_pylist() for name in ("key", "labels", "values")), strict=True):
            values, labels[key] = _unpacked(packed, kind), text
            sums[key] = np.add(sums[key], values, dtype=np.float64) if key in sums else values
    if not (keys := sorted(sums)):
        return None
    return Groups(vintage, rollup, np.array(keys), [labels[key] for key in keys], np.stack([*map(sums.pop, keys)]))
