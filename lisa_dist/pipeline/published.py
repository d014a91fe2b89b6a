"""Choosing among the files of a published vintage."""

import json
import re
import zlib
from collections.abc import Iterable, Sequence

from lisa_dist.errors import LisaError, suggestion
from lisa_dist.lake.storage import Place
from lisa_dist.lake.tables import DataFile, data_files, models_in, open_table
from lisa_dist.pipeline.run import Run


def by_unit(files: Iterable[DataFile]) -> dict[str, list[DataFile]]:
    found: dict[str, list[DataFile]] = {}
    for file in files:
        found.setdefault(file.partition["business_unit"], []).append(file)
    return found


def of_units(files: Sequence[DataFile], units: Sequence[str], origin: str) -> list[DataFile]:
    """All, if none is named."""
    for unit in set(units) - set(present := by_unit(files)):
        raise LisaError(f"The vintage {origin} has no business unit {unit!r}. {suggestion(unit, present)}")
    return [file for file in files if not units or file.partition["business_unit"] in units]


def orders_beside(run: Run, forecasts: Sequence[DataFile]) -> list[DataFile]:
    current, outdated = current_orders(run.workspace, forecasts)
    for unit in outdated:
        run.console.note(f"The orders of {unit!r} are of another model than its forecasts, and are left out.")
    return current


def current_orders(workspace: Place, forecasts: Sequence[DataFile]) -> tuple[list[DataFile], list[str]]:
    """Not those that a later scoring without `inventory` has left behind. Also names the units that have such."""
    place, units = workspace / "orders", by_unit(forecasts)
    table, where = open_table(place), {"origin": [forecasts[0].partition["origin"]], "business_unit": [*units]}
    current, outdated = [], []
    for unit, own in by_unit(data_files(table, where) if table else []).items():
        if models_in(place, own[:1]) == models_in(workspace / "forecasts", units[unit][:1]):
            current += own
        else:
            outdated.append(unit)
    return current, outdated


def name_for(selection: Sequence[str], kind: str = "") -> str:
    """A part of a file's name, so that one selection does not take the place of another, or of the whole."""
    if not selection:
        return ""
    names = json.dumps(sorted(set(selection)))
    readable = "-".join(re.findall(r"\w+", " ".join([kind, *sorted(set(selection))])))[:40]
    return f"-{readable}-{zlib.crc32(names.encode()):08x}"
