"""`export`: a vintage as a file for the planning system."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from itertools import groupby
from pathlib import Path

from lisa_dist.config.base import located
from lisa_dist.errors import LisaError, some
from lisa_dist.lake.publications import Publications, by_unit
from lisa_dist.lake.schemas import quantile_level
from lisa_dist.lake.storage import Place
from lisa_dist.lake.tables import DataFile, filled, is_quantile, read_file
from lisa_dist.periods import Calendar
from lisa_dist.pipeline.order_sheets import OrderSheets
from lisa_dist.pipeline.published import lacking, name_for, of_units, orders_beside, schedule_beside
from lisa_dist.pipeline.run import Run
from lisa_dist.pipeline.sheets import LEADING, Row, Style, begins_with, iso, tuples, write_sheet

ORDERS, HELD, SCHEDULE = "orders", "review", "planned-orders"  # in the names of the files beside the forecasts'


def export(
    run: Run, output: str | None, percentiles: Sequence[str], style: Style, units: Sequence[str], hold: bool = False
) -> str:
    place, published = run.workspace / "forecasts", Publications(run.workspace)
    if not published.vintages:
        raise LisaError(f"There are no forecasts in {run.workspace}. Run `lisa run` first.")
    origin = _chosen_origin(run, list(published.vintages))
    files = of_units(published.vintages[origin], units, origin)
    if not units and (note := lacking(published, origin)):
        run.console.note(note)

    first = read_file(place, files[0])
    available = ["mean", *sorted(filled(first, filter(is_quantile, first.column_names)), key=quantile_level)]
    values = [name if name == "mean" else f"p{name.lstrip('p').replace('.', '_')}" for name in map(str, percentiles)]
    for name in set(values) - set(available):
        raise LisaError(
            f"The vintage {origin} has {', '.join(available)}, but no {name}. Add it to forecast.quantiles."
        )

    ending = f"{origin[:13]}{name_for(units)}.csv"
    target = Place(located(output, "--output")) if output else run.workspace / "exports" / f"forecasts-{ending}"
    named, values = Path(target.name), list(dict.fromkeys(values)) or available
    beside = {
        name: target.parent / (f"{named.stem}-{name}{named.suffix}" if output else f"{name}-{ending}")
        for name in (ORDERS, HELD, SCHEDULE)
    }
    sheets = _order_sheets(run, published, origin, units, values, hold)
    for file in filter(Place.exists, [target, *map(beside.__getitem__, sheets)]):
        if setting := run.setting_that_reads(file):
            raise LisaError(f"The export would replace {file}, which {setting} reads. Name another file with --output.")
        if file != target and not begins_with(file, LEADING):  # the user has not named this one
            raise LisaError(f"The orders would replace {file}, which is no export. Move it, or name another --output.")
    count = write_sheet(target, _rows(place, files, published.keys, values, style.layout), style, "forecasts")
    run.written.append((f"vintage {origin}, {count:,} rows", str(target)))
    for name, rows in sheets.items():
        title = name.replace("-", " ")
        run.written.append((f"{title}, {write_sheet(beside[name], rows, style, title):,} rows", str(beside[name])))
    stale = [
        file for name, file in beside.items() if name not in sheets and file.exists() and begins_with(file, LEADING)
    ]
    for file in stale:
        reason = "This export holds no such lines apart" if sheets else f"The vintage {origin} has no orders"
        run.console.note(f"{reason}, and {file} is of an earlier export. Do not load it.")
    if run.config.inventory and not sheets and not stale:
        if run.config.shares_stock and (others := by_unit(published.beside("orders", origin).files)):
            run.console.note(f"The orders for these units' shelves are listed under {some(others)}.")
        else:
            run.console.note(f"The vintage {origin} has no orders. `lisa score` writes them.")
    return str(target)


def _order_sheets(
    run: Run, published: Publications, origin: str, units: Sequence[str], values: list[str], hold: bool
) -> dict[str, Iterator[Row]]:
    if not (orders := orders_beside(run, published, origin, units)):
        return {}
    sheets, schedule = OrderSheets(run.workspace, published.keys, orders), schedule_beside(published, origin, orders)
    if hold and by_unit(orders).keys() != by_unit(schedule).keys():
        raise LisaError(f"The orders of {origin} are of a release that reviewed none. Run `lisa score` again.")
    found = {ORDERS: sheets.orders(False), HELD: sheets.orders(True)} if hold else {ORDERS: sheets.orders()}
    return found | ({SCHEDULE: sheets.schedule(schedule, values, hold)} if schedule else {})


def _chosen_origin(run: Run, origins: list[str]) -> str:
    """The latest vintage, or the one whose period holds --as-of."""
    if run.as_of is None:
        return origins[-1]
    for origin in reversed(origins):
        start = datetime.fromisoformat(origin)
        calendar = Calendar.beginning_on(run.config.data.freq, start)
        if calendar.index(start) == calendar.index(run.as_of):
            return origin
    raise LisaError(f"No vintage has its origin at {run.as_of}. The latest are: {', '.join(origins[-12:])}.")


def _rows(place: Place, files: Sequence[DataFile], keys: list[str], values: list[str], layout: str) -> Iterator[Row]:
    """The header, then the rows, one file at a time."""
    item, header = [*LEADING, *keys], None
    for file in files:
        table = read_file(place, file).sort_by([(name, "ascending") for name in [*keys, "step"]])
        periods = table["period"].unique().sort().to_pylist()
        wanted = [*item, "period", *values] if layout == "long" else [*item, "percentile", *map(iso, periods)]
        if header is None:
            yield (header := wanted)
        if wanted != header or set(values) - set(table.column_names):
            raise LisaError("This vintage's business units differ in horizon or percentiles. Export each with --unit.")
        rows = tuples(table.select([*item, "period", *values]))
        if layout == "long":
            yield from rows
            continue
        for labels, steps in groupby(rows, lambda row: row[: len(item)]):
            by_value = zip(*(row[len(item) + 1 :] for row in steps), strict=True)
            yield from ((*labels, name, *numbers) for name, numbers in zip(values, by_value, strict=True))
