"""Formulas without a value in an .xlsx file. Calamine reports them as empty cells, which would pass for unknowns."""

import io
import re
import zipfile
from collections.abc import Iterator
from xml.etree import ElementTree

UNCALCULATED = "(a formula that was never calculated)"


def failed_formulas(content: bytes, sheet: str) -> Iterator[tuple[int, int, str]]:
    """Row and column from 0, and a text such as `#N/A`. Nothing for other kinds of workbook."""
    xml = _sheet_xml(content, sheet)
    if not re.search(rb't="e"|<(\w+:)?f[ >]', xml):
        return
    for _, element in ElementTree.iterparse(io.BytesIO(xml)):
        if element.tag.endswith("}c") and (place := re.fullmatch(r"([A-Z]+)(\d+)", element.get("r", ""))):
            value = element.findtext("{*}v")
            if element.get("t") == "e" or (
                not value and element.get("t") != "str" and element.find("{*}f") is not None
            ):
                column = sum((ord(letter) - 64) * 26**power for power, letter in enumerate(reversed(place[1])))
                yield int(place[2]) - 1, column - 1, value or UNCALCULATED
        elif element.tag.endswith("}row"):
            element.clear()


def _sheet_xml(content: bytes, sheet: str) -> bytes:
    if not content.startswith(b"PK"):
        return b""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            return b""
        entries = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind("{*}sheets/{*}sheet")
        ids = {entry.get("name"): value for entry in entries for key, value in entry.items() if key.endswith("}id")}
        links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
        target = next(link.attrib["Target"] for link in links if link.get("Id") == ids[sheet])
        return archive.read(target[1:] if target.startswith("/") else f"xl/{target}")
