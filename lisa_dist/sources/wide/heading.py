"""The header of a wide sheet, which people spread over several rows: years above months, the key's title above both."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

from lisa_dist.config.sources import DateOrder
from lisa_dist.sources.piece import fold
from lisa_dist.sources.shape import Shape
from lisa_dist.sources.values.parts import BETWEEN, YEAR
from lisa_dist.sources.values.words import COMMON, month_names, month_of, unit_of, words_of
from lisa_dist.sources.wide.periods import is_date, is_total, marked, within_year, yearless

Row = Sequence[str]
NEAR = 3  # rows
WITH_A_YEAR = re.compile(r"(\D*)((?:19|20|21)\d\d)(?:\.0)?(\D*)")
WORD = re.compile(r"(?i)(?!nan$|null$)[^\W\d]{3}\D*")
FISCAL = re.compile(r"(?i)\b(fy|gj|fiscal|financial|geschäftsjahr)")


@dataclass(frozen=True)
class Heading:
    rows: range
    periods: dict[int, str]  # by column
    years: dict[int, str]  # above each column that has one


def year_in(text: str) -> str | None:
    """Of `2012` or `Sales 2012`, but not of `March 2012`, under which numbers are days."""
    found, words = WITH_A_YEAR.fullmatch(text), words_of(text)
    months = [word for word in words if (month_of(word) if len(words) == 1 else word in month_names(COMMON))]
    return found[2] if found and len(months) != 1 and not FISCAL.search(text) else None


def wide_header(
    rows: Sequence[Row], top: int, shape: Shape, order: DateOrder | None, year: str | None
) -> tuple[list[str], range] | None:
    """The titles, and the rows that they came from.

    `rows` are trimmed, equally long and not blank. `top` is the one that a plain table's header would be. `year` is
    for periods that have none.
    """
    left = next(column for column, cell in enumerate(rows[top]) if cell)
    last = top
    # A row of data has its key there.
    while last + 1 < min(len(rows), top + NEAR) and rows[last + 1][left] in ("", rows[top][left]):
        last += 1
    near = range(max(0, top - NEAR), last + 1)
    long = shape.is_long(rows[top])
    found = [heading for index in near for heading in _headings(rows, index, order, long and index == top)]
    found = [heading for heading in found if _has_values_below(rows, heading, top)]
    if not found:
        return None
    # The first that is about as long as any: quantities further down can pass for Excel's dates.
    most = max(len(heading.periods) for heading in found)
    found = [heading for heading in found if len(heading.periods) > 0.6 * most]
    # But whole dates beside the keys' titles need nothing from above, where running numbers or last year's may stand.
    named = bool(shape.keys) and set(map(fold, shape.keys)) <= set(map(fold, rows[top]))
    whole = (own for own in found if own.rows == range(top, top + 1) and not within_year(own.periods[min(own.periods)]))
    heading = next(whole, found[0]) if named else found[0]
    return _titled(rows, heading, shape, year)


def _headings(rows: Sequence[Row], index: int, order: DateOrder | None, only_joined: bool) -> Iterator[Heading]:
    """Those that begin in this row."""
    row = rows[index]
    for below in range(index + 1, min(index + 3, len(rows))):
        for upper, lower in ((row, rows[below]), (rows[below], row))[: 1 + (below == index + 1)]:
            years = _years(upper, lower)
            periods = {column: lower[column] for column in years if within_year(lower[column])}
            # One period for each year would be a table by years, and its first row of values.
            if periods and max(Counter(map(years.get, periods)).values()) > 1:
                yield Heading(range(index, below + 1), periods, years)
        if not _groups_periods(rows[below]):
            break
    if not only_joined:
        dates = [column for column, cell in enumerate(row) if is_date(cell, order)]
        if len(columns := dates if len(dates) > 1 else yearless(row)) > 1:
            yield Heading(range(index, index + 1), {column: row[column] for column in columns}, {})


def _groups_periods(row: Row) -> bool:
    """As quarters above months do, or months above weeks. Below any other periods, small numbers are values."""
    parts = [(part, after in ("", cell)) for cell, after in pairwise([*row, ""]) if (part := within_year(cell))]
    return sum(spans or part.unit == "quarter" for part, spans in parts) > len(parts) / 2


def _years(upper: Row, lower: Row) -> dict[int, str]:
    """A merged cell has its year in its first column only."""
    first = next((column for column, cell in enumerate(lower) if within_year(cell)), len(lower))
    years, wordings, current = {}, set(), None
    for column, cell in enumerate(upper):
        if cell:
            worded = column >= first and within_year(lower[column])
            current = year_in(cell) if worded or YEAR.fullmatch(cell) else None
            wordings |= {fold(re.sub(r"[\d.]", "", cell))} if current and worded else set()
        if current and column >= first:
            years[column] = current
    # `Actual 2012` beside `Budget 2013` is not one history.
    return years if len(wordings) <= 1 and not any(map(FISCAL.search, upper[:first])) else {}


def _has_values_below(rows: Sequence[Row], heading: Heading, top: int) -> bool:
    """A title such as `From | 01.01.2024 | to | 31.12.2024` has the real header below it."""
    for row in rows[heading.rows.stop : top + 1]:
        words = sum(bool(WORD.fullmatch(row[column])) for column in heading.periods)
        if words >= len(heading.periods) / 2:
            return False
    return True


def _titled(rows: Sequence[Row], heading: Heading, shape: Shape, year: str | None) -> tuple[list[str], range]:
    first, keys = min(heading.periods), set(map(fold, shape.keys))
    corner = [rows[index][first - 1] for index in heading.rows if first and fold(rows[index][first - 1]) not in keys]
    if heading.years and _names_the_keys(rows, heading, keys):
        heading = replace(heading, rows=range(heading.rows.start, heading.rows.stop + 1))
    own = [rows[index] for index in reversed(heading.rows)]
    above = rows[max(0, heading.rows.start - NEAR) : heading.rows.start][::-1]
    years = heading.years
    titles = [_title(column, own, above, keys, bool(years)) for column in range(len(own[0]))]
    dated = not years and not within_year(heading.periods[first])
    # The sheet's name gives way to what the sheet itself shows.
    shown = [cell for row in above for cell in row if WITH_A_YEAR.fullmatch(cell) or FISCAL.search(cell)]
    year = year if all(year_in(cell) == year for cell in shown) else None
    if year and not years and not dated and not any(unit_of(title) == "year" for title in titles):
        years = dict.fromkeys(heading.periods, year)
    for column, period in heading.periods.items():
        if years:
            hints = [*corner[-1:], *shape.time] if heading.years else []
            period = years[column] + BETWEEN + marked(period, hints if len(shape.time) > 1 else hints[:-1])
        titles[column] = period
    unnamed = [column for column in range(first) if not titles[column] and any(row[column] for row in rows)]
    lacking = [key for key in shape.keys if fold(key) not in map(fold, titles)]
    others = [title for title in titles[:first] if title and fold(title) not in keys and unit_of(title) != "year"]
    if len(unnamed) == len(lacking) == 1 and not others:  # an empty corner, and no column that a typo could have meant
        titles[unnamed[0]] = lacking[0]
    return titles, heading.rows


def _names_the_keys(rows: Sequence[Row], heading: Heading, keys: set[str]) -> bool:
    """pandas writes the keys' titles into a row of their own, below the periods."""
    if heading.rows.stop == len(rows):
        return False
    row, first = rows[heading.rows.stop], min(heading.periods)
    corner = [cell for index in heading.rows for cell in rows[index][:first] if cell]
    untitled = all(unit_of(cell) and fold(cell) not in keys for cell in corner)
    return not any(row[first:]) and untitled and bool(corner or keys & set(map(fold, row)))


def _title(column: int, own: Sequence[Row], above: Sequence[Row], keys: set[str], has_years: bool) -> str:
    """Of a column that is no period. The nearest row comes first."""
    cells = [row[column] for row in own if row[column]]
    named = [row[column] for row in [*own, *above] if row[column] and fold(row[column]) in keys]
    if named and (has_years or not cells or cells[0] == named[0]):
        return named[0]
    if any(map(is_total, cells)):
        return " ".join(dict.fromkeys(reversed(cells)))
    if has_years:
        cells = [cell for cell in cells if not unit_of(cell) or len(cell.split()) > 1 or within_year(cell)]
    return next(iter([*cells, *(row[column] for row in above[:1] if _is_header_too(row))]), "")


def _is_header_too(row: Row) -> bool:
    """Not the sheet's title, which stands alone."""
    return sum(map(bool, row)) > 1
