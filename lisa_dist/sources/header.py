"""Finding the header among the first rows of a sheet or a text file."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from lisa_dist.config.sources import DateOrder
from lisa_dist.sources.piece import fold
from lisa_dist.sources.shape import Shape
from lisa_dist.sources.wide.heading import wide_header

LOOK_AHEAD = 200


@dataclass(frozen=True)
class Header:
    titles: list[str]
    rows: list[int]  # the positions of the rows that it stands in
    wide: bool = False


def extent(cells: Sequence[str]) -> int:
    """The number of cells up to the last filled one."""
    return next((index for index in range(len(cells), 0, -1) if cells[index - 1].strip()), 0)


def is_blank(cells: Sequence[str]) -> bool:
    """Empty, or one of the ruled lines in an SAP list."""
    text = "".join(cells).strip()
    return not text or (len(text) > 7 and not text.strip("-"))


def matches(cells: Sequence[str], expected: Sequence[str]) -> int:
    return len(set(map(fold, cells)) & set(map(fold, expected)))


def find_header(
    rows: Sequence[Sequence[str]], shape: Shape, order: DateOrder | None = None, year: str | None = None
) -> Header | None:
    """`year` is for periods that have none above them."""
    if (top := _fullest(rows, shape.titles)) is None:
        return None
    if shape.may_be_wide and matches(rows[top], shape.marks) < len(shape.marks):
        filled = [index for index, row in enumerate(rows) if not is_blank(row)]
        width = max(map(extent, rows))
        even = [[*titles(rows[index]), *[""] * (width - extent(rows[index]))] for index in filled]
        if found := wide_header(even, filled.index(top), shape, order, year):
            own = [filled[index] for index in found[1]]
            return Header(found[0][: max(extent(found[0]), *(extent(rows[index]) for index in own))], own, wide=True)
    return Header(titles(rows[top]), [top])


def _fullest(rows: Sequence[Sequence[str]], expected: Sequence[str]) -> int | None:
    """The position of the fullest row that holds the expected names, else of the first as wide as the data."""
    filled = {index: sum(bool(cell.strip()) for cell in row) for index, row in enumerate(rows) if not is_blank(row)}
    if not filled:
        return None
    extents = Counter(extent(rows[index]) for index in filled)
    usual = max(extents, key=lambda width: (extents[width], width))
    named = max(filled, key=lambda index: (matches(rows[index], expected), filled[index]))
    found = matches(rows[named], expected)
    # One name alone may be a label above the table, as in `Date: | 31.01.2024`.
    if found > 1 or (found and filled[named] > usual / 2):
        return named
    full = (index for index in filled if extent(rows[index]) >= usual and filled[index] > usual / 2)
    return next(full, min(filled))


def titles(cells: Sequence[str]) -> list[str]:
    return [cell.replace("\ufeff", "").strip() for cell in cells[: extent(cells)]]
