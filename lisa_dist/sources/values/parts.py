"""A time in several parts, such as a year and a month. They reach this as one text, such as `2016 | MAR`."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cache

from lisa_dist.errors import LisaError, some
from lisa_dist.periods import Freq
from lisa_dist.sources.values.dates import Dates
from lisa_dist.sources.values.spellings import day_of, full_year, readings
from lisa_dist.sources.values.words import month_of, unaccented, unit_of

# Spark takes a time of day off the end, and the space with it. So an empty last part stands for a clock.
BETWEEN = " | "
YEAR = re.compile(r"(?:19|20|21)\d\d(?:\.0)?", re.A)
NUMBER = re.compile(r"(\d{1,4})(?:[.,]0*)?", re.A)
MARKED = {
    "month": re.compile(r"m(\d\d?)", re.A),
    "week": re.compile(r"(?:[kc]?w|wk|week|woche|s)[ .-]*(\d\d?)", re.A),
    "quarter": re.compile(r"(?:q|qtr|quarter|quartal|t) ?([1-4])|([1-4])\.? ?(?:q|quartal|t)", re.A),
    "hour": re.compile(r"(\d\d?) ?(?:h|uhr|[ap]m)", re.A),
}
ORDER = ["year", "month", "day", "hour"]
FORMS = [
    {"year", "month"},
    {"year", "week"},
    {"year", "quarter"},
    {"year", "month", "day"},
    {"year", "month", "day", "hour"},
    {"date", "hour"},
]
# Titles that are a date format's letters. As words of a longer title they mean nothing: `Length mm`.
LETTERS = {"year": "y+|j{4}|a{2,4}", "month": "m{1,3}", "week": "ww?", "day": "dd?|tt|gg", "hour": "hh?"}
CLOCK_DAYS = ("", "1899-12-30", "1899-12-31", "1900-01-01", "1970-01-01")  # on which programs put a bare time of day
MOST_PERIODS = 16  # a ledger's year has up to four closing periods, and they are not weeks


@dataclass(frozen=True)
class Part:
    """One part's text. `unit` is known where the text itself tells it, as `MAR` and `Q1` do."""

    number: int
    unit: str | None = None


@cache
def part_of(text: str) -> Part | None:
    text = unaccented(text.strip())
    if bare := NUMBER.fullmatch(text):
        return Part(int(bare[1]), "year" if YEAR.fullmatch(text) else None)
    for unit, pattern in MARKED.items():
        if marked := pattern.fullmatch(text):
            number = int(marked[1] or marked[2])
            return Part(number % 12 + 12 * text.endswith("pm") if text.endswith("m") else number, unit)
    numbered = re.fullmatch(r"(?:(\d\d?)[ ._-]+)?(\w+\.?)", text)  # `03 Mar`, so that it sorts
    month = month_of(numbered[2]) if numbered else None
    return Part(month, "month") if numbered and month and int(numbered[1] or month) == month else None


def titled_unit(title: str) -> str | None:
    lettered = (unit for unit, letters in LETTERS.items() if re.fullmatch(letters, title.strip().lower()))
    return unit_of(title) or next(lettered, None)


def choose_parts(
    counts: Mapping[str, int], titles: Sequence[str], freq: Freq, choose: Callable[[Mapping[str, int]], Dates]
) -> Dates:
    """`choose` reads a part that is a whole date."""
    split = {text: [part.strip() for part in text.split(BETWEEN.strip())] for text in counts}
    split = {text: parts for text, parts in split.items() if len(parts) == len(titles)}
    if not split:
        return Dates(None, {})
    columns = [Counter[str]() for _ in titles]
    for text, parts in split.items():
        for column, part in zip(columns, parts, strict=True):
            column[part] += counts[text]
    units = _units(columns, titles, freq)
    by_unit = dict(zip(units, columns, strict=True))
    days = Counter[str]()
    for text, rows in by_unit.get("date", {}).items():
        days[day_of(text)] += rows
    dates = choose(days)
    # Meters count hours from 1 to 24, each by its end.
    by_ends = Part(24) in (hours := set(map(part_of, by_unit.get("hour", ())))) and Part(0) not in hours
    moments = {}
    for text, parts in split.items():
        with suppress(ValueError, KeyError):
            moments[text] = _moment(dict(zip(units, parts, strict=True)), dates, by_ends)
    spoken = {"date": dates.spelling or "date", "week": "ISO week", "hour": "hour from 1 to 24" if by_ends else "hour"}
    return Dates(" + ".join(spoken.get(unit, unit) for unit in units), moments, dates.other)


def _moment(parts: Mapping[str, str], dates: Dates, by_ends: bool) -> datetime:
    def number(unit: str) -> int:
        part = part_of(parts[unit])
        if part is None or part.unit not in (None, unit):
            raise ValueError(unit)
        return part.number

    if "date" in parts:
        day = dates.moments[day_of(parts["date"])].replace(hour=0, minute=0, second=0)
    else:
        year = full_year(number("year"))
        if "week" in parts:
            return datetime.fromisocalendar(year, number("week"), 1)
        month = 3 * number("quarter") - 2 if "quarter" in parts else number("month")
        day = datetime(year, month, number("day") if "day" in parts else 1)
    if "hour" not in parts or parts["hour"] in (*CLOCK_DAYS, parts.get("date")):
        return day
    if not 0 <= (hour := number("hour") - by_ends) < 24:
        raise ValueError("hour")
    return day + timedelta(hours=hour)


def _units(columns: Sequence[Counter[str]], titles: Sequence[str], freq: Freq) -> list[str]:
    """By what the values tell, else by the titles, else by what the others leave."""
    units = [_told(column) or titled_unit(title) for column, title in zip(columns, titles, strict=True)]
    if units[0] == "date" == units[-1] and len(units) == 2 and unit_of(titles[-1]) == "hour":
        units[-1] = "hour"
    if len(units) == 2 and set(units) == {"year", None}:
        years, within = (columns[units.index(unit)] for unit in ("year", None))
        numbers = {part.number for part in map(part_of, within) if part}
        units[units.index(None)] = unit_by_numbers(numbers, len(years), freq, titles[units.index(None)])
    left = (unit for unit in (["hour"] if "date" in units else ORDER) if unit not in units)
    found = [unit or next(left, "") for unit in units]
    # Several untitled parts can only be taken from the longest to the shortest, and a bare number may be no hour.
    unsure = units.count(None) > 1 and found != ORDER[: len(found)]
    unsure |= "date" in units and None in units and freq != "hour"
    if unsure or set(found) not in FORMS or len(set(found)) < len(found):
        seen = "; ".join(f"{title!r} has {some(column, 3)}" for title, column in zip(titles, columns, strict=True))
        raise LisaError(
            f"{seen}, which make no time together. data.time takes a year with a month, a week or a quarter; "
            "year, month and day; or a date and then an hour. Have each title say which it is."
        )
    return found


def _told(column: Counter[str]) -> str | None:
    rows = Counter[str | None]()
    for text, count in column.items():
        if text in CLOCK_DAYS:
            rows["hour"] += count
        elif part := part_of(text):
            rows[part.unit] += count
        elif readings(day_of(text)):
            rows["date"] += count
    return max(rows, key=rows.__getitem__, default=None)


def unit_by_numbers(numbers: Collection[int], years: int, freq: Freq, title: str) -> str:
    """Of periods that are only numbered within their year. A few mistyped numbers do not change it."""
    if sum(number > 12 for number in numbers) > MOST_PERIODS - 12:
        return "week"
    if freq == "quarter" and sum(number > 4 for number in numbers) <= 1:
        return "quarter"
    most = max(numbers, default=0)
    if (years > 1 and most <= (MOST_PERIODS if freq == "week" else 4)) or (freq == "week" and most == 12):
        likely = "quarter" if most <= 4 else "month"
        raise LisaError(
            f"{title!r} never passes {most} in {years} year{'s' * (years > 1)}, which is not like data.freq: {freq}. "
            f"Set data.freq: {likely}, or have its title say what it counts."
        )
    return "week" if freq == "week" else "month"
