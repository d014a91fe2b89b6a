"""Choosing among the files of a published vintage."""

import json
import re
import zlib
from collections.abc import Sequence

from lisa_dist.errors import LisaError, some, suggestion
from lisa_dist.lake.publications import Publications, by_unit
from lisa_dist.lake.tables import DataFile
from lisa_dist.pipeline.run import Run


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
