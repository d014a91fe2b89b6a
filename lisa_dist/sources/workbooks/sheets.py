"""Finding the sheets that are meant, and their cells."""

import io
import json
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from lisa_dist.config.sources import DateOrder, Source, listed
from lisa_dist.errors import LisaError, some, suggestion
from lisa_dist.sources.files import File
from lisa_dist.sources.header import LOOK_AHEAD, Header, find_header, is_blank, matches
from lisa_dist.sources.piece import fold
from lisa_dist.sources.shape import Shape
from lisa_dist.sources.values.untyped import cell_text
from lisa_dist.sources.wide.heading import year_in
from lisa_dist.sources.workbooks.formulas import failed_formulas


class SeveralSheets(LisaError):
    def __init__(self, message: str, names: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.names = list(names)  # that may be meant


@dataclass(frozen=True)
class Sheet:
    file: str
    name: str
    header: Header
    rows: dict[int, Sequence[object]]  # by the number that Excel shows
    workbook: bytes = field(default=b"", repr=False)


def open_sheets(files: list[File], source: Source, setting: str, shape: Shape) -> tuple[list[Sheet], list[str]]:
    """Also the notes on what was understood. Where several sheets are listed, `file` names the sheet too."""
    sheets = [sheet for file in files for sheet in _read_sheets(file, source, setting, shape)]
    if len(listed(source.sheet)) > 1:
        _refuse_copies(sheets, shape)
        sheets = [replace(sheet, file=f"{sheet.file}, sheet {sheet.name!r}") for sheet in sheets]
    names = list(dict.fromkeys(sheet.name for sheet in sheets))
    return sheets, ["Excel", f"sheet{'s' * (len(names) > 1)} {some(names)}"]


def _refuse_copies(sheets: Sequence[Sheet], shape: Shape) -> None:
    """A long sheet that is mostly another's rows, but for their values, is a copy or a plan."""
    values, seen = set(map(fold, [shape.value or "", *shape.series])), dict[frozenset[tuple[str, str]], str]()
    for sheet in (sheet for sheet in sheets if not sheet.header.wide):
        labels = {index: fold(title) for index, title in enumerate(sheet.header.titles) if fold(title) not in values}
        rows = {frozenset((title, cell_text(row[at])) for at, title in labels.items()) for row in sheet.rows.values()}
        if len(again := [seen[row] for row in rows if row in seen]) > len(rows) / 2:
            raise LisaError(
                f"{sheet.file}: the sheet {sheet.name!r} repeats {len(again):,} rows of {min(again)!r}. They are not "
                "summed. List only one of the two sheets, or add a column that tells them apart."
            )
        seen |= dict.fromkeys(rows, sheet.name)


def _read_sheets(file: File, source: Source, setting: str, shape: Shape) -> list[Sheet]:
    """The sheets asked for, else the only one that can be meant. Taking the first would lose a second year's."""
    wanted = listed(source.sheet)
    try:
        with file.open() as stream:
            content = stream.read()
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        names = _candidates(book, file, wanted, setting)
        found = [_sheet(file, name, _cells(book, content, name), shape, source.date_order) for name in names]
    except CalamineError as error:
        raise LisaError(
            f"{setting}: {file.name} cannot be read as a workbook ({error}). Save it again, without a password."
        ) from None
    sheets = [replace(sheet, workbook=content) for sheet in found if sheet.header.titles]
    if not sheets or len(sheets) < len(wanted):
        empty = some(sheet.name for sheet in found if not sheet.header.titles) if wanted else "its sheets"
        raise LisaError(f"{setting}: {file.name} has nothing in {empty}. Export it again.")
    if wanted:
        return sheets
    tables = [sheet for sheet in sheets if sheet.rows and len(sheet.header.titles) > 1] or sheets
    # A plan by month beside the order lines that the settings name is not meant.
    long = [sheet for sheet in tables if matches(sheet.header.titles, shape.marks) == len(shape.marks) > 0]
    likely = [
        sheet for sheet in tables if matches(sheet.header.titles, shape.marks) or (sheet.header.wide > bool(long))
    ]
    unfilled = [sheet for sheet in sheets if matches(sheet.header.titles, shape.marks) > 1]
    if len(likely := likely or unfilled or tables) > 1:
        names = [sheet.name for sheet in likely]
        raise SeveralSheets(
            f"{file.name} has tables on several sheets: {some(names)}. Set {setting}.sheet to one of them, "
            f"or to a list of those that are parts of one table, as in {json.dumps(names[:12], ensure_ascii=False)}.",
            names,
        )
    return likely


def _candidates(book: CalamineWorkbook, file: File, wanted: Sequence[str], setting: str) -> list[str]:
    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    if not wanted:
        return [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
    names = {fold(sheet.name): sheet.name for sheet in reversed(sheets)}
    for name in wanted:
        if fold(name) not in names:
            raise LisaError(f"{setting}.sheet: {file.name} has no sheet {name!r}. {suggestion(name, book.sheet_names)}")
    return [names[fold(name)] for name in wanted]


def _cells(book: CalamineWorkbook, content: bytes, name: str) -> list[list[Any]]:
    sheet = book.get_sheet_by_name(name)
    cells: list[list[Any]] = sheet.to_python(skip_empty_area=False)
    for row, column, text in failed_formulas(content, name):
        if row < len(cells) and column < len(cells[row]):
            cells[row][column] = text
    # A label that is merged over several rows is that of each. A merged number would count several times.
    for (top, column), (bottom, _) in sheet.merged_cell_ranges or ():
        if top < len(cells) and column < len(cells[top]) and re.search(r"[^\W\d]", str(cells[top][column])):
            for below in cells[top + 1 : bottom + 1]:
                if any(cell != "" for cell in below):
                    below[column] = cells[top][column]
    return cells


def _sheet(file: File, name: str, cells: list[list[Any]], shape: Shape, order: DateOrder | None) -> Sheet:
    texts = [list(map(cell_text, row)) for row in cells]
    year = year_in(name) if shape.may_be_wide else None  # it loads the months' names, which takes a while
    header = find_header(texts[:LOOK_AHEAD], shape, order, year)
    if header is None:
        return Sheet(file.name, name, Header([], []), {})
    repeats = [texts[index] for index in header.rows]
    below = range(header.rows[-1] + 1, len(cells))
    rows = {index + 1: cells[index] for index in below if not is_blank(texts[index]) and texts[index] not in repeats}
    return Sheet(file.name, name, header, dict(rows))
