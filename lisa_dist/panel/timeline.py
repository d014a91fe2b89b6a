"""Finds the calendar, the first period and the origin, and numbers the periods in Spark."""

from collections import Counter
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from itertools import pairwise

from pyspark.sql import Column
from pyspark.sql import functions as F

from lisa_dist.errors import LisaError
from lisa_dist.panel.deliveries import DELIVERED
from lisa_dist.panel.inputs import TARGET, TIME, Inputs
from lisa_dist.periods import FIRST_MONDAY, PER_YEAR, WEEKDAYS, Calendar

MAX_PERIODS = 100_000
STRAY_SHARE = 0.01


@dataclass(frozen=True)
class Timeline:
    calendar: Calendar
    first: int
    origin: int
    last_with_data: int

    @property
    def length(self) -> int:
        return self.origin - self.first + 1

    def position(self, time: Column) -> Column:
        """A time's period, counted from the first."""
        return (period_index(self.calendar, time) - self.first).cast("int")


def period_index(calendar: Calendar, time: Column) -> Column:
    """`Calendar.index`, in Spark."""
    days = F.unix_date(time.cast("date"))
    months = (F.year(time) - 1970) * 12 + F.month(time) - 1
    return {
        "hour": lambda: days * 24 + F.hour(time),
        "day": lambda: days,
        "business_day": lambda: F.floor((days - FIRST_MONDAY) / 7) * 5 + F.least(F.weekday(time), F.lit(4)),
        "week": lambda: F.floor((days - calendar.first_week_day) / 7),
        "month": lambda: months,
        "quarter": lambda: F.floor(months / 3),
    }[calendar.freq]()


def find_timeline(inputs: Inputs, as_of: date | None, notes: list[str]) -> Timeline:
    data, demand = inputs.data, inputs.demand
    fine, hours = (Calendar("hour"), 1) if data.freq == "hour" else (Calendar("day"), 24)
    # An order line is evidence once it has arrived: those still due in the future must not set the origin.
    known = F.col(DELIVERED).isNotNull() if data.deliveries else F.col(TARGET).isNotNull()
    rows = demand.frame.groupBy(period_index(fine, F.col(TIME))).agg(F.count_if(known), F.count("*")).collect()
    moments = {datetime(1970, 1, 1) + timedelta(hours=index * hours): counts for index, *counts in rows}

    weekdays = {moment.weekday() for moment in moments}
    inferred = WEEKDAYS[weekdays.pop()] if len(weekdays) == 1 and data.freq == "week" else "monday"
    calendar = Calendar(data.freq, data.week_start or inferred)
    limit = calendar.index(as_of) if as_of else None
    rows_in: Counter[int] = Counter()
    with_data = set()
    for moment, (known_rows, all_rows) in moments.items():
        if (period := calendar.index(moment)) <= (period if limit is None else limit):
            rows_in[period] += all_rows
            with_data |= {period} if known_rows else set()
    if not with_data:
        until = f" up to {as_of}. Choose a later --as-of." if as_of else ". Check data.demand and data.target."
        raise LisaError(f"{demand.name} has no known {data.target!r}{until}")

    last = max(with_data)
    first, last = _without_strays({p: n for p, n in rows_in.items() if p <= last}, calendar, inputs, notes)
    timeline = Timeline(calendar, first, last if limit is None else limit, last)
    if timeline.length > MAX_PERIODS:
        raise LisaError(
            f"The history from {calendar.label(first)} to {calendar.label(timeline.origin)} has {timeline.length:,} "
            f"periods; the limit is {MAX_PERIODS:,}. Check --as-of, use a coarser data.freq, or drop the oldest rows."
        )
    return timeline


def _without_strays(rows_in: dict[int, int], calendar: Calendar, inputs: Inputs, notes: list[str]) -> tuple[int, int]:
    """The first and last period, once the few rows far outside the others are refused or rejected."""
    kept, total = main_range(rows_in, PER_YEAR[calendar.freq]), sum(rows_in.values())
    strays = {period: rows for period, rows in rows_in.items() if not kept[0] <= period <= kept[1]}
    if not strays:
        return kept
    count, time = sum(strays.values()), inputs.data.time
    problem = (
        f"{inputs.demand.name} has {count:,} rows whose {time!r} lies far outside the rest "
        f"({calendar.label(kept[0])} to {calendar.label(kept[1])}), in the periods from "
        + ", ".join(calendar.label(period) for period in sorted(strays)[:3])
    )
    info = inputs.infos[0]
    if count + info.rejected > inputs.data.max_rejected_share * (total + info.rejected):
        raise LisaError(
            f"{problem}. Correct them, set the origin by --as-of, or raise data.max_rejected_share to set them aside."
        )
    notes.append(f"{problem}; they were set aside.")
    info.rows, info.rejected = info.rows - count, info.rejected + count
    stray = period_index(calendar, F.col(TIME)).isin(list(strays))
    columns = {"file": F.lit(inputs.demand.table.name), "row": F.lit(None).cast("long"), "column": F.lit(time)}
    columns |= {"value": F.col(TIME).cast("string"), "reason": F.lit("far outside the other dates")}
    inputs.rejects.append(inputs.demand.frame.where(stray).select(*(v.alias(k) for k, v in columns.items())))
    return kept


def main_range(rows_in: dict[int, int], per_year: int) -> tuple[int, int]:
    """Cuts off an end that holds very few rows and lies beyond a gap unlike any within the rest."""
    periods, total = sorted(rows_in), sum(rows_in.values())
    gaps = [later - earlier for earlier, later in pairwise(periods)]

    def stray_count(ordered: list[int], gaps: list[int], shortest: float) -> int:
        """How many periods at the front of `ordered` are strays."""
        rows, found = 0, 0
        for index, gap in enumerate(gaps[:-1]):
            rows += rows_in[ordered[index]]
            if rows > max(STRAY_SHARE * total, 2):
                break
            far = shortest if rows <= STRAY_SHARE * total else 3 * per_year
            inner = sorted(gaps[index + 1 :]) if gap > far else None
            if inner and gap > 5 * inner[(len(inner) - 1) * 9 // 10]:
                found = index + 1
        return found

    early = stray_count(periods, gaps, 3 * per_year)
    late = stray_count(periods[::-1], gaps[::-1], max(per_year / 4, 2))
    return periods[early], periods[-1 - late]
