"""Cells that show a month. Excel stores a typed 2026-03 as 1 March, and only the cell's format tells the two apart."""

import io
import re
import zipfile
from xml.etree import ElementTree

from lisa_dist.sources.workbooks.formulas import place_of, sheet_xml

BUILT_IN = "17"  # mmm-yy
LITERAL = re.compile(r'"[^"]*"|\[[^]]*]|\\.')


def month_cells(content: bytes, sheet: str) -> set[tuple[int, int]]:
    """Rows and columns from 0. Only of .xlsx."""
    if not content.startswith(b"PK"):
        return set()
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        is_xlsx = {"xl/styles.xml", "xl/workbook.xml"} <= set(archive.namelist())
        if not is_xlsx or not (styles := _styles(archive.read("xl/styles.xml"))):
            return set()
        cell = rf'<(?:\w+:)?c (?=[^>]*\bs="(?:{"|".join(styles)})")[^>]*\br="([A-Z]+)(\d+)"'
        return {place_of(*name) for name in re.findall(cell, sheet_xml(archive, sheet).decode(errors="replace"))}


def _styles(xml: bytes) -> list[str]:
    root, formats = ElementTree.fromstring(xml), {BUILT_IN}
    for own in root.iterfind("{*}numFmts/{*}numFmt"):
        if set(LITERAL.sub("", own.get("formatCode", "")).lower()) & set("ymd") == set("ym"):
            formats.add(own.attrib["numFmtId"])
    return [str(at) for at, style in enumerate(root.iterfind("{*}cellXfs/{*}xf")) if style.get("numFmtId") in formats]
