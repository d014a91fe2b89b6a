"""Workbooks, read on the driver: a sheet has at most a million rows."""

import io
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import pyarrow as pa
from pyspark.sql import SparkSession
from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from lisa_dist.config.sources import Source
from lisa_dist.errors import LisaError, suggestion
from lisa_dist.sources.files import File
from lisa_dist.sources.header import LOOK_AHEAD, find_header, is_blank, matches, titles
from lisa_dist.sources.piece import Contents, Piece, fold
from lisa_dist.sources.workbooks.formulas import failed_formulas

# A number cell keeps its value beside its text, so that 1.234 never raises the question of the decimal mark.
CELL = pa.struct([("text", pa.string()), ("number", pa.float64())])


@dataclass(frozen=True)
class Sheet:
    file: str
    name: str
    header: list[str]
    rows: dict[int, Sequence[object]]  # by the number that Excel shows


def open_excel(
    spark: SparkSession, files: list[File], source: Source, setting: str, expected: Sequence[str]
) -> Contents:
    groups: dict[tuple[str, ...], list[Sheet]] = defaultdict(list)
    for file in files:
        sheet = read_sheet(file, source.sheet, setting, expected)
        groups[tuple(sheet.header)].append(sheet)
    pieces = [
        Piece(sheets[0].file, sheets[0].header, spark.createDataFrame(pa.concat_tables(map(_table, sheets))))
        for sheets in groups.values()
    ]
    return Contents(pieces, ["Excel", *(f"sheet {sheets[0].name!r}" for sheets in groups.values())])


def read_sheet(file: File, wanted: str | None, setting: str, expected: Sequence[str]) -> Sheet:
    """The sheet asked for, else the only one that can be meant. Taking the first would lose a second year's."""
    try:
        with file.open() as stream:
            content = stream.read()
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        names = _candidates(book, file, wanted, setting)
        found = [_sheet(file, name, _cells(book, content, name), expected) for name in names]
    except CalamineError as error:
        raise LisaError(
            f"{setting}: {file.name} cannot be read as a workbook ({error}). "
            "Save it again without a password; if it is a zip archive, unpack it."
        ) from None
    sheets = [sheet for sheet in found if sheet.header]
    if not sheets:
        raise LisaError(f"{setting}: {file.name} has nothing in {wanted or 'its sheets'}. Export it again.")
    tables = [sheet for sheet in sheets if sheet.rows and len(sheet.header) > 1] or sheets
    likely = [sheet for sheet in tables if matches(sheet.header, expected)] or tables
    if len(likely) > 1:
        listed = ", ".join(repr(sheet.name) for sheet in likely)
        raise LisaError(f"{file.name} has tables on several sheets: {listed}. Set {setting}.sheet to one of them.")
    return likely[0]


def _candidates(book: CalamineWorkbook, file: File, wanted: str | None, setting: str) -> list[str]:
    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    if wanted is None:
        return [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
    if named := [sheet.name for sheet in sheets if fold(sheet.name) == fold(wanted)]:
        return named[:1]
    raise LisaError(f"{setting}.sheet: {file.name} has no sheet {wanted!r}. {suggestion(wanted, book.sheet_names)}")


def _cells(book: CalamineWorkbook, content: bytes, name: str) -> list[list[Any]]:
    cells = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
    for row, column, text in failed_formulas(content, name):
        if row < len(cells) and column < len(cells[row]):
            cells[row][column] = text
    return cells


def _sheet(file: File, name: str, cells: list[list[Any]], expected: Sequence[str]) -> Sheet:
    texts = [list(map(_text, row)) for row in cells]
    top = find_header(texts[:LOOK_AHEAD], expected)
    if top is None:
        return Sheet(file.name, name, [], {})
    below = (index for index in range(top + 1, len(cells)) if not is_blank(texts[index]) and texts[index] != texts[top])
    return Sheet(file.name, name, titles(texts[top]), {index + 1: cells[index] for index in below})


def _text(cell: object) -> str:
    if isinstance(cell, bool):
        return str(cell).lower()
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    if isinstance(cell, datetime):
        return cell.isoformat(" ", "seconds")
    return str(cell)


def _table(sheet: Sheet) -> pa.Table:
    def cells(index: int) -> pa.Array:
        values = (row[index] for row in sheet.rows.values())
        return pa.array([(_text(v), float(v) if isinstance(v, int | float) else None) for v in values], CELL)

    count = len(sheet.rows)
    return pa.table(
        {f"c{index}": cells(index) for index in range(len(sheet.header))}
        | {
            "file": pa.repeat(sheet.file, count),
            "row": pa.array(list(sheet.rows), pa.int64()),
            "blank": pa.repeat(False, count),
            "fault": pa.nulls(count, pa.string()),
        }
    )
