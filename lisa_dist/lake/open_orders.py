"""`data.open_orders` as it was last read, so that Ray's stages need no Spark."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pydantic import BaseModel

from lisa_dist.booking.curves import WINDOW, History, Pooled
from lisa_dist.booking.lines import Lines
from lisa_dist.booking.verdict import Verdict, judge
from lisa_dist.data.shard import NEVER
from lisa_dist.errors import Damaged
from lisa_dist.lake.manifest import Manifest
from lisa_dist.lake.panel import Panel, among_series, filtered
from lisa_dist.lake.schemas import INT, LONG, PANEL, REAL, TEXT
from lisa_dist.lake.storage import Place
from lisa_dist.lake.tables import DataFile, data_files, open_table

TABLE, SAMPLE = "open_orders", 2_000
ARRAYS = {"due": INT, "ordered": INT, "cancelled": INT, "quantity": REAL, "squares": REAL, "count": LONG}  # as Lines
OPEN_ORDERS = pa.schema(
    {"series_id": LONG, "first_ordered": INT}
    | {name: pa.list_(pa.field("element", kind)) for name, kind in ({"keys": TEXT} | ARRAYS).items()}
    | {"reading": TEXT}
)
ITEMS = pc.field("series_id").is_valid()  # one more row carries the reading, even of an empty book


class Reading(BaseModel):
    """What the table holds, and what it was made from."""

    settings: str = ""  # these three are as the stock's
    files: str | None = None
    made: str = ""
    description: str
    notes: list[str]
    last_ordered: int | None  # the latest period with an order date, if any line has one


class Sight(NamedTuple):
    """An origin sees only what was known by its end, unless it is the one that is being published."""

    live: int | None = None  # that origin, which also sees the lines without an order date,
    since: bool = False  # and with this, whatever was ordered or cancelled since

    def of(self, lines: Lines, origin: int) -> Lines:
        return lines if self.since and origin == self.live else lines.at(origin, undated=origin == self.live)


@dataclass(frozen=True)
class OrderBook:
    """Pinned to its files, as a panel is. It serves any origin."""

    folder: Place
    reading: Reading
    files: list[DataFile]
    panel: Panel
    sight: Sight = field(default_factory=Sight)
    _habits: dict[tuple[int, int], tuple[Verdict, Pooled]] = field(default_factory=dict, init=False, compare=False)

    @classmethod
    def open(cls, folder: Place, panel: Panel, version: int | None = None) -> Self | None:
        """None also for a damaged one, which can be read anew from its source."""
        with suppress(Damaged):
            if (table := open_table(folder / TABLE, version)) and (files := [f for f in data_files(table) if f.rows]):
                first = next(filtered(folder / TABLE, files[:1], OPEN_ORDERS, pc.scalar(True), batch_size=1))
                return cls(folder, Reading.model_validate_json(first["reading"][0].as_py()), files, panel)
        return None

    def batches(self, columns: Sequence[str], wanted: pc.Expression = ITEMS) -> Iterator[pa.RecordBatch]:
        schema = pa.schema([OPEN_ORDERS.field(name) for name in ("series_id", *columns)])
        return filtered(self.folder / TABLE, self.files, schema, wanted, batch_size=2048)

    def lines(self, ids: np.ndarray, origin: int, due_after: int = -NEVER) -> Lines:
        """Their rows are places in `ids`."""
        parts, places = [lines_of(OPEN_ORDERS.empty_table(), np.empty(0))], pd.Index(ids)
        for items in self.batches([*ARRAYS], among_series(ids)):
            lines = lines_of(items, places.get_indexer(items["series_id"].to_numpy()))
            parts.append(self.sight.of(lines.where(lines.due > due_after), origin))
        return Lines.joined(parts)

    def habits(self, origin: int, notices: int) -> tuple[Verdict, Pooled]:
        """From a sample of the items that had lines by then: the same one, whichever part asks."""
        if (origin, notices) not in self._habits:
            seen = pc.field("first_ordered") <= (NEVER if origin == self.sight.live else origin)
            ids = np.empty(0, np.int64)
            for batch in self.batches(["first_ordered"], seen):
                ids = np.sort(np.append(ids, batch["series_id"]))[:SAMPLE]
            items = _listed(self.panel, ids, origin)
            lines, demand = (
                self.lines(items["series_id"].to_numpy(), origin, origin - WINDOW),
                recent_demand(items, self.panel.manifest, origin),
            )
            pooled = History(lines.at(origin), demand, origin, notices).pooled()
            self._habits[origin, notices] = judge(lines, demand, origin), pooled
        return self._habits[origin, notices]


def lines_of(items: pa.Table | pa.RecordBatch, rows: np.ndarray) -> Lines:
    """`rows` has a number for each item."""
    arrays = {name: pc.list_flatten(items[name]).to_numpy(zero_copy_only=False) for name in ARRAYS}
    return Lines(np.repeat(rows.astype(np.intp), pc.list_value_length(items["due"]).to_numpy()), **arrays)


def recent_demand(items: pa.Table, manifest: Manifest, origin: int) -> np.ndarray:
    """(series, period), from rows of the panel."""
    demand = pc.list_flatten(items["target"]).to_numpy().reshape(len(items), manifest.length)
    return demand[:, : origin - manifest.first + 1][:, -WINDOW:]


def _listed(panel: Panel, ids: np.ndarray, origin: int) -> pa.Table:
    """Those of the items that the panel had at the origin."""
    schema = pa.schema([PANEL.field(name) for name in ("series_id", "listed", "target")])
    wanted = among_series(ids) & (pc.field("listed") <= origin - panel.manifest.first)
    rows = pa.Table.from_batches(filtered(panel.folder / "panel", panel.files, schema, wanted), schema)
    return rows.sort_by("series_id")
