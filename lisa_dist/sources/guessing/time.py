"""Which columns give the time, and how long a period is."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np
import pandas as pd

from lisa_dist.config.sources import DateOrder
from lisa_dist.errors import LisaError, some
from lisa_dist.periods import Freq
from lisa_dist.sources.guessing import titles
from lisa_dist.sources.guessing.guess import Guess
from lisa_dist.sources.guessing.sample import MOSTLY, Sampled, combined
from lisa_dist.sources.values.dates import Dates
from lisa_dist.sources.values.parts import BETWEEN, YEAR, choose_parts, part_of, titled_unit
from lisa_dist.sources.values.spellings import CLOCK, SERIALS
from lisa_dist.sources.values.words import unit_of

BARE_CLOCK = re.compile(r"(\d{4}-\d\d-\d\d )?\d\d?:\d\d")
OFFSET = 10**6  # days, so that no date is negative


@dataclass(frozen=True)
class Time:
    columns: list[Sampled]
    guess: Guess
    days: np.ndarray  # of each row, since 1970 and with OFFSET; -1 where it has none
    hour: Sampled | None = None  # a column that has the time of day, which may be the date's own


def guess_time(columns: Sequence[Sampled], order: DateOrder | None) -> Time | None:
    found = {column: days for column in columns if (days := column.days(order))}
    # Any number of five digits could be one of Excel's days.
    dated = {
        column: by_row(column.codes, days)
        for column, (spelling, days) in found.items()
        if spelling != SERIALS or titles.has(column.title, titles.DATES) or unit_of(column.title)
    }
    hours = (own for own in columns if own not in dated and _is_hour(own))
    if not dated:
        return _of_parts(columns, next(hours, None))

    def rank(column: Sampled) -> tuple[object, ...]:
        return (
            round((dated[column] >= 0).mean(), 1),
            titles.has(column.title, titles.DATES),
            len(set(dated[column])) > 9,
        )

    best = max(dated, key=rank)
    others = [column.title for column in dated if column is not best]
    why = f"dates like {best.texts[0]!r}" + f"; there are dates in {some(others, 4)} too" * bool(others)
    clocked = best.share(re.compile(CLOCK).search) > 0.5
    return Time([best], Guess(best.title, why, bool(others)), dated[best], next(hours, best if clocked else None))


def _is_hour(column: Sampled) -> bool:
    titled = unit_of(column.title) == "hour" and column.share(
        lambda text: (part := part_of(text)) and part.number <= 24
    )
    return max(titled, column.share(BARE_CLOCK.match)) >= MOSTLY


def _of_parts(columns: Sequence[Sampled], hour: Sampled | None) -> Time | None:
    years = [column for column in columns if column.share(YEAR.fullmatch) >= MOSTLY]
    if (year := max(years, key=lambda column: unit_of(column.title) == "year", default=None)) is None:
        return None
    small = [own for own in columns if own.share(lambda text: (part := part_of(text)) and part.number <= 53) >= MOSTLY]
    by_unit = {_unit(column): column for column in reversed(small)}
    forms = (["month", "day"], ["week"], ["month"], ["quarter"], ["period"])
    if (form := next((form for form in forms if set(form) <= set(by_unit)), None)) is None:
        return None
    parts = [year, *(by_unit[unit] for unit in form)]
    codes = combined(*(part.codes for part in parts))
    firsts = np.unique(codes, return_index=True)[1]
    texts = [BETWEEN.join(part.texts[part.codes[row]] for part in parts) for row in firsts]
    names = [part.title for part in parts]
    dates = read_parts(texts, names)
    guess = Guess(names, f"read as {dates.spelling}", doubtful=form == ["period"])
    return Time(parts, guess, by_row(codes, list(map(dates.moments.get, texts))), hour if "day" in form else None)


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
