"""Finding the header among the first rows of a sheet or a text file."""

from collections import Counter
from collections.abc import Sequence

from lisa_dist.sources.piece import fold

LOOK_AHEAD = 200


def extent(cells: Sequence[str]) -> int:
    """The number of cells up to the last filled one."""
    return next((index for index in range(len(cells), 0, -1) if cells[index - 1].strip()), 0)


def is_blank(cells: Sequence[str]) -> bool:
    """Empty, or one of the ruled lines in an SAP list."""
    text = "".join(cells).strip()
    return not text or (len(text) > 7 and not text.strip("-"))


def matches(cells: Sequence[str], expected: Sequence[str]) -> int:
    return len(set(map(fold, cells)) & set(map(fold, expected)))


def find_header(rows: Sequence[Sequence[str]], expected: Sequence[str]) -> int | None:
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
