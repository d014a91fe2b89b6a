"""Choosing among the files of a published vintage, and putting their rows in order."""

import json
import re
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import pyarrow as pa
import pyarrow.compute as pc

from lisa_dist.errors import LisaError, some, suggestion
from lisa_dist.lake.publications import Publications, by_unit
from lisa_dist.lake.schemas import REAL, SPANNING_TABLES, WHAT_IF_TABLES, beside_keys, forecast_keys
from lisa_dist.lake.storage import Place
from lisa_dist.lake.tables import DataFile, data_files, open_table
from lisa_dist.names import plain
from lisa_dist.pipeline.run import Run

LATEST = "forecast.html"  # the page of the latest vintage
BY_ITEM = ("forecasts", "lead_times", "paths", "backtests", "statistical", "unadjusted", "what_ifs")
BY_SHELF = ("orders", "planned_orders")
GROUPS = ("model", "policy", "origin", "business_unit", "rollup")  # rows are sorted by these first
THEN = {"buckets": ("bucket", "measure", "period"), "adjustments": ("line", "id"), "differences": ("measure",)}

Files = list[tuple[Place, DataFile]]  # each with its table


@dataclass(frozen=True)
class Stored:
    """Some files of a table."""

    name: str
    schema: pa.Schema
    files: Files
    version: int | None = None

    @classmethod
    def open(cls, workspace: Place, name: str) -> Self | None:
        """With all the files of its latest version."""
        if (table := open_table(workspace / name)) is not None:
            files = [(workspace / name, file) for file in data_files(table)]
            return cls(name, pa.schema(table.schema().to_arrow()), files, table.version())
        if name == "statistical" and (forecasts := cls.open(workspace, "forecasts")):
            return cls(name, forecasts.schema.append(pa.field(beside_keys("booked", forecasts.keys), REAL)), [])
        return None

    @property
    def scenario(self) -> str | None:
        """Our column of that name."""
        if self.name == "what_ifs":  # there it follows the keys, and gives way to one of its name
            return self._text[-1]
        return "scenario" if self.name == "differences" else None

    @property
    def keys(self) -> list[str]:
        """Of a table of items."""
        return [name for name in self._text if name != self.scenario] if self.name in BY_ITEM else []

    @property
    def _text(self) -> list[str]:
        return forecast_keys(field.name for field in self.schema if pa.types.is_string(field.type))

    def of_scenarios(self, names: Sequence[str]) -> Self:
        """All, if none is named."""
        if not names:
            return self
        if not (column := self.scenario):
            raise LisaError(f"The table {self.name!r} has no scenarios. Only {some(WHAT_IF_TABLES)} do.")
        present, wanted = sorted({plain(file.partition[column]) for _, file in self.files}), set(map(plain, names))
        for name in wanted - set(present):
            raise LisaError(f"There is no what-if {name!r}. {suggestion(name, present)}")
        return replace(self, files=[own for own in self.files if plain(own[1].partition[column]) in wanted])

    @property
    def origins(self) -> list[str]:
        return sorted({file.partition["origin"] for _, file in self.files})

    def of_origin(self, origin: str) -> Self:
        return replace(self, files=[own for own in self.files if own[1].partition["origin"] == origin])


def of_one_run(published: Publications, name: str, origin: str) -> tuple[Files, list[str]]:
    """A table's part of a vintage, and what to say of it."""
    forecasts = [(published.workspace / "forecasts", file) for file in published.vintages[origin]]
    if name == "forecasts":
        return forecasts, []
    found = published.beside(name, origin)
    files = [(published.workspace / name, file) for file in found.files]
    if name == "statistical":  # without adjustments or open orders, that is what the forecasts are
        own = by_unit(found.files)
        files += [pair for pair in forecasts if pair[1].partition["business_unit"] not in own]
        return sorted(files, key=lambda pair: pair[1].partition["business_unit"]), []
    notes = [f"Vintage {origin}: {not_of_this_run(name, found.left_out)}"] if found.left_out else []
    spanned = by_unit(published.vintages[origin]) if name in SPANNING_TABLES and files else {}
    if apart := [unit for unit in spanned if not published.is_whole(origin, unit)]:
        what = name.replace("rollups", "roll-ups")
        notes.append(
            f"The {what} of {origin} are from before {some(apart)} was scored again. `lisa score` renews them."
        )
    return files, notes


def has_labels(schema: pa.Schema) -> bool:
    return "labels" in schema.names and pa.types.is_map(schema.field("labels").type)


def in_order(rows: pa.Table, name: str, keys: Sequence[str], scenario: str | None = None) -> pa.Table:
    first = [rows[own] for own in [*GROUPS, scenario, *keys] if own in rows.column_names]
    if has_labels(rows.schema) and name != "adjustments":
        labels = rows["labels"].combine_chunks()
        first += [
            pc.binary_join(pa.ListArray.from_arrays(labels.offsets, own), "\0") for own in (labels.keys, labels.items)
        ]
    order = [*first, *(rows[own] for own in THEN.get(name, ["step"]) if own in rows.column_names)]
    table = pa.table(order, list(map(str, range(len(order)))))
    return rows.take(pc.sort_indices(table, [(own, "ascending") for own in table.column_names])) if order else rows


def of_units(files: Sequence[DataFile], units: Sequence[str], origin: str) -> list[DataFile]:
    """All, if none is named."""
    for unit in set(units) - set(present := by_unit(files)):
        raise LisaError(f"The vintage {origin} has no business unit {unit!r}. {suggestion(unit, present)}")
    return [file for file in files if not units or file.partition["business_unit"] in units]


def orders_beside(run: Run, published: Publications, origin: str, units: Sequence[str]) -> list[DataFile]:
    orders = published.beside("orders", origin)
    if left_out := [unit for unit in orders.left_out if not units or unit in units]:
        run.console.note(not_of_this_run("orders", left_out))
    return [file for file in orders.files if not units or file.partition["business_unit"] in units]


def schedule_beside(published: Publications, origin: str, orders: Sequence[DataFile]) -> list[DataFile]:
    """Of the units that have those orders."""
    units = by_unit(orders)
    return [
        file for file in published.beside("planned_orders", origin).files if file.partition["business_unit"] in units
    ]


def not_of_this_run(name: str, units: Sequence[str]) -> str:
    whose = f" of {some(units)}" if any(units) else ""
    return f"The {name}{whose} are of another run than the forecasts, and are left out."


def lacking(published: Publications, origin: str) -> str | None:
    """What to say of units that the vintage before has, and this one has under no name."""
    before = max((other for other in published.vintages if other < origin), default=origin)
    now, earlier = (by_unit(published.vintages[own]) for own in (origin, before))
    renamed = {unit for own in now for unit in published.note(origin, own).get("renamed_units", [])}
    missing = sorted(set(earlier) - set(now) - renamed)
    return f"The vintage {origin} lacks {some(missing)}, unlike the one before." if missing else None


def name_for(selection: Sequence[str], kind: str = "") -> str:
    """A part of a file's name, so that one selection does not take the place of another, or of the whole."""
    if not selection:
        return ""
    names = json.dumps(sorted(set(selection)))
    readable = "-".join(re.findall(r"\w+", " ".join([kind, *sorted(set(selection))])))[:40]
    return f"-{readable}-{zlib.crc32(names.encode()):08x}"
