"""Finds the calendar, the first period and the origin, and numbers the periods in Spark."""

from collections import Counter
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from itertools import pairwise

from pyspark.sql import Column
from pyspark.sql import functions as F

from lisa_dist.data.dates import refuse_unknown_country
from lisa_dist.errors import LisaError
from lisa_dist.panel.deliveries import DELIVERED
from lisa_dist.panel.edges import SLOT, cut_at, only_stragglers
from lisa_dist.panel.inputs import TARGET, TIME, Inputs
from lisa_dist.periods import FIRST_MONDAY, PER_YEAR, WEEKDAYS, Calendar

MAX_PERIODS = 100_000
STRAY_SHARE, FEWEST_GAPS = 0.01, 7
AHEAD = 12  # periods by which a few rows may run past the end of an extract


@dataclass(frozen=True)
class Timeline:
    calendar: Calendar
    first: int
    origin: int
    last_with_data: int
    running: bool = False  # whether the period after the origin has begun to sell
    cut_first: bool = False  # whether the data begin in the middle of the first period

    @property
    def length(self) -> int:
        return self.origin - self.first + 1

    def position(self, time: Column) -> Column:
        """A time's period, counted from the first."""
        return (period_index(self.calendar, time) - self.first).cast("int")


def period_index(calendar: Calendar, time: Column) -> Column:
    """`Calendar.index`, in Spark."""
    days = _units_since_1970(time, 86400)
    day = F.date_from_unix_date(days.cast("int"))
    months = (F.year(day) - 1970) * 12 + F.month(day) - 1
    return {
        "hour": lambda: _units_since_1970(time, 3600),
        "day": lambda: days,
        "business_day": lambda: F.floor((days - FIRST_MONDAY) / 7) * 5 + F.least(F.weekday(day), F.lit(4)),
        "week": lambda: F.floor((days - calendar.first_week_day) / 7),
        "month": lambda: months,
        "quarter": lambda: F.floor(months / 3),
    }[calendar.freq]()


def _units_since_1970(time: Column, seconds: int) -> Column:
    """By arithmetic, which is quicker than anything that consults the time zone."""
    return F.floor(F.unix_seconds(time.cast("timestamp")) / seconds)


def find_timeline(inputs: Inputs, as_of: date | None, notes: list[str]) -> Timeline:
    data, demand = inputs.data, inputs.demand
    # An order line is evidence once it has arrived: those still due in the future must not set the origin.
    known = F.col(DELIVERED).isNotNull() if data.deliveries else F.col(TARGET).isNotNull()
    sale = F.lit(False) if data.deliveries else F.col(TARGET) != 0
    moments = _by_slot(inputs, TIME, F.count_if(known), F.count("*"), F.count_if(sale))

    weekdays = {moment.weekday() for moment in moments}
    inferred = WEEKDAYS[weekdays.pop()] if len(weekdays) == 1 and data.freq == "week" else "monday"
    calendar = Calendar(data.freq, data.week_start or inferred)
    limit = calendar.index(as_of) if as_of else None
    rows_in: Counter[int] = Counter()
    with_data = set()
    for moment, (known_rows, all_rows, _) in moments.items():
        if (period := calendar.index(moment)) <= (period if limit is None else limit):
            rows_in[period] += all_rows
            with_data |= {period} if known_rows else set()
    if data.deliveries and with_data:
        with_data = _until_last_delivery(with_data, inputs, calendar, limit, notes)
    if not with_data:
        until = f" up to {as_of}. Choose a later --as-of." if as_of else ". Check data.demand and data.target."
        raise LisaError(f"{demand.name} has no known {data.target!r}{until}")

    last = max(with_data)
    first, last = _without_strays({p: n for p, n in rows_in.items() if p <= last}, calendar, inputs, notes)
    gaps = [later - earlier for earlier, later in pairwise(sorted(rows_in))]
    if len(gaps) >= FEWEST_GAPS and min(gaps) >= 3:
        notes.append(f"The dates are never less than {min(gaps)} {calendar} apart. Check data.time and data.freq.")
    timeline = Timeline(calendar, first, last if limit is None else limit, last)
    if timeline.length > MAX_PERIODS:
        raise LisaError(
            f"The history from {calendar.label(first)} to {calendar.label(timeline.origin)} has {timeline.length:,} "
            f"periods; the limit is {MAX_PERIODS:,}. Check --as-of, use a coarser data.freq, or drop the oldest rows."
        )
    sales = {moment: counts[2] for moment, counts in moments.items()}
    timeline = _with_edges(timeline, sales, inputs, as_of, notes)
    if later := sum(rows for at, rows in sales.items() if calendar.index(at) > timeline.origin + timeline.running):
        notes.append(
            f"{demand.name} has {later:,} rows with a quantity that are dated after the origin, and are not used. "
            "If they are booked orders, they belong in data.open_orders."
        )
    return timeline


def _by_slot(inputs: Inputs, name: str, *counts: Column) -> dict[datetime, list[int]]:
    """Counts of the demand's rows by a time column, in slots that are finer than a period."""
    slot, time = SLOT[inputs.data.freq], F.col(name)
    rows = (
        inputs.demand.frame.where(time.isNotNull()).groupBy(_units_since_1970(time, 60 * slot)).agg(*counts).collect()
    )
    return {datetime(1970, 1, 1) + timedelta(minutes=index * slot): found for index, *found in rows}


def _until_last_delivery(
    due: set[int], inputs: Inputs, calendar: Calendar, limit: int | None, notes: list[str]
) -> set[int]:
    """A line that came early says nothing of the periods until it was due: their lines are open, and no misses."""
    arrivals = {moment: count for moment, (count,) in _by_slot(inputs, DELIVERED, F.count("*")).items()}
    last = calendar.index(max(arrivals))
    if last <= max(due) and last > min(due) and cut_at(arrivals, calendar, min(due), last, end=True):
        last -= 1
    when = f"The last delivery was on {max(arrivals).date()}"
    if limit is not None and limit > last:
        notes.append(f"{when}. --as-of is obeyed, so lines due since then that are still open count as misses.")
    elif limit is None and last < max(due):
        notes.append(f"{when}, so the lines due from {calendar.label(last + 1)} on are not judged yet.")
    return due if limit is not None else {period for period in due if period <= last}


def _with_edges(
    timeline: Timeline, sales: dict[datetime, int], inputs: Inputs, as_of: date | None, notes: list[str]
) -> Timeline:
    """A part of a period must not pass for the whole."""
    calendar, first, last = timeline.calendar, timeline.first, timeline.last_with_data
    country = inputs.data.covariates.holidays.country if inputs.data.covariates.holidays else None
    if country:
        refuse_unknown_country(country)

    def shown(moment: datetime) -> str:
        return moment.isoformat(" ", "minutes") if SLOT[calendar.freq] < 1440 else str(moment.date())

    if begins := cut_at(sales, calendar, first, last, False, country):
        timeline = replace(timeline, cut_first=True)
        notes.append(
            f"The data begin on {shown(begins)}, within the period from {calendar.label(first)}. It is unknown."
        )
    # Orders dated ahead may have opened later periods, which say nothing of whether this one is over.
    periods = [last] if as_of else range(max(last - AHEAD, first + 1), last + 1)
    candidates = (
        period for period in periods if (period == last and not as_of) or only_stragglers(sales, calendar, period)
    )
    cuts = ((period, cut_at(sales, calendar, first, period, True, country)) for period in candidates)
    last, ends = next(((period, cut) for period, cut in cuts if cut), (last, None))
    if ends is None:
        return timeline
    finding = f"The data end on {shown(ends)}, so the period from {calendar.label(last)} is unfinished."
    if as_of:
        notes.append(f"{finding} --as-of is obeyed: it counts as whole, and will lower the forecast.")
        return timeline
    notes.append(f"{finding} It is forecast as step 1, and no lower than what it has sold so far.")
    return replace(timeline, origin=last - 1, last_with_data=last - 1, running=True)


def _without_strays(rows_in: dict[int, int], calendar: Calendar, inputs: Inputs, notes: list[str]) -> tuple[int, int]:
    """The first and last period, once the few rows far outside the others are refused or rejected."""
    kept, total = main_range(rows_in, PER_YEAR[calendar.freq]), sum(rows_in.values())
    strays = {period: rows for period, rows in rows_in.items() if not kept[0] <= period <= kept[1]}
    if not strays:
        return kept
    count, time = sum(strays.values()), inputs.data.time_name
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
