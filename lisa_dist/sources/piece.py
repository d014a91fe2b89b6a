"""The form in which every format hands over its rows, before any value is interpreted."""

from __future__ import annotations

import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal

from lisa_dist.errors import LisaError, suggestion

if TYPE_CHECKING:
    from pyspark.sql import DataFrame

Kind = Literal["text", "number", "time"]

OPEN_QUOTE = "has a quotation mark that is not closed"


def fold(name: str) -> str:
    """What is left of a header when case, spacing and Unicode form are set aside."""
    return " ".join(unicodedata.normalize("NFC", name).replace("\ufeff", "").casefold().split())


@dataclass(frozen=True)
class Headed:
    """Rows that share one header."""

    name: str
    header: list[str]

    def has(self, name: str) -> bool:
        return fold(name) in map(fold, self.header)

    def position(self, name: str, setting: str) -> int:
        found = [index for index, title in enumerate(self.header) if fold(title) == fold(name)]
        if not found:
            choices = suggestion(name, filter(None, self.header))
            raise LisaError(f"{setting}: {self.name} has no column {name!r}. {choices}")
        if len(found) > 1:
            raise LisaError(f"{setting}: {self.name} has {len(found)} columns named {name!r}. Rename all but one.")
        return found[0]


@dataclass(frozen=True)
class Piece(Headed):
    """Such rows in Spark.

    `frame` has the cells as `c0`, `c1`, ..., then `file`, `row`, `blank` (all cells are empty) and `fault` (what is
    wrong with the row as a whole, or null).
    """

    frame: DataFrame
    # The same frame with `file` and `row` filled in, where that costs a pass of its own.
    numbered: Callable[[], DataFrame] | None = None
    # Of text that is read line by line: a slower reading of the same files, for when `fault` shows OPEN_QUOTE.
    fallback: Callable[[], Piece] | None = None
    sheets: Sequence[str] = ()  # the values of `file`, where each is one of a list of sheets, or is in an archive


@dataclass(frozen=True)
class Contents:
    """An opened source, and in `notes` what was understood on the way."""

    pieces: list[Piece]
    notes: list[str] = field(default_factory=list)
    version: int | None = None
