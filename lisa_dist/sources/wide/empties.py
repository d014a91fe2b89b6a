"""Empty cells, which some use for no demand and others for no knowledge."""

from dataclasses import dataclass
from datetime import date, timedelta

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

MANY = 0.05  # of the cells


@dataclass(frozen=True)
class Empties:
    """Counted up to the last value. A sheet often has the rest of the year ready, and that is no demand of zero."""

    cells: int
    empty: int
    zeros: int
    until: int  # the last value's time, in seconds since 1970
    has_future: bool

    @property
    def may_mean_zero(self) -> bool:
        return not self.zeros and self.empty > MANY * self.cells

    @property
    def last_day(self) -> date:
        return date(1970, 1, 1) + timedelta(seconds=self.until)


def count_empties(frame: DataFrame, time: Column, value: Column, is_empty: Column) -> Empties:
    seconds = F.unix_seconds(time)
    counts = (F.count("*"), F.count_if(is_empty), F.count_if(value == 0), F.max(F.when(value.isNotNull(), seconds)))
    days = frame.where(time.isNotNull()).groupBy(F.floor(seconds / 86400)).agg(*counts).collect()
    until = max((last for *_, last in days if last is not None), default=0)
    past = [day for day in days if day[0] <= until // 86400]
    cells, empty, zeros = (sum(day[position] for day in past) for position in (1, 2, 3))
    return Empties(cells, empty, zeros, until, has_future=len(past) < len(days))
