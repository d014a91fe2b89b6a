"""`export`: a vintage as a file for the planning system."""

import csv
import json
import re
import shutil
import tempfile
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from itertools import chain, groupby
from pathlib import Path

import numpy as np
import xlsxwriter
from deltalake import DeltaTable

from lisa_dist.config.base import located
from lisa_dist.errors import LisaError, suggestion
from lisa_dist.lake.schemas import RESERVED, quantile_level
from lisa_dist.lake.storage import Place
from lisa_dist.lake.tables import DataFile, data_files, is_quantile, open_table, read_file
from lisa_dist.periods import Calendar
from lisa_dist.pipeline.run import Run

EXCEL_ROWS = 1_048_576
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
Row = Sequence[object]


@dataclass(frozen=True)
class Style:
    layout: str
    separator: str
    decimal: str

    @property
    def delimiter(self) -> str:
        return "\t" if self.separator in ("tab", "\\t") else self.separator

    def __post_init__(self) -> None:
        if self.layout not in ("long", "wide") or self.decimal not in (".", ","):
            raise LisaError("The layout must be `long` or `wide`, and the decimal mark `.` or `,`.")
        if len(self.delimiter) != 1 or self.delimiter in f'{self.decimal}"\r\n' or self.delimiter.isalnum():
            raise LisaError("The separator must be one sign other than the decimal mark, such as `;`, or `tab`.")


def export(run: Run, output: str | None, percentiles: Sequence[str], style: Style, units: Sequence[str]) -> str:
    place = run.workspace / "forecasts"
    table = open_table(place)
    if table is None or not (files := data_files(table)):
        raise LisaError(f"There are no forecasts in {run.workspace}. Run `lisa run` first.")
    origin = _chosen_origin(run, sorted({file.partition["origin"] for file in files}))
    files = [file for file in files if file.partition["origin"] == origin]
    for unit in set(units) - (present := {file.partition["business_unit"] for file in files}):
        raise LisaError(f"The vintage {origin} has no business unit {unit!r}. {suggestion(unit, present)}")
    if not units and (missing := _units_before(table, origin) - set(present)):
        run.console.note(f"The vintage {origin} lacks {', '.join(map(repr, sorted(missing)))}, unlike the one before.")
    files = [file for file in files if not units or file.partition["business_unit"] in units]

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

    target = run.workspace / "exports" / f"forecasts-{origin[:13]}{_units_in_name(units)}.csv"
    if output:
        target = Place(located(output, "--output"))
    suffix = Path(target.name).suffix.lower()
    if suffix not in (".csv", ".tsv", ".txt", ".xlsx"):
        raise LisaError(f"Cannot tell the format of {target.name}. End its name in .csv or .xlsx.")
    rows = _rows(place, files, keys, list(dict.fromkeys(values)) or available, style.layout)
    with tempfile.TemporaryDirectory() as scratch:
        draft = Path(scratch, "export")
        count = _write_excel(draft, rows) if suffix == ".xlsx" else _write_csv(draft, rows, style)
        try:
            with draft.open("rb") as source, target.replacing() as sink:
                shutil.copyfileobj(source, sink)
        except OSError as error:
            raise LisaError(f"Cannot write {target}: {error}. Close it if it is open, or name another file.") from None
    run.written.append((f"vintage {origin}, {count:,} rows", str(target)))
    return str(target)


def _units_in_name(units: Sequence[str]) -> str:
    """So that one unit's export does not take the place of another's, or of the whole."""
    if not units:
        return ""
    names = json.dumps(sorted(set(units)))
    readable = "-".join(re.findall(r"\w+", " ".join(sorted(set(units)))))[:40]
    return f"-{readable}-{zlib.crc32(names.encode()):08x}"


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


def _units_before(table: DeltaTable, origin: str) -> set[str]:
    earlier = [file.partition for file in data_files(table) if file.partition["origin"] < origin]
    previous = max((partition["origin"] for partition in earlier), default=None)
    return {partition["business_unit"] for partition in earlier if partition["origin"] == previous}


def _rows(place: Place, files: Sequence[DataFile], keys: list[str], values: list[str], layout: str) -> Iterator[Row]:
    """The header, then the rows, one file at a time."""
    item, header = ["business_unit", "origin", *keys], None
    for file in files:
        table = read_file(place, file).sort_by([(name, "ascending") for name in [*keys, "step"]])
        periods = table["period"].unique().sort().to_pylist()
        wanted = [*item, "period", *values] if layout == "long" else [*item, "percentile", *map(_iso, periods)]
        if header is None:
            yield (header := wanted)
        if wanted != header or set(values) - set(table.column_names):
            raise LisaError("This vintage's business units differ in horizon or percentiles. Export each with --unit.")
        columns = (batch.to_pydict().values() for batch in table.select([*item, "period", *values]).to_batches(10_000))
        rows = chain.from_iterable(zip(*batch, strict=True) for batch in columns)
        if layout == "long":
            yield from rows
            continue
        for labels, steps in groupby(rows, lambda row: row[: len(item)]):
            by_value = zip(*(row[len(item) + 1 :] for row in steps), strict=True)
            yield from ((*labels, name, *numbers) for name, numbers in zip(values, by_value, strict=True))


def _iso(period: date) -> str:
    return period.isoformat()[:19]


def _write_csv(path: Path, rows: Iterator[Row], style: Style) -> int:
    def cell(value: object) -> str:
        if isinstance(value, str):  # a spreadsheet would run it as a formula
            return f"'{value}" if value.startswith(FORMULA_STARTS) else value
        if isinstance(value, float):
            return np.format_float_positional(value, trim="-").replace(".", style.decimal)
        return _iso(value) if isinstance(value, date) else ""

    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, delimiter=style.delimiter)
        return sum(1 for row in rows if writer.writerow(map(cell, row))) - 1


def _write_excel(path: Path, rows: Iterator[Row]) -> int:
    """Goes on in a further sheet when one is full."""
    header, count = next(rows), 0
    with xlsxwriter.Workbook(
        path, {"constant_memory": True, "remove_timezone": True, "nan_inf_to_errors": True}
    ) as book:
        day, hour = (book.add_format({"num_format": form}) for form in ("yyyy-mm-dd", "yyyy-mm-dd hh:mm"))
        for count, row in enumerate(rows, 1):
            page, line = divmod(count - 1, EXCEL_ROWS - 1)
            if not line:
                sheet = book.add_worksheet(f"forecasts {page + 1}" if page else "forecasts")
                sheet.freeze_panes(1, 0)
                sheet.set_column(0, len(header) - 1, 16)
                for column, name in enumerate(header):
                    sheet.write_string(0, column, name)
            for column, value in enumerate(row):
                if isinstance(value, str):
                    sheet.write_string(line + 1, column, value)
                elif isinstance(value, date):
                    sheet.write_datetime(line + 1, column, value, hour if isinstance(value, datetime) else day)
                else:
                    sheet.write(line + 1, column, value)
    return count
