"""The inventory's sources as they were last read, so that Ray's stages need no Spark."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pydantic import BaseModel

from lisa_dist.errors import Damaged
from lisa_dist.lake.panel import Part, among_series, filtered
from lisa_dist.lake.schemas import ORDER_LINES, STOCK
from lisa_dist.lake.storage import Place
from lisa_dist.lake.tables import DataFile, data_files, open_table

SEPARATOR = "\x1f"  # between the labels of a group of order lines
FIGURES = STOCK.remove(STOCK.get_field_index("reading"))


class Reading(BaseModel):
    """What the tables hold, and what they were made from."""

    settings: str = ""  # a hash of those that bear on reading
    files: str | None = None  # a hash of their sizes and times, if those can be had
    made: str = ""
    origin: str = ""  # for which these very files were first read
    has_stock: bool
    labels: list[str]  # the columns that came with the stock
    numbers: list[str]
    descriptions: list[str]
    lines_version: int | None = None


@dataclass(frozen=True)
class Stock:
    """Pinned to its files, as a panel is."""

    folder: Place
    reading: Reading
    files: list[DataFile]
    line_files: list[DataFile]
    steps: int = 0  # that the model must forecast, once the stock is audited
    # Likewise: the shelves, by how long a purchase takes to reach them.
    waits: Mapping[int, int] = field(default_factory=dict)
    spans_units: bool = False  # and whether any network has items in several business units

    @classmethod
    def open(cls, folder: Place, version: int | None = None) -> Self | None:
        table = open_table(folder / "stock", version)
        if table is None or not (files := [file for file in data_files(table) if file.rows]):
            return None
        first = next(filtered(folder / "stock", files[:1], STOCK, pc.scalar(True), batch_size=1))
        reading = Reading.model_validate_json(first["reading"][0].as_py())
        lines = None if reading.lines_version is None else open_table(folder / "order_lines", reading.lines_version)
        return cls(folder, reading, files, data_files(lines) if lines else [])

    @classmethod
    def if_whole(cls, folder: Place) -> Self | None:
        """A damaged one can be read anew from its sources."""
        with suppress(Damaged):
            return cls.open(folder)
        return None

    def between(self, low: int, high: int) -> pa.Table:
        return self._rows((pc.field("series_id") >= low) & (pc.field("series_id") <= high))

    def within(self, part: Part, keys: Sequence[str]) -> pa.Table:
        """Of a part that is `spanning`. `keys` are those that the stock is held by."""
        batches = filtered(self.folder / "stock", self.files, FIGURES, pc.field("keys").is_valid(), 2**17)
        return pa.Table.from_batches(
            [own.filter(part.holds(labels_of(own, keys), len(own))) for own in batches], FIGURES
        )

    def among(self, labels: Mapping[str, np.ndarray], keys: Sequence[str]) -> pa.Table:
        """The shelves that have one of these labels in each of those keys."""
        wanted = pc.field("keys").is_valid()
        for key, own in labels.items():
            wanted &= pc.list_element(pc.field("keys"), keys.index(key)).isin(pa.array(own, pa.string()).unique())
        return self._rows(wanted)

    def of(self, ids: np.ndarray) -> pa.Table:
        return self._rows(among_series(ids))

    def _rows(self, wanted: pc.Expression) -> pa.Table:
        return pa.Table.from_batches(filtered(self.folder / "stock", self.files, FIGURES, wanted), FIGURES)

    def counts(self, groups: list[str]) -> tuple[np.ndarray, np.ndarray]:
        wanted = pc.field("group").is_null() | pc.field("group").isin(pa.array(groups, pa.string()))
        return line_counts(filtered(self.folder / "order_lines", self.line_files, ORDER_LINES, wanted), groups)


def labels_of(stock: pa.Table | pa.RecordBatch, keys: Sequence[str]) -> dict[str, np.ndarray]:
    return {key: pc.list_element(stock["keys"], index).to_numpy(False) for index, key in enumerate(keys)}


def line_counts(batches: Iterable[pa.RecordBatch], groups: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """The lines that arrived and those still waiting, (1 + group, periods). The first row is of all lines."""
    rows = pa.Table.from_batches(list(batches))
    place = pc.index_in(rows["group"], pa.array([None, *groups], pa.string())).fill_null(-1).to_numpy()
    periods = rows["periods"].to_numpy()
    counts = np.zeros((2, 2 + len(groups), periods.max() + 1))  # the last row takes the other groups'
    counts[:, place, periods] = rows["arrived"].to_numpy(), rows["waiting"].to_numpy()
    return counts[0, :-1], counts[1, :-1]
