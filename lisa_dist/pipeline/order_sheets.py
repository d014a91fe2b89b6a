"""A vintage's orders and their schedule as the rows of an export."""

from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa

from lisa_dist.data.groups import label_keys
from lisa_dist.errors import LisaError
from lisa_dist.lake.schemas import ORDER_FIGURES, added_columns, order_keys
from lisa_dist.lake.storage import Place
from lisa_dist.lake.tables import DataFile, filled, read_file, selected
from lisa_dist.pipeline.attributes import Lookup, titles_of
from lisa_dist.pipeline.rounding import rounded
from lisa_dist.pipeline.sheets import LEADING, Row, tuples


class OrderSheets:
    """Each gives its header, and then its rows, one file at a time."""

    def __init__(
        self,
        workspace: Place,
        keys: Sequence[str],
        files: Sequence[DataFile],
        lookup: Lookup,
        attributes: Sequence[str],
    ) -> None:
        self.lookup, self.attributes = lookup, attributes
        self.workspace, self.files, self.added = workspace, files, added_columns(keys)
        held = {
            tuple(filled(read_file(workspace / "orders", file, order_keys(keys)), order_keys(keys))) for file in files
        }
        if len(held) > 1:
            raise LisaError("This vintage's business units differ in inventory.keys. Export each with --unit.")
        self.keys = list(held.pop())
        self.places = {order_keys(keys).index(key): key for key in self.keys}

    def orders(self, held: bool | None = None) -> Iterator[Row]:
        """All, or only those that are `held` for review or are not."""
        figures = [ORDER_FIGURES[0], "arrival", *ORDER_FIGURES[1:], *self.added.values()]
        yield self._header(figures)
        for file in self.files:
            rows = read_file(self.workspace / "orders", file)
            rows = rows if held is None else rows.filter(self._is_held(rows) == held)
            yield from self._sorted(rows, file, figures)

    def schedule(self, files: Sequence[DataFile], values: Sequence[str], hold: bool) -> Iterator[Row]:
        """A held line's schedule waits with it, since its first row would release it."""
        figures = ["period", "quantity", "arrival", self.added["value"], self.added["supplied_by"]]
        yield self._header([*figures, *(f"stock_{name}" for name in values)])
        orders = (read_file(self.workspace / "orders", file) for file in self.files if hold)
        held = [shelf for rows in orders for shelf in self._shelves(rows.filter(self._is_held(rows)))]
        for file in files:
            rows = read_file(self.workspace / "planned_orders", file)
            rows = rows.filter(~np.isin(self._shelves(rows), held)) if held else rows
            yield from self._sorted(rows, file, [*figures, *values], "step")

    def _header(self, figures: Sequence[str]) -> Row:
        titles = titles_of(self.attributes, [*LEADING, *self.keys, *figures], self.keys)
        return [*LEADING, *self.keys, *titles.values(), *figures]

    def _is_held(self, rows: pa.Table) -> np.ndarray:
        return rows[self.added["review"]].is_valid().to_numpy()

    def _shelves(self, rows: pa.Table) -> np.ndarray:
        return label_keys([rows[key].to_numpy() for key in self.keys], len(rows))

    def _sorted(self, rows: pa.Table, file: DataFile, figures: Sequence[str], *then: str) -> Iterator[Row]:
        rows = rows.sort_by([(name, "ascending") for name in ["origin", *self.keys, *then]])
        rows = selected(rounded(rows), [*LEADING, *self.keys, *figures])
        return tuples(self.lookup.added(rows, file.partition["business_unit"], self.places, self.attributes))
