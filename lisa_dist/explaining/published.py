"""Some items' rows in some business units' part of a vintage. Items are (item, key) arrays of texts."""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from lisa_dist.config.data import Data
from lisa_dist.data.groups import label_keys
from lisa_dist.lake.panel import filtered
from lisa_dist.lake.publications import Publications, by_unit
from lisa_dist.lake.renaming import unit_today
from lisa_dist.lake.schemas import INT, TEXT, beside_keys, key_columns
from lisa_dist.lake.tables import DataFile
from lisa_dist.periods import Calendar


def ids_of(items: np.ndarray) -> np.ndarray:
    return label_keys(list(items.T), len(items))


def keys_in(rows: pa.Table | pa.RecordBatch, columns: Sequence[str]) -> np.ndarray:
    keys = [rows[name].to_numpy(zero_copy_only=False) for name in columns]
    return np.array(keys, object).reshape(len(columns), len(rows)).T


@dataclass(frozen=True)
class Published:
    publications: Publications
    origin: str
    units: Sequence[str]  # that one commit published
    data: Data  # today's
    records: Mapping[str, dict[str, Any]] = field(default_factory=dict)  # settings by run, before its record is written

    @cached_property
    def note(self) -> dict[str, Any]:
        return self.publications.note(self.origin, self.units[0])

    @cached_property
    def settings(self) -> dict[str, Any]:
        """Of the run that published it. Empty if its record is gone."""
        if self.note.get("run") in self.records:
            return self.records[self.note["run"]]
        with suppress(OSError, ValueError, KeyError):
            return json.loads((self.publications.workspace / "runs" / f"{self.note['run']}.json").read())["settings"]
        return {}

    @cached_property
    def calendar(self) -> Calendar:
        return Calendar.beginning_on(self.data.freq, datetime.fromisoformat(self.origin))

    @property
    def period(self) -> int:
        return self.calendar.index(datetime.fromisoformat(self.origin))

    def before(self) -> list[Self]:
        """The last earlier vintage that has any of the units, under any name."""
        vintages, units = self.publications.vintages, {unit_today(self.data, unit) for unit in self.units}
        for origin in sorted((own for own in vintages if own < self.origin), reverse=True):
            if names := [name for name in by_unit(vintages[origin]) if unit_today(self.data, name) in units]:
                return replace(self, origin=origin, units=names).by_commit()
        return []

    def by_commit(self) -> list[Self]:
        """Where the units may have been scored apart."""
        alike = dict[str, list[str]]()
        for unit in self.units:
            alike.setdefault(json.dumps(self.publications.note(self.origin, unit)), []).append(unit)
        return [replace(self, units=units) for units in alike.values()]

    def files(self, table: str) -> list[DataFile]:
        """Of all units."""
        own = self.publications
        return own.vintages[self.origin] if table == "forecasts" else own.beside(table, self.origin).files

    def of_units(self, table: str) -> list[DataFile]:
        return [file for file in self.files(table) if file.partition["business_unit"] in self.units]

    def items(self) -> Iterator[np.ndarray]:
        """All, a part at a time."""
        columns, files = key_columns(self.data.keys), self.of_units("forecasts")
        schema = pa.schema(dict.fromkeys(columns, TEXT) | {"step": INT})
        for rows in filtered(self.publications.workspace / "forecasts", files, schema, pc.field("step") == 1, 2**20):
            yield keys_in(rows, columns)

    def today(self, items: np.ndarray) -> np.ndarray:
        """Under the names that `data.rename` has given them since."""
        items, names = items.copy(), self.data.names
        for index, key in enumerate(self.data.keys):
            if names.renames(key):
                items[:, index] = [names.today(key, label) for label in items[:, index]]
        return items

    def by_period(self, table: str, items: np.ndarray, **columns: pa.DataType) -> pd.DataFrame:
        """From a table that has the forecasts' rows, indexed by `item` (its position) and `step`."""
        stored = {name: beside_keys(name, key_columns(self.data.keys)) for name in columns}
        wanted = {"step": INT} | {stored[name]: kind for name, kind in columns.items()}
        files = self.of_units(table)
        rows = self.rows(table, files, key_columns(self.data.keys), items, wanted)
        return rows.set_axis(["item", "step", *columns], axis=1).set_index(["item", "step"]).sort_index()

    def rows(
        self,
        table: str,
        files: Sequence[DataFile],
        keys: Sequence[str],
        items: np.ndarray,
        columns: Mapping[str, pa.DataType],
    ) -> pd.DataFrame:
        """`item` and the columns. `keys` are the table's names for the columns of `items`, which are distinct."""
        schema, wanted = pa.schema(dict.fromkeys(keys, TEXT) | dict(columns)), pc.scalar(True)
        for name, labels in zip(keys, items.T, strict=True):
            wanted &= pc.field(name).isin(pa.array(labels, TEXT).unique())
        rows = pa.Table.from_batches(filtered(self.publications.workspace / table, files, schema, wanted), schema)
        frame = rows.select(list(columns)).to_pandas(date_as_object=False, coerce_temporal_nanoseconds=True)
        frame.insert(0, "item", pd.Index(ids_of(items)).get_indexer(ids_of(keys_in(rows, keys))))
        return frame[frame["item"] >= 0]
