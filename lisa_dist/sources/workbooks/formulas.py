"""Errors, and formulas without a value. Calamine reports them as empty cells, which would pass for values."""

import io
import re
import zipfile
from collections.abc import Iterator
from itertools import product
from xml.etree import ElementTree

import xlrd
from python_calamine import CalamineError

UNCALCULATED = "(a formula that was never calculated)"
WITHOUT_VALUE = re.compile(rb"<(/(\w+:)?f\s*|(\w+:)?f(\s[^>]*)?/)>(?!\s*<(\w+:)?v>[^<])")
Failure = tuple[int, int, str]  # row and column from 0, and a text such as `#N/A`


def failed_formulas(content: bytes, sheet: str) -> Iterator[Failure]:
    if not content.startswith(b"PK"):
        yield from _of_xls(content, sheet)
        return
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if "xl/workbook.xml" in archive.namelist():
            yield from _of_xlsx(sheet_xml(archive, sheet))
        elif "content.xml" in archive.namelist():
            yield from _of_ods(archive.read("content.xml"), sheet)


def _of_xls(content: bytes, sheet: str) -> Iterator[Failure]:
    try:
        options = {"on_demand": True, "ragged_rows": True, "ignore_workbook_corruption": True}
        cells = xlrd.open_workbook(file_contents=content, logfile=io.StringIO(), **options).sheet_by_name(sheet)
    except Exception as error:  # a damaged file raises whatever its parser runs into
        raise CalamineError(str(error)) from None
    for row in range(cells.nrows):
        for column, kind in enumerate(cells.row_types(row)):
            if kind == xlrd.XL_CELL_ERROR:
                yield row, column, xlrd.error_text_from_code.get(cells.cell_value(row, column), "#N/A")


def _of_xlsx(xml: bytes) -> Iterator[Failure]:
    if b't="e"' not in xml and not WITHOUT_VALUE.search(xml):  # parsing is slow
        return
    for _, element in ElementTree.iterparse(io.BytesIO(xml)):
        if element.tag.endswith("}c") and (place := re.fullmatch(r"([A-Z]+)(\d+)", element.get("r", ""))):
            value = element.findtext("{*}v")
            if element.get("t") == "e" or (
                not value and element.get("t") != "str" and element.find("{*}f") is not None
            ):
                yield *place_of(place[1], place[2]), value or UNCALCULATED
        elif element.tag.endswith("}row"):
            element.clear()


def place_of(letters: str, digits: str) -> tuple[int, int]:
    """The row and the column of a cell such as B7, from 0."""
    return int(digits) - 1, sum((ord(letter) - 64) * 26**power for power, letter in enumerate(reversed(letters))) - 1


def sheet_xml(archive: zipfile.ZipFile, sheet: str) -> bytes:
    entries = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind("{*}sheets/{*}sheet")
    ids = {entry.get("name"): value for entry in entries for key, value in entry.items() if key.endswith("}id")}
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = next(link.attrib["Target"] for link in links if link.get("Id") == ids[sheet])
    return archive.read(target[1:] if target.startswith("/") else f"xl/{target}")


def _of_ods(xml: bytes, sheet: str) -> Iterator[Failure]:
    def attribute(element: ElementTree.Element, name: str) -> list[str]:
        return [value for key, value in element.items() if key.endswith(f"}}{name}")]

    def span(element: ElementTree.Element, start: int, what: str) -> range:
        return range(start, start + int(next(iter(attribute(element, f"number-{what}-repeated")), 1)))

    tables = ElementTree.fromstring(xml).iterfind(".//{*}table") if b'value-type="error"' in xml else ()
    rows = range(0)
    for row in (
        row for table in tables if sheet in attribute(table, "name") for row in table.iterfind(".//{*}table-row")
    ):
        rows, columns = span(row, rows.stop, "rows"), range(0)
        for cell in row:
            columns = span(cell, columns.stop, "columns")
            if "error" in attribute(cell, "value-type"):
                text = cell.findtext("{*}p", "")
                yield from ((*place, text if text.startswith("#") else "#VALUE!") for place in product(rows, columns))
