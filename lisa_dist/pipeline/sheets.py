"""Rows as a CSV file or a workbook, in which text stays text."""

import csv
import os
import re
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime
from io import BytesIO
from itertools import chain
from pathlib import Path

import numpy as np
import pyarrow as pa
import xlsxwriter
from python_calamine import CalamineError, CalamineWorkbook
from xlsxwriter.exceptions import FileCreateError
from xlsxwriter.worksheet import Worksheet

from lisa_dist.errors import LisaError
from lisa_dist.lake.storage import Place
from lisa_dist.names import guarded
from lisa_dist.pipeline.failures import has_little_room

LEADING = ["business_unit", "origin"]  # the first columns of every export of items or shelves
EXCEL_ROWS, EXCEL_COLUMNS = 1_048_576, 16_384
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


def write_sheet(target: Place, rows: Iterator[Row], style: Style, title: str) -> int:
    """The first row is the header. Returns how many others there were."""
    suffix = Path(target.name).suffix.lower()
    if suffix not in (".csv", ".tsv", ".txt", ".xlsx"):
        raise LisaError(f"Cannot tell the format of {target.name}. End its name in .csv or .xlsx.")
    try:
        with tempfile.TemporaryDirectory(prefix=".lisa-", dir=_room_for(target)) as scratch:
            draft = Path(scratch, "export")
            count = _write_excel(draft, rows, style, title) if suffix == ".xlsx" else _write_csv(draft, rows, style)
            with draft.open("rb") as source, target.replacing() as sink:
                shutil.copyfileobj(source, sink)
    except (OSError, FileCreateError) as error:
        raise LisaError(
            f"Cannot write {target}: {error}. Close it if it is open, make room, or name another file."
        ) from None
    return count


def _room_for(target: Place) -> str | None:
    """The temporary folder unless it is full, since some mounts cannot take a workbook's writes."""
    with suppress(OSError):
        if not target.is_local or not has_little_room(tempfile.gettempdir()):
            return None
    os.makedirs(target.parent.uri, exist_ok=True)
    return target.parent.uri


def begins_with(sheet: Place, columns: Sequence[str]) -> bool:
    """Whether its header does, in either format and with any separator. An empty file has nothing to lose."""
    try:
        with sheet.open() as file:
            if sheet.name.lower().endswith(".xlsx") and file.size():
                (header,) = (
                    CalamineWorkbook.from_filelike(BytesIO(file.read())).get_sheet_by_index(0).to_python(nrows=1)
                )
                return header[: len(columns)] == list(columns)
            start = file.read(200).decode(errors="replace")
    except (OSError, CalamineError, ValueError):
        return False
    return not start or re.match("\ufeff?" + ".".join(f'"?{name}"?' for name in columns), start) is not None


def tuples(table: pa.Table) -> Iterator[Row]:
    columns = (batch.to_pydict().values() for batch in table.to_batches(10_000))
    return chain.from_iterable(zip(*batch, strict=True) for batch in columns)


def iso(period: date) -> str:
    return period.isoformat()[:19]


def _text(value: object, style: Style) -> str:
    if isinstance(value, float):
        return np.format_float_positional(value, trim="-").replace(".", style.decimal)
    return iso(value) if isinstance(value, date) else "" if value is None else str(value)


def _write_csv(path: Path, rows: Iterator[Row], style: Style) -> int:
    def cell(value: object) -> str:
        if isinstance(value, str):  # a spreadsheet would run it as a formula
            return guarded(value)
        return " ".join(map(cell, value)) if isinstance(value, list) else _text(value, style)

    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, delimiter=style.delimiter)
        return sum(1 for row in rows if writer.writerow(map(cell, row))) - 1


def _write_excel(path: Path, rows: Iterator[Row], style: Style, title: str) -> int:
    """Goes on in a further sheet when one is full."""
    header, count = next(rows), 0
    if len(header) > EXCEL_COLUMNS:
        raise LisaError(f"A workbook cannot take {len(header):,} columns. End the file's name in .csv.")
    with xlsxwriter.Workbook(
        path, {"constant_memory": True, "remove_timezone": True, "nan_inf_to_errors": True, "tmpdir": path.parent}
    ) as book:
        day, hour = (book.add_format({"num_format": form}) for form in ("yyyy-mm-dd", "yyyy-mm-dd hh:mm"))

        def begun(name: str) -> Worksheet:
            sheet = book.add_worksheet(name)
            sheet.freeze_panes(1, 0)
            sheet.set_column(0, len(header) - 1, 16)
            for column, text in enumerate(header):
                sheet.write_string(0, column, text)
            return sheet

        sheet = begun(title)
        for count, row in enumerate(rows, 1):
            page, line = divmod(count - 1, EXCEL_ROWS - 1)
            sheet = begun(f"{title} {page + 1}") if page and not line else sheet
            for column, value in enumerate(row):
                if isinstance(value, str):
                    sheet.write_string(line + 1, column, value)
                elif isinstance(value, list):
                    sheet.write_string(line + 1, column, " ".join(_text(own, style) for own in value))
                elif isinstance(value, date):
                    sheet.write_datetime(line + 1, column, value, hour if isinstance(value, datetime) else day)
                else:
                    sheet.write(line + 1, column, value)
    return count
