"""An opened source, and the checked reading of its columns."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import reduce
from typing import cast

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from lisa_dist.config.sources import Source
from lisa_dist.errors import LisaError
from lisa_dist.sources.columns.reading import Reading, settle
from lisa_dist.sources.columns.rejects import complaint, first_problem, rejects_of
from lisa_dist.sources.columns.request import Melt, Wanted, gather
from lisa_dist.sources.columns.survey import take_survey
from lisa_dist.sources.columns.wide import period_columns
from lisa_dist.sources.piece import Contents, Kind, Piece, fold


@dataclass(frozen=True)
class Result:
    frame: DataFrame
    rows: int
    rejected: int = 0
    rejects: DataFrame | None = None  # file, row, column, value, reason


class Table:
    def __init__(
        self, name: str, contents: Contents, source: Source, setting: str, time: str | None, value: str | None
    ) -> None:
        self.name, self.version = name, contents.version
        self._source, self._setting, self._time, self._value = source, setting, time, value
        self._pieces = contents.pieces
        self._melts = [self._melt(piece) for piece in self._pieces]
        self._notes = list(contents.notes)
        if self.version is not None:
            self._notes.append(f"version {self.version}")
        if periods := sum(len(melt.periods) for melt in self._melts if melt):
            self._notes.append(f"wide layout with {periods} period columns")

    @property
    def description(self) -> str:
        """What was understood. Spellings are added as columns are read."""
        return ", ".join(dict.fromkeys(self._notes))

    @property
    def columns(self) -> list[str]:
        names: dict[str, str] = {}
        for piece, melt in zip(self._pieces, self._melts, strict=True):
            own = [title for index, title in enumerate(piece.header) if not melt or index not in melt.periods]
            for title in filter(None, [*own, melt.time, melt.value] if melt else own):
                names.setdefault(fold(title), title)
        return list(names.values())

    def has(self, column: str) -> bool:
        return fold(column) in map(fold, self.columns)

    def try_reading(self) -> None:
        """Has an executor read a row, to show that it can."""
        with self._explained():
            self._pieces[0].frame.limit(1).collect()

    def read(
        self, kinds: Mapping[str, str], required: Iterable[str] = (), max_rejected_share: float | None = 0.0
    ) -> Result:
        """The named columns, each as `text`, `number` or `time`. A clean source costs one pass.

        `max_rejected_share` is None for a source that no setting lets lose a row.
        """
        needed = set(required)
        wanted = [Wanted(slot, name, cast(Kind, kinds[name]), name in needed) for slot, name in enumerate(kinds)]
        with self._explained():
            frame, reading = self._surveyed(wanted)
            self._notes += reading.notes
            values = [reading.value(want).alias(want.name) for want in wanted]
            if reading.is_clean:
                return Result(reading.parse(frame).select(*values), reading.survey.rows)

            judged = self._judged(frame, wanted, reading)
            rows, bad = judged.agg(F.count("*"), F.count("problem")).collect()[0]
            kept = judged.where(F.col("problem").isNull()).select(*values)
            if not bad:
                return Result(kept, rows)
            numbered = [replace(piece, frame=piece.numbered()) if piece.numbered else piece for piece in self._pieces]
            rejects = rejects_of(self._judged(self._gather(numbered, wanted), wanted, reading))
            if bad / rows > (max_rejected_share or 0):
                raise LisaError(complaint(rejects, bad, rows, max_rejected_share, self._setting))
            return Result(kept, rows - bad, bad, rejects)

    def _melt(self, piece: Piece) -> Melt | None:
        if not self._time or not self._value or piece.has(self._time) or piece.has(self._value):
            return None
        periods = period_columns(piece.header, self._source.date_order, piece.name)
        return Melt(self._time, self._value, periods) if periods else None

    def _gather(self, pieces: Sequence[Piece], wanted: Sequence[Wanted]) -> DataFrame:
        frames = [
            gather(piece, melt, wanted, self._source.missing, self._setting)
            for piece, melt in zip(pieces, self._melts, strict=True)
        ]
        frame = reduce(lambda above, below: above.union(below), frames)
        # Looking for blank rows reads every column. Where one is required, the survey shows whether there are any.
        return frame if any(want.required for want in wanted) else frame.where(~F.col("blank"))

    def _surveyed(self, wanted: Sequence[Wanted]) -> tuple[DataFrame, Reading]:
        frame = self._gather(self._pieces, wanted)
        survey = take_survey(frame, wanted, self.name)
        if survey.open_quotes:
            self._pieces = [piece.fallback() if piece.fallback else piece for piece in self._pieces]
            return self._surveyed(wanted)
        return frame, settle(frame, survey, self._source, self.name, self._setting)

    def _judged(self, frame: DataFrame, wanted: Sequence[Wanted], reading: Reading) -> DataFrame:
        melted = next((want for want in wanted if fold(want.name) == fold(self._value or "")), None)
        problem = first_problem({want: reading.flaws(want) for want in wanted}, melted)
        return reading.parse(frame.where(~F.col("blank"))).withColumn("problem", problem)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        """Digs the user's share out of an executor's failure, whose class differs between Spark's two clients."""
        try:
            yield
        except LisaError:
            raise
        except Exception as error:
            if ours := re.search(r"LisaError: (.+)", str(error)):
                raise LisaError(ours[1]) from None
            if unreadable := re.search(r"\[FAILED_READ_FILE[\w.]*\] (.+)", str(error)):
                raise LisaError(f"{self._setting}: {unreadable[1]} Export or copy the file again.") from None
            raise
