"""`export`: a vintage as a file for the planning system."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from itertools import chain, groupby
from pathlib import Path

import pyarrow as pa

from lisa_dist.config.base import located
from lisa_dist.errors import LisaError
from lisa_dist.lake.publications import Publications
from lisa_dist.lake.schemas import ORDER_FIGURES, RESERVED, quantile_level
from lisa_dist.lake.storage import Place
from lisa_dist.lake.tables import DataFile, is_quantile, read_file
from lisa_dist.periods import Calendar
from lisa_dist.pipeline.published import lacking, name_for, of_units, orders_beside
from lisa_dist.pipeline.run import Run
from lisa_dist.pipeline.sheets import Row, Style, begins_with, iso, write_sheet

LEADING = ["business_unit", "origin"]  # the first columns of every export


def export(run: Run, output: str | None, percentiles: Sequence[str], style: Style, units: Sequence[str]) -> str:
    place, published = run.workspace / "forecasts", Publications(run.workspace)
    if (table := published.table) is None or not published.vintages:
        raise LisaError(f"There are no forecasts in {run.workspace}. Run `lisa run` first.")
    origin = _chosen_origin(run, list(published.vintages))
    files = of_units(published.vintages[origin], units, origin)
    if not units and (note := lacking(published, origin)):
        run.console.note(note)

    names = [field.name for field in table.schema().fields]
    keys = [name for name in names if name not in RESERVED and not is_quantile(name)]
    first = read_file(place, files[0])
    filled = [name for name in first.column_names if is_quantile(name) and first[name].null_count < len(first)]
    available = ["mean", *sorted(filled, key=quantile_level)]
    values = [name if name == "mean" else f"p{name.lstrip('p').replace('.', '_')}" for name in map(str, percentiles)]
    for name in set(values) - set(available):
        raise LisaError(
            f"The vintage {origin} has {', '.join(available)}, but no {name}. Add it to forecast.quantiles."
        )

    ending = f"{origin[:13]}{name_for(units)}.csv"
    target = Place(located(output, "--output")) if output else run.workspace / "exports" / f"forecasts-{ending}"
    named, orders = Path(target.name), orders_beside(run, published, origin, units)
    beside = target.parent / (f"{named.stem}-orders{named.suffix}" if output else f"orders-{ending}")
    for file in filter(Place.exists, [target, beside] if orders else [target]):
        if setting := run.setting_that_reads(file):
            raise LisaError(f"The export would replace {file}, which {setting} reads. Name another file with --output.")
        if file == beside and not begins_with(file, LEADING):  # the user has not named this one
            raise LisaError(f"The orders would replace {file}, which is no export. Move it, or name another --output.")
    rows = _rows(place, files, keys, list(dict.fromkeys(values)) or available, style.layout)
    run.written.append((f"vintage {origin}, {write_sheet(target, rows, style, 'forecasts'):,} rows", str(target)))
    if orders:
        count = write_sheet(beside, _order_rows(run.workspace / "orders", orders), style, "orders")
        run.written.append((f"orders, {count:,} rows", str(beside)))
    elif beside.exists() and begins_with(beside, LEADING):
        run.console.note(f"The vintage {origin} has no orders, and {beside} is of an earlier export. Do not load it.")
    elif run.config.inventory:
        run.console.note(f"The vintage {origin} has no orders. `lisa score` writes them.")
    return str(target)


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
        rows = _tuples(table.select([*item, "period", *values]))
        if layout == "long":
            yield from rows
            continue
        for labels, steps in groupby(rows, lambda row: row[: len(item)]):
            by_value = zip(*(row[len(item) + 1 :] for row in steps), strict=True)
            yield from ((*labels, name, *numbers) for name, numbers in zip(values, by_value, strict=True))


def _order_rows(place: Place, files: Sequence[DataFile]) -> Iterator[Row]:
    figures, header = [ORDER_FIGURES[0], "arrival", *ORDER_FIGURES[1:]], None
    for file in files:
        table = read_file(place, file)
        keys = [name for name in table.column_names if name not in {*RESERVED, *figures}]
        if header is None:
            yield (header := [*LEADING, *keys, *figures])
        yield from _tuples(table.sort_by([(name, "ascending") for name in ["origin", *keys]]).select(header))


def _tuples(table: pa.Table) -> Iterator[Row]:
    columns = (batch.to_pydict().values() for batch in table.to_batches(10_000))
    return chain.from_iterable(zip(*batch, strict=True) for batch in columns)
