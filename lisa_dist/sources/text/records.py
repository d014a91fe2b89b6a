"""Reading a text file record by record: exact for every encoding and for quoted line breaks."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice

import pyarrow as pa

from lisa_dist.errors import LisaError
from lisa_dist.sources.files import File
from lisa_dist.sources.header import extent, is_blank, titles
from lisa_dist.sources.text.dialect import Dialect
from lisa_dist.sources.text.encoding import label

BATCH_ROWS = 20_000
UNDECODED = re.compile("[\0\udc80-\udcff]")
END_OF_FILE = "\x1a"  # left by DOS's `copy`


def schema(width: int) -> pa.Schema:
    cells = [(f"c{index}", pa.string()) for index in range(width)]
    return pa.schema([*cells, ("file", pa.string()), ("row", pa.int64()), ("fault", pa.string())])


def wrong_width(width: int) -> str:
    return f"does not have the header's {width} cells; quote any value that holds the separator"


def wrong_encoding(dialect: Dialect, setting: str) -> str:
    return f"is not {label(dialect.encoding)}; save the file as UTF-8, or set {setting}.encoding"


def batches(file: File, dialect: Dialect, setting: str) -> Iterator[pa.RecordBatch]:
    rows = _rows(file, dialect, setting)
    while batch := list(islice(rows, BATCH_ROWS)):
        yield pa.record_batch(list(zip(*batch, strict=True)), schema=schema(len(dialect.header)))


def _rows(file: File, dialect: Dialect, setting: str) -> Iterator[tuple[str | int | None, ...]]:
    width, ends = len(dialect.header), [row[-1] for row in dialect.header_rows]
    for line, cells in _records(file, dialect, setting):
        joined = "".join(cells)
        repeats_header = any(map(joined.__contains__, ends)) and tuple(titles(cells)) in dialect.header_rows
        if is_blank(cells) or cells == [END_OF_FILE] or repeats_header:
            continue
        fault = None
        if len(cells) < width or extent(cells) > width:
            fault = wrong_width(width)
        if UNDECODED.search(joined):
            fault, cells = wrong_encoding(dialect, setting), [UNDECODED.sub("\ufffd", cell) for cell in cells]
        yield (*cells[:width], *[None] * (width - len(cells)), file.name, line, fault)


def _records(file: File, dialect: Dialect, setting: str) -> Iterator[tuple[int, list[str]]]:
    """The records below the header, each with the line on which it starts."""
    skipped = len(dialect.preamble)
    with io.TextIOWrapper(file.open(), dialect.encoding, "surrogateescape", newline="") as text:
        # Strict, or a stray quotation mark would swallow the rows that follow it.
        reader = csv.reader(
            islice(text, skipped, None), delimiter=dialect.delimiter, skipinitialspace=True, strict=True
        )
        line = skipped + 1
        try:
            for cells in reader:
                yield line, cells
                line = skipped + reader.line_num + 1
        except csv.Error:
            raise LisaError(
                f"{file.name}, row {line}: a quoted value does not end at a separator. "
                'Close its quotation mark, and write one inside a value as "".'
            ) from None
        except UnicodeError:
            raise LisaError(f"{file.name} {wrong_encoding(dialect, setting)}.") from None
