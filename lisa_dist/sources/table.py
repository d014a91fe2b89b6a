"""An opened source, and the checked reading of its columns."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import cast

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from lisa_dist.config.sources import Source
from lisa_dist.errors import LisaError
from lisa_dist.sources.columns.reading import Reading, settle
from lisa_dist.sources.columns.rejects import MostRowsBad, complaint, first_problem, rejects_of
from lisa_dist.sources.columns.request import Wanted, gather
from lisa_dist.sources.columns.survey import take_survey
from lisa_dist.sources.failures import explained
from lisa_dist.sources.leaving_out import accounts, without_rows
from lisa_dist.sources.piece import Contents, Kind, Piece, fold
from lisa_dist.sources.shape import Shape
from lisa_dist.sources.wide.empties import count_empties
from lisa_dist.sources.wide.heading import FISCAL
from lisa_dist.sources.wide.melt import Wide, melt_of
from lisa_dist.sources.wide.review import Review, review, review_series

SHEET_ROWS = 2**20  # a longer table was not put together by hand


@dataclass(frozen=True)
class Result:
    frame: DataFrame
    rows: int
    rejected: int = 0
    rejects: DataFrame | None = None  # file, row, column, value, reason
    unusual: set[str] = field(default_factory=set)  # the text columns that may need respelling


class Table:
    def __init__(self, name: str, contents: Contents, source: Source, setting: str, shape: Shape) -> None:
        self.name, self.version, self._whole = name, contents.version, contents.pieces
        self.pieces = [without_rows(piece, source.leave_out, setting) for piece in contents.pieces]
        self._source, self._setting, self._shape = source, setting, shape
        self.melts = [melt_of(piece, shape, source.date_order) for piece in self.pieces]
        self.cautions: list[str] = []  # what reading left out or doubts, as sentences
        years = [piece.header[melt.year] for piece, melt in self._melted if melt.year is not None]
        parts = shape.time if len(shape.time) > 1 else ()
        if fiscal := [title for title in [*parts, *years] if FISCAL.search(title)]:
            self.cautions.append(
                f"{name}: {fiscal[0]!r} is read as a calendar year. If yours differs, convert it first."
            )
        self._notes = list(contents.notes)
        if self.version is not None:
            self._notes.append(f"version {self.version}")
        if periods := sum(len(melt.titles) for melt in self.melts if melt and melt.by_period):
            self._notes.append(f"wide layout with {periods} period columns")
        if shape.series or shape.counted:
            self._notes.append("each row counts 1" if shape.counted else f"{len(shape.series)} series columns")

    @property
    def _melted(self) -> Wide:
        return [(piece, melt) for piece, melt in zip(self.pieces, self.melts, strict=True) if melt]

    @property
    def description(self) -> str:
        """What was understood. Spellings are added as columns are read."""
        return ", ".join(dict.fromkeys(self._notes))

    @property
    def columns(self) -> list[str]:
        names, shape = dict[str, str](), self._shape
        for piece, melt in zip(self.pieces, self.melts, strict=True):
            own = [title for index, title in enumerate(piece.header) if not melt or index not in melt.titles]
            made = [melt.into if melt else None, shape.value if melt or shape.counted else None]
            made += [shape.time_name] if all(map(piece.has, shape.time)) else []
            for title in filter(None, [*own, *made]):
                names.setdefault(fold(title), title)
        return list(names.values())

    def has(self, column: str) -> bool:
        return fold(column) in map(fold, self.columns)

    def try_reading(self) -> None:
        """Has an executor read a row, to show that it can."""
        with explained(self._setting):
            self.pieces[0].frame.limit(1).collect()

    def read(
        self, kinds: Mapping[str, str], required: Iterable[str] = (), max_rejected_share: float | None = 0.0
    ) -> Result:
        """The named columns, each as `text`, `number` or `time`. A clean source costs one pass.

        `max_rejected_share` is None for a source that no setting lets lose a row.
        """
        zeroed, asked = self._zeroed(kinds), set(required)
        needed = asked - zeroed
        wanted = [Wanted(slot, name, cast(Kind, kinds[name]), name in needed) for slot, name in enumerate(kinds)]
        with explained(self._setting):
            frame, reading = self._surveyed(wanted)
            self._notes += reading.notes
            for text, is_idle in accounts(self._whole, self._source.leave_out, self._setting):
                (self.cautions if is_idle else self._notes).append(text + "." * is_idle)
            found = self._reviewed(wanted, reading)
            frame = found.without_totals(frame)
            values = self._values(frame, wanted, reading, zeroed, keep_future=self._shape.value not in asked)
            unusual = {want.name for want in reading.survey.unusual}
            if reading.is_clean and not found.has_labelled:
                return Result(reading.parse(frame).select(*values), reading.survey.rows, unusual=unusual)

            judged = self._judged(frame, wanted, reading)
            rows, bad = judged.agg(F.count("*"), F.count("problem")).collect()[0]
            kept = judged.where(F.col("problem").isNull()).select(*values)
            if not bad:
                return Result(kept, rows, unusual=unusual)
            rejects = rejects_of(self._judged(found.without_totals(self._numbered(wanted)), wanted, reading))
            if bad / rows > (max_rejected_share or 0):
                causes = reading.other_spellings
                kind = MostRowsBad if bad > rows / 2 and not causes else LisaError
                raise kind(complaint(rejects, bad, rows, max_rejected_share, self._setting, causes))
            self.cautions += reading.other_spellings
            return Result(kept, rows - bad, bad, rejects, unusual)

    def _zeroed(self, kinds: Mapping[str, str]) -> set[str]:
        """The columns in which an empty cell is a zero: the value, or where there is none, all numbers."""
        numbers = {name for name, kind in kinds.items() if kind == "number" and self._shape.value in (None, name)}
        return numbers if self._source.empty == "zero" else set()

    def _gather(self, pieces: Sequence[Piece], wanted: Sequence[Wanted]) -> DataFrame:
        frames = [
            gather(piece, melt, self._shape, wanted, self._source.missing, self._setting)
            for piece, melt in zip(pieces, self.melts, strict=True)
        ]
        frame = reduce(lambda above, below: above.union(below), frames)
        # Looking for blank rows reads every column. Where one is required, the survey shows whether there are any.
        return frame if any(want.required for want in wanted) else frame.where(~F.col("blank"))

    def _numbered(self, wanted: Sequence[Wanted], pieces: Sequence[Piece] = ()) -> DataFrame:
        return self._gather(
            [replace(own, frame=own.numbered()) if own.numbered else own for own in pieces or self.pieces], wanted
        )

    def _surveyed(self, wanted: Sequence[Wanted]) -> tuple[DataFrame, Reading]:
        frame, one_line = self._gather(self.pieces, wanted), all(piece.fallback for piece in self._whole)
        survey = take_survey(frame, wanted, self.name, one_line=one_line, zoned=bool(self._shape.zone))
        if survey.open_quotes:
            self._whole = [piece.fallback() if piece.fallback else piece for piece in self._whole]
            self.pieces = [without_rows(piece, self._source.leave_out, self._setting) for piece in self._whole]
            return self._surveyed(wanted)
        wide = any(melt.by_period for melt in self.melts if melt)
        return frame, settle(frame, survey, self._source, self._shape, self.name, self._setting, wide=wide)

    def _time_and_value(self, wanted: Sequence[Wanted]) -> tuple[Wanted, Wanted] | None:
        by_name = {want.name: want for want in wanted}
        time, value = by_name.get(self._shape.time_name), by_name.get(self._shape.value or "")
        return (time, value) if time and value else None

    def _reviewed(self, wanted: Sequence[Wanted], reading: Reading) -> Review:
        if not (wide := self._melted) or not (both := self._time_and_value(wanted)):
            return Review()
        identifying = [want.name for want in wanted if want.required and want not in both]
        if self._shape.series:
            if reading.survey.rows <= SHEET_ROWS * len(self._shape.series):
                review_series(wide, [*identifying, *self._shape.time])
            return Review()

        def cells() -> DataFrame:  # slow to plan, and only needed where a row sounds like a total
            every_row = self._numbered(wanted, self._whole)  # a total has those that are left out too
            return reading.parse(every_row).withColumn("value", reading.value(both[1]))

        found = review(wide, identifying, [want.name for want in wanted], cells, reading.dates[both[0]].moments)
        self.cautions += [f"{self.name} {note}" for note in found.notes]
        return found

    def _values(
        self, frame: DataFrame, wanted: Sequence[Wanted], reading: Reading, zeroed: set[str], *, keep_future: bool
    ) -> list[Column]:
        """With `keep_future`, periods after the last value stay empty."""
        both, past = self._time_and_value(wanted), F.lit(True)
        if both and keep_future and (zeroed or (any(self.melts) and self._source.empty is None)):
            time, value = map(reading.value, both)
            empties = count_empties(reading.parse(frame), time, value, both[1].is_empty)
            past = F.unix_seconds(time) <= empties.until
            if zeroed and empties.has_future:
                self.cautions.append(f"{self.name} has no value after {empties.last_day}. Later periods stay unknown.")
            elif not zeroed and empties.may_mean_zero:
                self.cautions.append(
                    f"{self.name} has {empties.empty:,} empty cells among {empties.cells:,}, and no zeros. They are "
                    f"read as unknown. If they mean no demand, set {self._setting}.empty: zero."
                )
        filled = {want: F.coalesce(reading.value(want), F.when(past, 0.0)) for want in wanted if want.name in zeroed}
        return [filled.get(want, reading.value(want)).alias(want.name) for want in wanted]

    def _judged(self, frame: DataFrame, wanted: Sequence[Wanted], reading: Reading) -> DataFrame:
        melted = next((want for want in wanted if fold(want.name) == fold(self._shape.value or "")), None)
        problem = first_problem({want: reading.flaws(want) for want in wanted}, melted)
        return reading.parse(frame.where(~F.col("blank"))).withColumn("problem", problem)
