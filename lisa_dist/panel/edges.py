"""Whether an extract begins or ends in the middle of a period, judged by when its rows usually come."""

from collections.abc import Mapping
from datetime import datetime

import numpy as np
import pandas as pd

from lisa_dist.data.dates import public_holidays
from lisa_dist.periods import Calendar, Freq

# The slots, in minutes, in which rows are counted.
SLOT: dict[Freq, int] = {"hour": 10, "day": 60, "business_day": 60, "week": 1440, "month": 1440, "quarter": 1440}
WEEK = 7 * 1440
NEAR_PERIODS, NEAR_WEEKS = 12, 26  # what is usual is measured over the longer of the two
THIN = 0.1  # of the usual rows: a slot with fewer holds stragglers, such as orders dated ahead
CHANCE = 0.001  # a silence that is less likely is no accident
REGULAR, BUSY = 0.85, 10  # a slot's chance of having rows, and their usual number
LONG_RECORD, ALWAYS = 60, 7  # slots, and periods, without a gap
NOTABLE = 0.06  # of a period: less may be a holiday


def cut_at(
    rows: Mapping[datetime, int], calendar: Calendar, first: int, last: int, end: bool, country: str | None = None
) -> datetime | None:
    """The last slot with data if the last period is plainly unfinished; or without `end`, the same for the first.

    `rows` counts the sales in each slot. A weekend, a holiday, or a day of the month that never has rows is not missed.
    """
    slot = SLOT[calendar.freq]
    bounds = calendar.starts(np.arange(first, last + 2)).astype("datetime64[m]").astype(np.int64)
    minutes = np.arange(bounds[0], bounds[-1], slot)
    counts = pd.Series(rows, dtype=float).reindex(minutes.astype("datetime64[m]"), fill_value=0).to_numpy()
    period = np.searchsorted(bounds, minutes, "right") - 1
    own = period == (last - first if end else 0)
    others = ~own & np.logical_or.accumulate(counts > 0) & np.logical_or.accumulate(counts[::-1] > 0)[::-1]
    if not counts[own].any() or not counts[others].any():
        return None
    distance = np.arange(len(own))[:: -1 if end else 1] - own.sum()
    near = others & (distance < max(NEAR_PERIODS * own.sum(), NEAR_WEEKS * WEEK // slot))
    usual = np.nan_to_num(_by(minutes % WEEK, counts, near & (counts > 0), "median"))
    full = (counts > 0) & (counts >= THIN * usual * min(1, counts[own].max() / max(usual.max(), 1)))
    habit = _Habit(full, near, minutes % WEEK, _places(minutes, minutes - bounds[period], calendar))

    edge = np.flatnonzero(full & own)[-1 if end else 0]
    missing = np.flatnonzero(own & (distance < distance[edge]) & (habit.chance > 0))
    missing = missing[~_days_off(minutes, missing, others & habit.open & ~full, -1 if end else 1, country)]
    chance = habit.chance[missing]
    # A slot that is busy, or has never been empty, is not empty by chance.
    sure = chance @ ((chance >= REGULAR) & (habit.unbroken | habit.always[missing] | (usual[missing] >= BUSY)))
    tolerated = 0 if habit.unbroken and end else NOTABLE * habit.chance[own].sum()
    cut = np.prod(1 - chance) < CHANCE or sure > tolerated
    return minutes[edge].astype("datetime64[m]").item() if cut else None


class _Habit:
    """When rows come, by the time of the week and by the place in the period. The arrays are by slot."""

    def __init__(self, full: np.ndarray, near: np.ndarray, phase: np.ndarray, place: np.ndarray) -> None:
        chance = np.nan_to_num(_by(phase, full, near, "sum") / (_by(phase, full, near, "size") + 1))
        self.open = chance >= max(chance.max() / 2, 1e-9)
        self.unbroken = (near & self.open).sum() >= LONG_RECORD and full[near & self.open].all()
        chance = np.fmin(chance, _by(place, full, near & self.open, "mean"))
        self.always = (_by(place, full, near, "min") == 1) & (_by(place, full, near, "size") >= ALWAYS)
        # Rows that go by the day of the month, as a quarter's monthly rows do, know no weekdays.
        if chance.max() < 0.5 and self.always.any():
            self.open = self.always
        else:
            self.always &= chance > 0
        self.chance = np.where(self.always, np.maximum(chance, REGULAR), chance)


def _places(minutes: np.ndarray, into_period: np.ndarray, calendar: Calendar) -> np.ndarray:
    """Slots that are the same point of their periods get the same number. All months' last days are one."""
    if calendar.freq not in ("month", "quarter"):
        return into_period
    when = pd.DatetimeIndex(minutes.astype("datetime64[m]"))
    return np.where(when.is_month_end, 31, when.day) + 31 * (when.month % 3) * (calendar.freq == "quarter")


def only_stragglers(rows: Mapping[datetime, int], calendar: Calendar, last: int) -> bool:
    """Whether all that comes after a period is a few rows, such as orders dated ahead."""
    starts = calendar.starts([last, last + 1]).astype("datetime64[m]").tolist()
    own = [count for moment, count in rows.items() if count and starts[0] <= moment < starts[1]]
    later = [count for moment, count in rows.items() if moment >= starts[1]]
    return bool(own and max(later, default=0) <= 2 * THIN * np.median(own))


def _by(group: np.ndarray, values: np.ndarray, among: np.ndarray, statistic: str) -> np.ndarray:
    """For each slot, a statistic of the chosen slots in its group; NaN if there are none."""
    return pd.Series(values[among]).groupby(group[among]).agg(statistic).reindex(group).to_numpy(float)


def _days_off(
    minutes: np.ndarray, slots: np.ndarray, closed: np.ndarray, direction: int, country: str | None
) -> np.ndarray:
    """Which slots are holidays, or were closed in a nearby year: on that date, that weekday or that day of Easter."""
    when = pd.DatetimeIndex(minutes[slots].astype("datetime64[m]"))
    named = public_holidays(country) if country else ()
    off = np.array([day in named for day in when.date], bool)

    def easter(years: int) -> pd.DatetimeIndex:
        return pd.DatetimeIndex([pd.Timestamp(year + years, 1, 1) + pd.offsets.Easter() for year in when.year])

    since_easter = when - easter(0)
    for years in (direction, 2 * direction):
        moved = (easter(years) + since_easter).where((since_easter.days >= -3) & (since_easter.days <= 60))
        for twins in (when + pd.DateOffset(years=years), when + pd.Timedelta(weeks=52 * years), moved):
            off |= np.isin(twins.to_numpy("datetime64[m]").astype(np.int64), minutes[closed])
    return off
