"""A panel's rows, summed by group as they stream past."""

from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from lisa_dist.arrays import padded
from lisa_dist.changes.labels import Labels, Slice, unit_column
from lisa_dist.changes.sums import Figures, Sums
from lisa_dist.data.deals import laid_out
from lisa_dist.data.shard import NEVER
from lisa_dist.lake.manifest import Manifest
from lisa_dist.lake.panel import Panel, marked

COLUMNS = ("series_id", "business_unit", "keys", "price", "start", "last_on_sale", "target", "paired")
HELD_BATCH = 2**15


@dataclass(frozen=True)
class Items:
    """Some rows of a panel. All times are periods of its calendar."""

    rows: pa.RecordBatch
    manifest: Manifest
    origin: int
    deals: pd.DataFrame | None = None

    @property
    def price(self) -> np.ndarray:
        return self.rows["price"].to_numpy()

    @property
    def start(self) -> np.ndarray:
        return self.rows["start"].fill_null(NEVER).to_numpy() + self.manifest.first

    @property
    def end(self) -> np.ndarray:
        return self.rows["last_on_sale"].fill_null(NEVER).to_numpy() + self.manifest.first

    def are_in(self, units: Collection[str]) -> np.ndarray:
        return pc.is_in(self.rows["business_unit"], pa.array(units, pa.string())).to_numpy(zero_copy_only=False)

    def demand(self, first: int, last: int) -> np.ndarray:
        """NaN where it is unknown, and outside the history."""
        target = self.rows["target"].flatten().to_numpy(zero_copy_only=False).reshape(-1, self.manifest.length)
        if self.deals is not None:
            target = target - laid_out(self.deals, self.rows["series_id"].to_numpy(), self.manifest.length)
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
    deals: pd.DataFrame | None = None  # that are left out of the demand, as `Deals.items`

    @classmethod
    def of(cls, panel: Panel, origin: int) -> Self:
        return cls(panel.manifest, origin, partial(panel.batches, COLUMNS))

    def sums(self, chosen: Slice, figures: Callable[[Items], Figures]) -> Sums:
        return Sums.of(self._parts(chosen, figures))

    def only(self, chosen: Slice) -> Self:
        """A slice of the items, held in memory, so that several sums cost one pass over the panel."""
        taken = [batch.take(chosen.choose(_labels(batch, chosen))[0]) for batch in self.batches()]
        held = pa.Table.from_batches(taken).combine_chunks().to_batches(HELD_BATCH) if taken else []
        return replace(self, batches=lambda: held)

    def _parts(self, chosen: Slice, figures: Callable[[Items], Figures]) -> Iterator[Sums]:
        for batch in self.batches():
            rows, groups = chosen.choose(labels := _labels(batch, chosen))
            if len(rows):
                found = figures(Items(batch.take(rows), self.manifest, self.origin, self.deals))
                yield Sums.by(groups, chosen.named(labels, rows, groups), found)


def _labels(batch: pa.RecordBatch, chosen: Slice) -> Labels:
    keys = {key: pc.list_element(batch["keys"], index) for index, key in enumerate(chosen.data.keys)}
    return {unit_column(chosen.data): batch["business_unit"]} | keys
