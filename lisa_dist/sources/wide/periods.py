"""Which of a header's titles are periods. One that only looks like the others would lose a period, and stops."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from difflib import get_close_matches
from itertools import pairwise

import numpy as np

from lisa_dist.config.sources import DateOrder
from lisa_dist.errors import LisaError
from lisa_dist.sources.piece import fold
from lisa_dist.sources.values.dates import best_spelling
from lisa_dist.sources.values.parts import BETWEEN, YEAR, Part, part_of
from lisa_dist.sources.values.spellings import day_of, readings
from lisa_dist.sources.values.words import LANGUAGES, month_names, unaccented, unit_of, words_of
from lisa_dist.sources.wide.totals import names_a_total

SUBTOTAL = re.compile(r"(\d{4}\W*)?([qht][1-4]|hy[12]|fy)(\W*\d{4})?|\d{4}", re.I)
FEWEST = 3  # periods without a year that are no coincidence
NEARLY = 0.8  # the likeness of a name with one slip in five letters


def is_date(title: str, order: DateOrder | None = None) -> bool:
    return bool(readings(day_of(title.strip()), order))


def within_year(title: str) -> Part | None:
    """A month, a week or a quarter, by name or by number."""
    part = part_of(title)
    return part if part and part.unit not in ("year", "hour") and 1 <= part.number <= 53 else None


def of_a_year(title: str) -> tuple[str, Part] | None:
    """What a header of two rows has joined, as in `2012 | Mar`."""
    year, _, rest = title.partition(BETWEEN)
    part = within_year(rest) if YEAR.fullmatch(year) else None
    return (year, part) if part else None


def yearless(titles: Sequence[str]) -> list[int]:
    """The positions of periods such as `Jan, Feb, Mar` or `1, 2, 3`."""
    parts = _without_subtotals({index: part for index, title in enumerate(titles) if (part := within_year(title))})
    counting = all(part.unit or part.number == before.number + 1 for before, part in pairwise(parts.values()))
    return list(parts) if len(parts) >= FEWEST and counting else []


def _without_subtotals(parts: dict[int, Part]) -> dict[int, Part]:
    finer = {index: part for index, part in parts.items() if part.unit != "quarter"}
    return finer if len(finer) > len(parts) / 2 else parts


def period_columns(header: Sequence[str], order: DateOrder | None, name: str) -> list[int]:
    """Of titles that have their year."""
    joined = {index: found for index, title in enumerate(header) if (found := of_a_year(title))}
    if not joined:
        periods = [index for index, title in enumerate(header) if is_date(title, order)]
        months = [index for index in periods if not SUBTOTAL.fullmatch(header[index])]
        periods = months if len(months) > len(periods) / 2 else periods
        mistyped = _mistyped(header, periods, order)
        return checked(header, periods, name, mistyped)
    parts = _without_subtotals({index: part for index, (_, part) in joined.items()})
    for year in dict.fromkeys(year for year, _ in joined.values()):
        refuse_restart([header[index] for index in parts if joined[index][0] == year], name)
    return checked(header, list(parts), name)


def refuse_restart(titles: Sequence[str], name: str) -> None:
    """Under a fiscal year, January belongs to another year than the December before it."""
    numbers = {title: part.number for title in titles if (part := within_year(title.rpartition(BETWEEN)[2]))}
    for before, title in pairwise(numbers):
        is_first = numbers[title] == (min(numbers.values()) if len(numbers) > 2 else 1)
        if is_first and numbers[before] == max(numbers.values()) > 2:
            raise LisaError(
                f"{name}: {title!r} follows {before!r} within one year. If that is a fiscal year, write each period's "
                "calendar year above it."
            )


def _mistyped(header: Sequence[str], periods: list[int], order: DateOrder | None) -> set[int]:
    """The columns that stand where a period is lacking, or whose titles nearly spell such a period."""
    texts = {index: day_of(header[index].strip()) for index in periods}
    spelling, moments, _ = best_spelling(Counter(texts.values()), order, regular=True)
    known = {index: moments[text] for index, text in texts.items() if text in moments}
    if len(times := sorted(set(known.values()))) < 2:
        return set()
    days = np.array(times, "datetime64[D]")
    if np.diff(days).min() == np.timedelta64(1, "D"):  # a weekday that never has a column is not lacking
        open_on = np.isin(range(7), [own.weekday() for own in times])
        distances = np.busday_count(days[:-1], days[1:], open_on)
    else:
        distances = np.diff(days).astype(int)
    gaps = {
        frozenset(pair) for pair, far in zip(pairwise(times), distances > 1.5 * distances.min(), strict=True) if far
    }
    found = {at for a, b in pairwise(known) if {known[a], known[b]} in gaps for at in range(a + 1, b)}
    # A wrong year makes a date too: one that is out of order, where the right one is lacking.
    for before, index, after in zip(columns := [*known], columns[1:], columns[2:], strict=False):
        if {known[before], known[after]} in gaps:
            others = [moment for at, moment in known.items() if at != index]
            found |= {index} if sorted(others) in (others, others[::-1]) else set()
    for index, title in enumerate(header):
        if index not in texts and "MMM" in str(spelling) and len(words := words_of(title)) == 1:
            near = get_close_matches(words[0], month_names(LANGUAGES), 1, NEARLY)
            meant = readings(unaccented(title).replace(words[0], near[0]), order).values() if near else ()
            found |= {index for moment in meant if moment not in times}
    return found


def checked(header: Sequence[str], periods: list[int], name: str, mistyped: Collection[int] = ()) -> list[int]:
    in_parts = any(of_a_year(header[index]) or within_year(header[index]) for index in periods[:1])
    shapes, known = {_shape(header[index]) for index in periods}, set(periods)
    for index, title in enumerate(header):
        if index in known and index in mistyped:
            raise LisaError(
                f"{name}: the header {title!r} of column {index + 1} is out of order, and a period is lacking in its "
                "place. Correct it, or move the column."
            )
        if index in known or not title or is_total(title):
            continue
        if in_parts:
            suspect = periods[0] < index < periods[-1] or within_year(title) or BETWEEN in title
        else:  # pandas renames a repeated header to `2024-01.1`
            suspect = _shape(title) in shapes or _shape(re.sub(r"\.\d$", "", title)) in shapes
        if suspect or index in mistyped:
            weeks = (
                "" if in_parts or words_of(title) else "; for weeks such as 202413, set the source's date_order to yw"
            )
            problem = "has no year above it" if in_parts and within_year(title) else "is not one"
            raise LisaError(
                f"{name}: the header {title!r} of column {index + 1} stands among periods but {problem}. "
                f"Correct it or remove the column{weeks}."
            )
    for title, count in Counter(fold(header[index]) for index in periods).items():
        if count > 1:
            raise LisaError(f"{name} has {count} columns for the period {title!r}. Keep one.")
    return periods


def is_total(title: str) -> bool:
    """Of a column beside the periods."""
    return names_a_total(title) or SUBTOTAL.fullmatch(title) is not None


def marked(title: str, hints: Sequence[str]) -> str:
    """A bare number with the letter of its unit, if one of the hints names that."""
    part = within_year(title)
    units = (unit for unit in map(unit_of, hints) if unit in ("month", "week", "quarter"))
    unit = next(units, None) if part and not part.unit else None
    return f"{unit[0].upper()}{part.number}" if part and unit else title


def _shape(title: str) -> str:
    return re.sub(r"\d", "9", re.sub(r"[^\W\d]{1,4}", "a", title.strip()))
