"""The calendar as terms of a regression. Stored models find their terms by name, so a name must never change."""

import re
import warnings
from collections import defaultdict
from collections.abc import Sequence
from functools import cache

import numpy as np
import pandas as pd

from lisa_dist.data.dates import public_holidays
from lisa_dist.periods import Calendar

LONG = ("month", "quarter")
MOVING = 10  # days between its earliest and its latest date
FIRST_YEAR = 2010  # enough years to see whether a feast moves, however short the panel


class Days:
    """The days of some periods, with two months on either side."""

    def __init__(self, calendar: Calendar, periods: np.ndarray) -> None:
        self.calendar, self.periods = calendar, periods
        first, last = calendar.starts(periods[[0, -1]] + [-1, 2]).astype("datetime64[D]")
        self.dates = np.arange(first - 60, last + 60)
        self.index = pd.DatetimeIndex(self.dates)
        self.years = range(min(self.index.year[0], FIRST_YEAR), self.index.year[-1] + 1)
        self.length = self.count(np.ones(len(self.dates)))

    def count(self, by_day: np.ndarray, ahead: int = 0) -> np.ndarray:
        """The sum over each period's days, or over those of the period so many ahead. An hour has its whole day."""
        calendar = self.calendar
        periods = self.periods + ahead * (24 if calendar.freq == "hour" else 1)
        starts = calendar.starts(periods).astype("datetime64[D]")
        ends = starts + 1 if calendar.freq in ("hour", "business_day") else calendar.starts(periods + 1)
        running = np.append(0, np.cumsum(by_day, dtype=float))
        return running[np.searchsorted(self.dates, ends)] - running[np.searchsorted(self.dates, starts)]

    def marks(self, dates: Sequence[object] | np.ndarray) -> np.ndarray:
        return np.isin(self.dates, np.array(dates, "datetime64[D]"))


def plain_terms(days: Days) -> dict[str, np.ndarray]:
    """Those that need no country, each (time,)."""
    when = days.index
    if days.calendar.freq in LONG:
        terms = {"days": np.log(days.length / days.length.max())}
        terms["working days"] = np.log(days.count(when.dayofweek < 5) / days.length * 7 / 5)
        for day, name in enumerate(("Mondays", "Tuesdays", "Wednesdays", "Thursdays", "Fridays", "Saturdays")):
            terms[name] = (days.count(when.dayofweek == day) - days.count(when.dayofweek == 6)) / days.length
    else:  # wages and budgets come by the month
        turn = 2 * np.pi * (when.day - 0.5) / when.days_in_month
        by_day = {"month's first day": when.is_month_start, "month's last day": when.is_month_end}
        by_day |= {f"month's {wave.__name__} {k}": wave(k * turn) for k in (1, 2) for wave in (np.sin, np.cos)}
        terms = {name: days.count(np.asarray(values)) / days.length for name, values in by_day.items()}
        terms |= _working_days(days, when.dayofweek < 5)
        # By month, a feast shows in too few years to be told from chance without a word from the user.
        terms |= _around(days, "Easter", [pd.Timestamp(year, 1, 1) + pd.offsets.Easter() for year in days.years])
        if days.calendar.freq != "week":  # by week it is part of the season, whose whole hump a term would claim
            terms |= _around(days, "Christmas", [pd.Timestamp(year, 12, 25) for year in days.years])
    return terms


def holiday_terms(days: Days, country: str) -> dict[str, np.ndarray]:
    named = _holidays(country, days.years)
    weekday = days.index.dayofweek < 5
    off = days.marks([day for dates in named.values() for day in dates])
    lost = days.count(weekday & off)
    terms = {"working days lost": lost / days.count(weekday).clip(min=1)}
    terms |= _working_days(days, weekday & ~off)
    for name, dates in named.items():
        terms |= _around(days, f"holiday {name}", dates)
    return terms


def _working_days(days: Days, working: np.ndarray) -> dict[str, np.ndarray]:
    """The first and the last of each month, on which targets are met."""
    if days.calendar.freq in LONG:
        return {}
    dates = pd.Series(days.dates[working])
    by_month = dates.groupby(dates.dt.to_period("M"))
    ends = {"first": by_month.min(), "last": by_month.max()}
    return {
        f"month's {end} working day": days.count(days.marks(own.to_numpy())) / days.length for end, own in ends.items()
    }


def _around(days: Days, name: str, dates: Sequence[object] | np.ndarray) -> dict[str, np.ndarray]:
    """A feast, and the time before and after it: by period, and by day, since it may fall early or late in one."""
    when = pd.DatetimeIndex(dates)
    if days.calendar.freq in LONG and np.ptp(pd.Series(when.dayofyear).groupby(when.year).min()) < MOVING:
        return {}  # it is part of its month's season
    marks, width = days.marks(dates), 14 if days.calendar.freq in LONG else 7
    within = np.convolve(marks, np.ones(width)) > 0  # on the day, or so many days after it
    reach = np.minimum(days.length, width)
    return {
        name: days.count(marks),
        f"{name}, period before": days.count(marks, 1),
        f"{name}, period after": days.count(marks, -1),
        f"{name}, days before": days.count(np.append(within[width:], False) & ~marks) / reach,
        f"{name}, days after": days.count(np.append(False, within[: len(marks) - 1]) & ~marks) / reach,
    }


@cache
def _holidays(country: str, years: range) -> dict[str, np.ndarray]:
    """By English name. A day off in lieu goes by the name of its holiday."""
    with warnings.catch_warnings(action="ignore"):  # of years that a lunar calendar does not reach
        found = public_holidays(country, years)
    named = defaultdict(list)
    for day in sorted(found):
        for name in found.get_list(day):
            named[re.sub(r"\s*\(.*?\)", "", name)].append(day)
    return {name: np.array(dates, "datetime64[D]") for name, dates in named.items()}
