"""How a text file is laid out: encoding, separator and header."""

import codecs
import csv
import io
import re
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice

from lisa_dist.config.sources import DateOrder, Source
from lisa_dist.errors import LisaError
from lisa_dist.sources.files import File, each
from lisa_dist.sources.header import LOOK_AHEAD, Header, extent, find_header, matches, titles
from lisa_dist.sources.shape import Shape
from lisa_dist.sources.text.encoding import encoding_of, label, marked_encoding

DELIMITERS = {",": "comma", ";": "semicolon", "\t": "tab", "|": "pipe"}
CHUNK_BYTES = 2**18
SNIFF_BYTES = 2**26  # how far to look for a first accent, over all files


@dataclass(frozen=True)
class Dialect:
    encoding: str
    delimiter: str
    header: tuple[str, ...]
    preamble: tuple[str, ...] = field(compare=False)  # the lines down to the header, and the header's own
    header_rows: tuple[tuple[str, ...], ...] = field(compare=False)  # as they stand, for where they are repeated


def sniff_all(files: list[File], source: Source, setting: str, shape: Shape) -> list[Dialect]:
    return each(lambda file: sniff(file, source, setting, shape, SNIFF_BYTES // len(files)), files)


def describe(dialects: list[Dialect]) -> list[str]:
    notes = ["CSV", *(label(dialect.encoding) for dialect in dialects)]
    notes += [f"{DELIMITERS.get(dialect.delimiter, dialect.delimiter)}-separated" for dialect in dialects]
    if (depth := len(dialects[0].preamble)) > 1:
        notes.append(f"header {'in' if len(dialects[0].header_rows) == 1 else 'down to'} row {depth}")
    return notes


def sniff(file: File, source: Source, setting: str, shape: Shape, budget_bytes: int) -> Dialect:
    head, accented = _samples(file, budget_bytes)
    named = source.encoding and codecs.lookup(source.encoding).name.removesuffix("-sig")
    encoding = marked_encoding(head) or named or encoding_of(accented or head, file.name, setting)
    text = codecs.getincrementaldecoder(encoding)("replace").decode(head).lstrip("\ufeff")
    if re.search(r"[\x00-\x08]", text[:1000].partition("\n")[0]) or re.match(r"\s*(<[?!a-zA-Z]|\[?\s*\{\s*\")", text):
        raise LisaError(f"{setting}: {file.name} is not CSV, Excel or Parquet. Save it as one of these.")
    lines = list(islice(io.StringIO(text, newline=""), LOOK_AHEAD))
    declared = re.match(r'"?sep=(.)', text, re.IGNORECASE)
    if declared:
        lines[0] = "\n"
    given = source.delimiter or (declared[1] if declared else None)
    readings = [_reading(lines, delimiter, shape, source.date_order) for delimiter in given or DELIMITERS]
    best = max(filter(None, readings), key=lambda reading: reading.fit, default=None)
    if not best or not best.header.titles:
        raise LisaError(f"{setting}: {file.name} holds no header and no rows. Export it again.")
    preamble = [line.rstrip("\r\n") for line in islice(io.StringIO(text, newline=""), best.depth)]
    return Dialect(encoding, best.delimiter, tuple(best.header.titles), tuple(preamble), best.header_rows)


def _samples(file: File, budget_bytes: int) -> tuple[bytes, bytes]:
    """The beginning, and the first stretch that is not ASCII: only that shows the encoding."""
    with file.open() as stream:
        head = chunk = stream.read(CHUNK_BYTES)
        while chunk and chunk.isascii() and budget_bytes > 0 and 0 not in head:
            chunk = stream.read(CHUNK_BYTES)
            budget_bytes -= CHUNK_BYTES
        return head, b"" if chunk.isascii() else chunk + stream.read(CHUNK_BYTES)


@dataclass(frozen=True)
class _Reading:
    fit: tuple[int, ...]
    delimiter: str
    header: Header
    header_rows: tuple[tuple[str, ...], ...]
    depth: int  # the line on which the header ends


def _reading(lines: list[str], delimiter: str, shape: Shape, order: DateOrder | None) -> _Reading | None:
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    rows, ends = [], []
    with suppress(csv.Error):
        for row in reader:
            rows.append(row)
            ends.append(reader.line_num)
    if (found := find_header(rows, shape, order)) is None:
        return None
    header, top = found.titles, found.rows[-1]
    fitting = sum(extent(row) <= len(header) <= len(row) for row in rows[top:])
    # A wrong separator can cut every line evenly, at its decimal commas, but leaves the right one in the header.
    uncut = sum(title.count(other) for title in header for other in ";\t|") >= max(1, len(header) - 1)
    splits = len(header) > 1
    fit = (matches(header, shape.titles), splits, not uncut, fitting, len(header))
    return _Reading(fit, delimiter, found, tuple(tuple(titles(rows[index])) for index in found.rows), ends[top])
