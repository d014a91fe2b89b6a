"""Periods as consecutive whole numbers, so that all time arithmetic is integer arithmetic."""

from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from typing import Literal, get_args
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import ArrayLike

from lisa_dist.errors import LisaError

Freq = Literal["hour", "day", "business_day", "week", "month", "quarter"]
Weekday = Literal["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"]

WEEKDAYS: tuple[Weekday, ...] = get_args(Weekday)
SEASON = {"hour": 24, "day": 7, "business_day": 5, "week": 52, "month": 12, "quarter": 4}
PER_YEAR = {"hour": 8766, "day": 365, "business_day": 261, "week": 52, "month": 12, "quarter": 4}
FIRST_MONDAY = 4  # 1970-01-05, in days since the epoch


@dataclass(frozen=True)
class Calendar:
    """Numbers the periods of one frequency, counting from 1970."""

    freq: Freq
    week_start: Weekday = "monday"

    @classmethod
    def beginning_on(cls, freq: Freq, day: date) -> "Calendar":
        """The calendar in which a period begins on that day."""
        return cls(freq, WEEKDAYS[day.weekday()])

    @property
    def season(self) -> int:
        return SEASON[self.freq]

    @property
    def first_week_day(self) -> int:
        """The day, counted from the epoch, on which week 0 begins."""
        return FIRST_MONDAY + WEEKDAYS.index(self.week_start)

    def index(self, moment: date) -> int:
        """The period that holds a moment. A bare date stands for its end; a weekend belongs to its Friday."""
        if not isinstance(moment, datetime):
            moment = datetime.combine(moment, time.max)
        days = (moment.date() - date(1970, 1, 1)).days
        months = (moment.year - 1970) * 12 + moment.month - 1
        weeks, weekday = divmod(days - FIRST_MONDAY, 7)
        return {
            "hour": days * 24 + moment.hour,
            "day": days,
            "business_day": weeks * 5 + min(weekday, 4),
            "week": (days - self.first_week_day) // 7,
            "month": months,
            "quarter": months // 3,
        }[self.freq]

    def starts(self, periods: ArrayLike) -> np.ndarray:
        """When each period begins: datetime64 in hours for `hour`, else in days."""
        index = np.asarray(periods, dtype=np.int64)
        if self.freq == "hour":
            return index.astype("datetime64[h]")
        if self.freq in ("month", "quarter"):
            months = index * (3 if self.freq == "quarter" else 1)
            return months.astype("datetime64[M]").astype("datetime64[D]")
        if self.freq == "week":
            index = index * 7 + self.first_week_day
        elif self.freq == "business_day":
            index = index // 5 * 7 + index % 5 + FIRST_MONDAY
        return index.astype("datetime64[D]")

    def label(self, period: int) -> str:
        """The period's beginning as ISO text."""
        start = self.starts([period])[0]
        return str(start.astype("datetime64[s]") if self.freq == "hour" else start)

    def __str__(self) -> str:
        name = self.freq.replace("_", " ") + "s"
        return f"{name} from {self.week_start.title()}" if self.freq == "week" else name


def now_in(zone: str | None) -> datetime:
    """By the zone's clock, or else in UTC."""
    return datetime.now(ZoneInfo(zone) if zone else UTC).replace(tzinfo=None)


def last_complete(freq: Freq, now: datetime) -> datetime:
    """A moment in the period before the one that is running."""
    if freq == "week":  # whichever day the weeks begin on
        return now - timedelta(weeks=1)
    calendar = Calendar(freq)
    return datetime.fromisoformat(calendar.label(calendar.index(now) - 1))


def parse_moment(value: str | date) -> date:
    """An `--as-of` value as a date or a time. As in the sources, an offset is ignored: the clock counts."""
    if isinstance(value, str):
        try:
            value = date.fromisoformat(value) if len(value) <= 10 else datetime.fromisoformat(value)
        except ValueError:
            raise LisaError(f"--as-of {value!r} is not a date. Write 2024-01-31[T14:00] or last-complete.") from None
    if isinstance(value, datetime) and value.tzinfo:
        return value.replace(tzinfo=None)
    return value


WEEK = {"hour": 168, "day": 7, "business_day": 5}
