"""A panel's rows, summed by group as they stream past."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from lisa_dist.arrays import padded
from lisa_dist.changes.labels import Slice, unit_column
from lisa_dist.features.shard import NEVER
from lisa_dist.lake.manifest import Manifest
from lisa_dist.lake.panel import Panel, marked

COLUMNS = ("business_unit", "keys", "price", "start", "last_on_sale", "target", "paired")
PARTS_AT_ONCE = 16


@dataclass(frozen=True)
class Items:
    """Some rows of a panel. All times are periods of its calendar."""

    rows: pa.RecordBatch
    manifest: Manifest
    origin: int

    @property
    def price(self) -> np.ndarray:
        return self.rows["price"].to_numpy()

    @property
    def start(self) -> np.ndarray:
        return self.rows["start"].fill_null(NEVER).to_numpy() + self.manifest.first

    @property
    def end(self) -> np.ndarray:
        return self.rows["last_on_sale"].fill_null(NEVER).to_numpy() + self.manifest.first

    def demand(self, first: int, last: int) -> np.ndarray:
        """NaN where it is unknown, and outside the history."""
        target = self.rows["target"].flatten().to_numpy(zero_copy_only=False).reshape(-1, self.manifest.length)
        return self._stretch(target, first, last, np.nan)

    def paired(self, first: int, last: int) -> np.ndarray:
        """Where every row of the demand had an equal one."""
        return self._stretch(marked(pa.chunked_array([self.rows["paired"]]), self.manifest.length), first, last, False)

    def _stretch(self, values: np.ndarray, first: int, last: int, outside: float) -> np.ndarray:
        begin = self.manifest.first
        return padded(values[:, : self.origin - begin + 1], first - begin, last - begin + 1, outside)


@dataclass(frozen=True)
class Extract:
    """A panel as it was known at an origin."""

    manifest: Manifest
    origin: int
    batches: Callable[[], Iterable[pa.RecordBatch]]  # of COLUMNS

    @classmethod
    def of(cls, panel: Panel, origin: int) -> Self:
        return cls(panel.manifest, origin, partial(panel.batches, COLUMNS))

    def parts(self, chosen: Slice, figures: Callable[[Items], np.ndarray]) -> Iterator["Sums"]:
        data = chosen.data
        for batch in self.batches():
            labels = {unit_column(data): batch["business_unit"]}
            labels |= {key: pc.list_element(batch["keys"], index) for index, key in enumerate(data.keys)}
            rows, groups = chosen.choose(labels)
            if len(rows):
                values = figures(Items(batch.take(rows), self.manifest, self.origin))
                yield Sums(chosen.named(labels, rows, groups), pd.DataFrame(values, groups).groupby(level=0).sum())


@dataclass(frozen=True)
class Sums:
    """Both by the hash of the group."""

    labels: pd.DataFrame
    values: pd.DataFrame

    @classmethod
    def of(cls, parts: Iterable[Self]) -> Self:
        """Adds up as it goes, so that it never holds much more than the result."""
        held = [cls(pd.DataFrame(index=pd.Index([], np.uint64)), pd.DataFrame(index=pd.Index([], np.uint64)))]
        for part in parts:
            held = [*held, part] if len(held) < PARTS_AT_ONCE else [cls._added([*held, part])]
        return cls._added(held)

    @classmethod
    def _added(cls, parts: list[Self]) -> Self:
        if len(filled := [part for part in parts if len(part.values)] or parts[:1]) == 1:
            return filled[0]
        labels = pd.concat([part.labels for part in filled])
        return cls(
            labels[~labels.index.duplicated()], pd.concat([part.values for part in filled]).groupby(level=0).sum()
        )

    def at(self, groups: pd.Index, width: int) -> np.ndarray:
        """Zeros for a group that it does not have."""
        return self.values.reindex(index=groups, columns=range(width), fill_value=0).to_numpy()


def labels_of(chosen: Slice, *sums: Sums) -> pd.DataFrame:
    """Of every group in any, as the first to have it calls it."""
    labels = pd.concat([own.labels for own in sums if len(own.labels)] or [sums[0].labels])
    return labels[~labels.index.duplicated()].reindex(
        columns=[*{unit_column(chosen.data): 0, **dict.fromkeys(chosen.data.keys)}]
    )
