"""Settling each column's spelling from the survey, and applying it."""

from dataclasses import dataclass, field
from datetime import time

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from lisa_dist.config.sources import DecimalMark, Source
from lisa_dist.errors import LisaError
from lisa_dist.sources.columns.rejects import Flaw, flaws
from lisa_dist.sources.columns.request import Wanted
from lisa_dist.sources.columns.survey import Survey
from lisa_dist.sources.shape import Shape
from lisa_dist.sources.values.cells import key_text
from lisa_dist.sources.values.choice import choose_times
from lisa_dist.sources.values.dates import Dates
from lisa_dist.sources.values.flaws import FIRST_YEAR, LAST_YEAR, NO_DATE, STRAY
from lisa_dist.sources.values.marks import Evidence, choose_mark, doubt, misfits
from lisa_dist.sources.values.numbers import evidence, parse_number
from lisa_dist.sources.values.spellings import ISO
from lisa_dist.sources.values.times import in_zone, is_stray, midnight, with_moments

MARKED = {Evidence.POINT, Evidence.COMMA, Evidence.EITHER}


@dataclass
class Reading:
    """How a source's texts become values."""

    survey: Survey
    dates: dict[Wanted, Dates] = field(default_factory=dict)
    marks: dict[Wanted, DecimalMark] = field(default_factory=dict)
    zones: dict[Wanted, str] = field(default_factory=dict)  # of the time columns that are converted

    @property
    def is_clean(self) -> bool:
        """Whether the survey alone shows that no row is bad."""
        years = {moment.year for want, own in self.dates.items() if want.required for moment in own.moments.values()}
        return (
            not self.survey.doubtful
            and all(map(self._all_dates_fit, self.dates))
            and all(FIRST_YEAR <= year <= LAST_YEAR for year in years)
            and not any(self.survey.marks[want] & misfits(mark) for want, mark in self.marks.items())
        )

    @property
    def notes(self) -> list[str]:
        marked = [mark for want, mark in self.marks.items() if self.survey.marks[want] & MARKED]
        spelled = [
            f"time from {want.name}" if own.spelling == want.name.lower() else f"{want.name} as {own.spelling}"
            for want, own in self.dates.items()
            if own.spelling
        ]
        zoned = [f"{want.name} converted to {zone}" for want, zone in self.zones.items()]
        return [*(f"decimal {mark}" for mark in marked), *spelled, *zoned]

    @property
    def other_spellings(self) -> list[str]:
        return [own.other for own in self.dates.values() if own.other]

    def parse(self, frame: DataFrame) -> DataFrame:
        """Adds `parsed0`, `parsed1`, ... for the numbers and times: null where a text does not fit."""
        # The job reads the source once more through this frame, so work that the survey found needless is left out.
        frame = frame.withColumns({f"text{want.slot}": want.raw for want in self.survey.bare})
        for want, dates in self.dates.items():
            if want in self.survey.bare and dates.spelling == ISO and self._all_dates_fit(want):
                frame = frame.withColumn(f"parsed{want.slot}", midnight(want.text.try_cast("date")))
            else:
                frame = with_moments(frame, f"parsed{want.slot}", want.text, dates)
        return frame.withColumns({f"parsed{want.slot}": self._number(want) for want in self.marks})

    def value(self, want: Wanted) -> Column:
        if want.kind == "text":
            return want.text if want in self.survey.bare else key_text(want.text)
        value = F.coalesce(want.typed, _parsed(want))
        if want in self.zones:
            return in_zone(value, want.text, self.zones[want])
        return F.nanvl(value, F.lit(None).cast("double")) if want.kind == "number" else value

    def flaws(self, want: Wanted) -> list[Flaw]:
        found = list(flaws(want))
        misfit = want.text.isNotNull() & _parsed(want).isNull()
        if want.kind == "number":
            marked = self.survey.marks[want] & {Evidence.POINT, Evidence.COMMA}
            found.append((misfit, "is not a number" + (f" with a decimal {self.marks[want]}" if marked else "")))
        elif want.kind == "time":
            spelling = self.dates[want].spelling
            reason = NO_DATE if spelling is None else f"is not a date like the column's others ({spelling})"
            if spelling and "ISO week" in spelling:
                reason += "; only some years have a week 53"
            if spelling and "MM" in spelling and "MMM" not in spelling and "DD" not in spelling:
                weeks = f"{reason}; if these are weeks, set the source's date_order to yw"
                found.append((misfit & want.text.rlike(r"^[\d\W]+$"), weeks))
            found.append((misfit, reason))
            if want.required:
                found.append((is_stray(_parsed(want)), STRAY))
        return found

    def _number(self, want: Wanted) -> Column:
        if self.marks[want] == "point" and Evidence.ORNATE not in self.survey.marks[want]:
            return want.text.try_cast("double")
        return parse_number(want.text, self.marks[want])

    def _all_dates_fit(self, want: Wanted) -> bool:
        return len(self.dates[want].moments) == len(self.survey.days[want])


def settle(
    frame: DataFrame, survey: Survey, source: Source, shape: Shape, name: str, setting: str, *, wide: bool
) -> Reading:
    """Chooses every column's spelling, or stops where two remain."""
    reading = Reading(survey)
    for want, counts in survey.days.items():
        titles, where = shape.time if want.name == shape.time_name else (), f"{name}, column {want.name!r}"
        if wide and titles:
            titles, where = ("year", "period"), f"{name}, header"
        reading.dates[want] = dates = choose_times(counts, titles, shape.freq, source, where, setting)
        if shape.zone and _has_times_of_day(survey, want, dates, where):
            reading.zones[want] = shape.zone
    for want, seen in survey.marks.items():
        mark = source.decimal or choose_mark(seen)
        if mark is None:
            raise LisaError(f"{name}, column {want.name!r}: {doubt(_examples(frame, want), setting)}")
        reading.marks[want] = mark
    return reading


def _has_times_of_day(survey: Survey, want: Wanted, dates: Dates, where: str) -> bool:
    """Midnights alone are dates, which are the same in every zone. Converted, they could move to the day before."""
    clocked, rows = survey.clocked[want]
    clocked += sum(survey.days[want].get(text, 0) for text, own in dates.moments.items() if own.time() != time())
    if 0 < clocked < rows / 2:
        raise LisaError(
            f"{where} has a time of day in only {clocked:,} of {rows:,} rows, and data.time_zone would shift the plain "
            "dates too. Give all rows a time or none, or remove that setting."
        )
    return clocked > 0


def _parsed(want: Wanted) -> Column:
    return F.col(f"parsed{want.slot}")


def _examples(frame: DataFrame, want: Wanted) -> dict[Evidence, str]:
    shown = evidence(want.text) % Evidence.ORNATE.value
    return {row[0]: row[1] for row in frame.groupBy(shown).agg(F.min(want.text)).collect()}
