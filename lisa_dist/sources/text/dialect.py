"""How a text file is laid out: encoding, separator and header."""

import codecs
import csv
import io
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice

from lisa_dist.config.sources import Source
from lisa_dist.errors import LisaError
from lisa_dist.sources.files import File
from lisa_dist.sources.header import LOOK_AHEAD, extent, find_header, matches, titles
from lisa_dist.sources.text.encoding import encoding_of, marked_encoding

DELIMITERS = {",": "comma", ";": "semicolon", "\t": "tab", "|": "pipe"}
CHUNK_BYTES = 2**18


@dataclass(frozen=True)
class Dialect:
    encoding: str
    delimiter: str
    header: tuple[str, ...]
    preamble: tuple[str, ...] = field(compare=False)  # the lines down to the header, and the header's own


def sniff(file: File, source: Source, setting: str, expected: Sequence[str], budget_bytes: int) -> Dialect:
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
    readings = [_reading(lines, delimiter, expected) for delimiter in given or DELIMITERS]
    _, delimiter, header, depth = max(readings, key=lambda reading: reading[0])
    if not header:
        raise LisaError(f"{setting}: {file.name} holds no header and no rows. Export it again.")
    preamble = [line.rstrip("\r\n") for line in islice(io.StringIO(text, newline=""), depth)]
    return Dialect(encoding, delimiter, tuple(header), tuple(preamble))


def _samples(file: File, budget_bytes: int) -> tuple[bytes, bytes]:
    """The beginning, and the first stretch that is not ASCII: only that shows the encoding."""
    with file.open() as stream:
        head = chunk = stream.read(CHUNK_BYTES)
        while chunk and chunk.isascii() and budget_bytes > 0 and 0 not in head:
            chunk = stream.read(CHUNK_BYTES)
            budget_bytes -= CHUNK_BYTES
        return head, b"" if chunk.isascii() else chunk + stream.read(CHUNK_BYTES)


def _reading(lines: list[str], delimiter: str, expected: Sequence[str]) -> tuple[tuple[int, ...], str, list[str], int]:
    """How well a separator fits, the header that it gives, and the line on which that header ends."""
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    rows, ends = [], []
    with suppress(csv.Error):
        for row in reader:
            rows.append(row)
            ends.append(reader.line_num)
    top = find_header(rows, expected)
    if top is None:
        return (), delimiter, [], 0
    header = titles(rows[top])
    fitting = sum(extent(row) <= len(header) <= len(row) for row in rows[top:])
    # A wrong separator can cut every line evenly, at its decimal commas, but leaves the right one in the header.
    uncut = sum(title.count(other) for title in header for other in ";\t|") >= max(1, len(header) - 1)
    splits = len(header) > 1
    return (matches(header, expected), splits, not uncut, fitting, len(header)), delimiter, header, ends[top]
