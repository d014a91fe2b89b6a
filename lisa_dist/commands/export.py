"""`export`: a table of a vintage as a file for the planning system."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from pathlib import Path

from lisa_dist.config.base import located
from lisa_dist.errors import LisaError, some, suggestion
from lisa_dist.lake.publications import Publications, by_unit
from lisa_dist.lake.schemas import SPANNING_TABLES, VINTAGE_TABLES, WHAT_IF_TABLES, quantile_level
from lisa_dist.lake.storage import Place
from lisa_dist.lake.tables import filled, is_quantile, read_file
from lisa_dist.periods import Calendar
from lisa_dist.pipeline.attributes import Lookup
from lisa_dist.pipeline.order_sheets import OrderSheets
from lisa_dist.pipeline.percentiles import Choice, percentile_column, require_stored
from lisa_dist.pipeline.published import (
    BY_ITEM,
    BY_SHELF,
    Stored,
    lacking,
    name_for,
    of_one_run,
    of_units,
    orders_beside,
    schedule_beside,
)
from lisa_dist.pipeline.run import Run
from lisa_dist.pipeline.sheets import LEADING, Row, Style, begins_with, write_sheet
from lisa_dist.pipeline.table_sheets import TableSheet

TABLES = (*VINTAGE_TABLES, *WHAT_IF_TABLES)
ORDERS, HELD, SCHEDULE = "orders", "review", "planned-orders"  # in the names of the files
BESIDE = {"forecasts": (ORDERS, HELD, SCHEDULE), "orders": (HELD,)}
CURVES = ("forecasts", "statistical", "what_ifs")
# The tables that each option is for.
OPTIONS = {
    "--unit": [name for name in TABLES if name not in SPANNING_TABLES],
    "--percentiles": [*CURVES, *SPANNING_TABLES, "unadjusted", "lead_times", "planned_orders"],
    "--percentile-by": [*CURVES, "unadjusted", "lead_times"],
    "--layout wide": [*CURVES, *SPANNING_TABLES],
    "--attributes": [name for name in TABLES if name in (*BY_ITEM, *BY_SHELF)],
    "--hold": ["forecasts", *BY_SHELF],
    "--scenario": [*WHAT_IF_TABLES],
}


def export(
    run: Run,
    output: str | None,
    percentiles: Sequence[str],
    style: Style,
    units: Sequence[str],
    hold: bool = False,
    *,
    table: str = "forecasts",
    attributes: Sequence[str] = (),
    percentile_by: str | None = None,
    scenarios: Sequence[str] = (),
) -> str:
    given = [units, percentiles, percentile_by, style.layout == "wide", attributes, hold, scenarios]
    _require_fitting(table, [option for option, value in zip(OPTIONS, given, strict=True) if value])
    published = Publications(run.workspace)
    origin, stored = _selected(run, published, table, units, scenarios)
    first = read_file(*stored.files[0])
    levels = sorted(filled(first, filter(is_quantile, first.column_names)), key=quantile_level)
    available = ["mean", *levels] if "mean" in first.column_names else []
    values = [require_stored(name, available, origin) for name in dict.fromkeys(map(percentile_column, percentiles))]
    values = values or available
    choice = Choice(percentile_by, available, origin) if percentile_by else None

    title, lookup, sheets = table.replace("_", "-"), Lookup(run, published, origin), {}
    if table in OPTIONS["--hold"]:
        sheets = _order_sheets(run, published, origin, units, values, hold, lookup, attributes)
    if table not in BY_SHELF:
        sheet = TableSheet(stored, values, lookup, attributes, choice)
        sheets[title] = sheet.wide() if style.layout == "wide" else sheet.long()
    elif title not in sheets:
        raise LisaError(f"The vintage {origin} has no orders. `lisa score` writes them.")

    ending = f"{origin[:13]}{name_for(scenarios)}{name_for(units)}.csv"
    target = Place(located(output, "--output")) if output else run.workspace / "exports" / f"{title}-{ending}"
    named = Path(target.name)
    beside = {
        name: target.parent / (f"{named.stem}-{name}{named.suffix}" if output else f"{name}-{ending}")
        for name in BESIDE.get(table, ())
    }
    files = {title: target} | {name: file for name, file in beside.items() if name in sheets}
    _require_replaceable(run, list(files.values()))
    for name, file in files.items():
        count = write_sheet(file, sheets[name], style, what := name.replace("-", " "))
        what = f"vintage {origin}" if name == "forecasts" else f"{what} of {origin}" if file == target else what
        run.written.append((f"{what}, {count:,} rows", str(file)))
    if choice:
        run.console.line(choice.summary)
        for note in choice.notes():
            run.console.note(note)
    _note_unwritten(run, published, origin, beside, files)
    return str(target)


def _require_fitting(table: str, options: Sequence[str]) -> None:
    if table not in TABLES:
        raise LisaError(f"There is no table {table!r} to export. {suggestion(str(table), TABLES)}")
    for option in (option for option in options if table not in OPTIONS[option]):
        raise LisaError(f"{option} is not for {table!r}, only for {some(OPTIONS[option])}. Leave it out.")
    if {"--percentiles", "--percentile-by"} <= set(options):
        raise LisaError("Give either --percentiles, for all items, or --percentile-by.")


def _selected(
    run: Run, published: Publications, table: str, units: Sequence[str], scenarios: Sequence[str]
) -> tuple[str, Stored]:
    stored = Stored.open(run.workspace, table)
    if table in WHAT_IF_TABLES:
        if not stored or not stored.files:
            raise LisaError(f"There are no what-ifs in {run.workspace}. Run `lisa what-if` first.")
        origin = _chosen_origin(run, (stored := stored.of_scenarios(scenarios)).origins, "what-if")
        files = stored.of_origin(origin).files
        of_units([file for _, file in files], units, origin)
    else:
        if not published.vintages:
            raise LisaError(f"There are no forecasts in {run.workspace}. Run `lisa run` first.")
        origin = _chosen_origin(run, list(published.vintages), "vintage")
        of_units(published.vintages[origin], units, origin)
        files, notes = of_one_run(published, table, origin)
        notes = [] if table == "orders" and files else notes  # those are said where the orders are gathered
        for note in filter(None, [None if units else lacking(published, origin), *notes]):
            run.console.note(note)
    files = [(place, file) for place, file in files if not units or file.partition["business_unit"] in units]
    if not stored or not files:
        cure = f"It has none for {some(units)}." if units else "Score again with settings that write them."
        raise LisaError(f"The vintage {origin} has no {table} to export. {cure}")
    return origin, replace(stored, files=files)


def _order_sheets(
    run: Run,
    published: Publications,
    origin: str,
    units: Sequence[str],
    values: list[str],
    hold: bool,
    lookup: Lookup,
    attributes: Sequence[str],
) -> dict[str, Iterator[Row]]:
    if not (orders := orders_beside(run, published, origin, units)):
        return {}
    sheets = OrderSheets(run.workspace, published.keys, orders, lookup, attributes)
    schedule = schedule_beside(published, origin, orders)
    if hold and by_unit(orders).keys() != by_unit(schedule).keys():
        raise LisaError(f"The orders of {origin} are of a release that reviewed none. Run `lisa score` again.")
    found = {ORDERS: sheets.orders(False), HELD: sheets.orders(True)} if hold else {ORDERS: sheets.orders()}
    return found | ({SCHEDULE: sheets.schedule(schedule, values, hold)} if schedule else {})


def _require_replaceable(run: Run, files: Sequence[Place]) -> None:
    """The user has named only the first."""
    for file in filter(Place.exists, files):
        if setting := run.setting_that_reads(file):
            raise LisaError(f"The export would replace {file}, which {setting} reads. Name another file with --output.")
        if file != files[0] and not begins_with(file, LEADING):
            raise LisaError(f"The orders would replace {file}, which is no export. Move it, or name another --output.")


def _note_unwritten(
    run: Run, published: Publications, origin: str, beside: Mapping[str, Place], written: Mapping[str, Place]
) -> None:
    stale = [
        file for name, file in beside.items() if name not in written and file.exists() and begins_with(file, LEADING)
    ]
    for file in stale:
        reason = "This export holds no such lines apart" if ORDERS in written else f"The vintage {origin} has no orders"
        run.console.note(f"{reason}, and {file} is of an earlier export. Do not load it.")
    if run.config.inventory and ORDERS in beside and ORDERS not in written and not stale:
        if run.config.shares_stock and (others := by_unit(published.beside("orders", origin).files)):
            run.console.note(f"The orders for these units' shelves are listed under {some(others)}.")
        else:
            run.console.note(f"The vintage {origin} has no orders. `lisa score` writes them.")


def _chosen_origin(run: Run, origins: list[str], what: str) -> str:
    """The latest, or the one whose period holds --as-of."""
    if run.as_of is None:
        return origins[-1]
    for origin in reversed(origins):
        start = datetime.fromisoformat(origin)
        calendar = Calendar.beginning_on(run.config.data.freq, start)
        if calendar.index(start) == calendar.index(run.as_of):
            return origin
    raise LisaError(f"No {what} has its origin at {run.as_of}. The latest are: {', '.join(origins[-12:])}.")
