"""Which columns give the time, and how long a period is."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import chain, product

import numpy as np
import pandas as pd

from lisa_dist.config.sources import DateOrder
from lisa_dist.errors import LisaError, some
from lisa_dist.periods import Freq
from lisa_dist.sources.guessing import titles
from lisa_dist.sources.guessing.guess import Guess
from lisa_dist.sources.guessing.sample import MOSTLY, NEARLY_ALL, Sampled, combined, distinct
from lisa_dist.sources.values.dates import Dates
from lisa_dist.sources.values.parts import BETWEEN, YEAR, choose_parts, part_of, titled_unit
from lisa_dist.sources.values.spellings import CLOCK, SERIALS
from lisa_dist.sources.values.words import unit_of, words_of

BARE_CLOCK = re.compile(r"(\d{4}-\d\d-\d\d )?\d\d?:\d\d")
OFFSET = 10**6  # days, so that no date is negative
FORMS = (["month", "day"], ["week"], ["month"], ["quarter"], ["period"])  # beside a year


@dataclass(frozen=True)
class Time:
    columns: list[Sampled]
    guess: Guess
    days: np.ndarray  # of each row, since 1970 and with OFFSET; -1 where it has none
    hour: Sampled | None = None  # a column that has the time of day, which may be the date's own
    dated: Sequence[Sampled] = ()  # all columns of whole dates

    @property
    def share(self) -> float:
        return float((self.days >= 0).mean())


def guess_time(columns: Sequence[Sampled], order: DateOrder | None) -> Time | None:
    """Each reading is tried on the rows. The likeliest that dates nearly all of them is taken, or else the fullest."""
    found = {column: days for column in columns if (days := column.days(order))}
    # Any number of five digits could be one of Excel's days.
    dated = {
        column: by_row(column.codes, days)
        for column, (spelling, days) in found.items()
        if spelling != SERIALS or titles.has(column.title, titles.DATES) or unit_of(column.title)
    }
    hour, tried = next((own for own in columns if own not in dated and _is_hour(own)), None), []
    for time in chain(_of_dates(dated, hour), _of_parts(columns, hour)):
        if time.share >= NEARLY_ALL:
            return time
        tried.append(time)
    if (best := max(tried, key=lambda time: round(time.share, 1), default=None)) is None:
        return None
    why = f"{best.guess.why}; but {1 - best.share:.0%} of the rows have no such time"
    return replace(best, guess=Guess(best.guess.value, why, doubtful=True))


def _of_dates(dated: Mapping[Sampled, np.ndarray], hour: Sampled | None) -> Iterator[Time]:
    def rank(column: Sampled) -> tuple[object, ...]:
        return titles.has(column.title, titles.DATES), distinct(dated[column]) > 9

    for column in sorted(dated, key=rank, reverse=True):
        others = [other.title for other in dated if other is not column]
        why = f"dates like {column.texts[0]!r}" + f"; there are dates in {some(others, 4)} too" * bool(others)
        clock = column if column.share(re.compile(CLOCK).search) > 0.5 else None
        yield Time([column], Guess(column.title, why, bool(others)), dated[column], hour or clock, [*dated])


def _is_hour(column: Sampled) -> bool:
    titled = unit_of(column.title) == "hour" and column.share(
        lambda text: (part := part_of(text)) and part.number <= 24
    )
    return max(titled, column.share(BARE_CLOCK.match)) >= MOSTLY


def _of_parts(columns: Sequence[Sampled], hour: Sampled | None) -> Iterator[Time]:
    years = [column for column in columns if column.share(YEAR.fullmatch) >= MOSTLY]
    if (year := max(years, key=lambda column: unit_of(column.title) == "year", default=None)) is None:
        return
    small = [own for own in columns if own.share(lambda text: (part := part_of(text)) and part.number <= 53) >= MOSTLY]
    small = [own for own in small if not titles.is_duration(own.title) and not _is_weekday(own)]
    for form in FORMS:
        choices = ([own for own in small if _unit(own) == unit] for unit in form)
        for within in product(*(sorted(own, key=lambda column: len(words_of(column.title))) for own in choices)):
            parts = [year, *within]
            codes, names = combined(*(part.codes for part in parts)), [part.title for part in parts]
            firsts = np.unique(codes, return_index=True)[1]
            texts = [BETWEEN.join([*part.texts, ""][part.codes[row]] for part in parts) for row in firsts]
            with suppress(LisaError):
                dates = read_parts(texts, names)
                guess = Guess(names, f"read as {dates.spelling}", doubtful=form == ["period"])
                yield Time(
                    parts, guess, by_row(codes, [*map(dates.moments.get, texts)]), hour if "day" in form else None
                )


def _is_weekday(column: Sampled) -> bool:
    return _unit(column) == "day" and np.nanmax(column.numbers, initial=0) <= 7


def follows_from(column: Sampled, days: np.ndarray) -> bool:
    """Whether its numbers only restate the date: its weekday, its week, its month and so on."""
    if len(column.texts) < 2 or not column.is_whole:
        return False
    rows = pd.Series(combined(days, column.codes))[days >= 0].drop_duplicates().index.to_numpy()
    if len(rows) < 8 or len(rows) > distinct(days):
        return False
    dates, own = pd.DatetimeIndex((days[rows] - OFFSET).astype("datetime64[D]")), column.numbers[rows]
    weekday, week = dates.weekday.to_numpy(), dates.isocalendar()["week"].to_numpy(int)
    parts = (dates.year, dates.quarter, dates.month, dates.day, dates.dayofyear, weekday > 4, weekday < 5)
    tests = [own == part for part in parts] + [(own <= 7) & ((own - weekday) % 7 == first) for first in range(3)]
    # Weeks are numbered in several ways, which differ by one, and at the turn of the year.
    weekly = len(column.texts) > 7 and (np.abs(own - week) <= 1).mean() >= MOSTLY
    return bool(weekly or any(test.all() for test in tests))


def _unit(column: Sampled) -> str | None:
    part = part_of(column.texts[0])
    return (part and part.unit) or titled_unit(column.title) or ("period" if "period" in column.title.lower() else None)


def read_parts(texts: Sequence[str], names: Sequence[str]) -> Dates:
    """Without knowing the frequency."""
    counts = dict.fromkeys(texts, 1)
    try:
        return choose_parts(counts, names, "month", lambda _: Dates(None, {}))
    except LisaError:
        return choose_parts(counts, names, "quarter", lambda _: Dates(None, {}))


def by_row(codes: np.ndarray, moments: Sequence[datetime | None]) -> np.ndarray:
    days = [(moment - datetime(1970, 1, 1)).days + OFFSET if moment else -1 for moment in moments]
    return np.array([*days, -1])[codes]


def guess_freq(days: np.ndarray, *, regular: bool) -> Guess:
    """`regular` says that most items have one row for most of the days that occur."""
    dates = pd.DatetimeIndex((np.unique(days[days >= 0]) - OFFSET).astype("datetime64[D]"))
    if len(dates) < 3:
        return Guess("month", "there are too few dates to tell", doubtful=True)
    months, gap = np.diff(dates.year * 12 + dates.month), np.median(np.diff(dates).astype("timedelta64[D]").astype(int))
    if months.min() >= 12:
        return Guess("quarter", "the dates are years apart, and the longest period is a quarter", doubtful=True)
    if months.min() > 0:
        quarterly = not (months % 3).any()
        return Guess("quarter" if quarterly else "month", f"one date in each {'quarter' if quarterly else 'month'}")
    if dates.weekday.nunique() == 1 or (regular and gap == 7):
        return Guess("week", "the dates are a week apart", doubtful=dates.weekday.nunique() > 1)
    if regular and gap == 1:
        weekends = (dates.weekday > 4).any()
        return Guess("day", "a row for each day") if weekends else Guess("business_day", "no date is on a weekend")
    years = (dates[-1] - dates[0]).days / 365
    freq: Freq = "month" if years >= 2 else "week" if years >= 1 else "day"
    why = f"rows come on any day over {years:.1f} years, and are summed; choose the period that you plan in"
    return Guess(freq, why, doubtful=True)
