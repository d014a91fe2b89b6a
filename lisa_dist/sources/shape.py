"""What a caller expects of a source. It decides which row is the header, and which columns become rows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from lisa_dist.config.data import Data
from lisa_dist.config.sources import Join
from lisa_dist.periods import Freq
from lisa_dist.sources.piece import fold


@dataclass(frozen=True)
class Shape:
    keys: Sequence[str] = ()
    time: Sequence[str] = ()  # its columns
    value: str | None = None
    freq: Freq = "month"
    series: Sequence[str] = ()  # columns that each hold one item's values
    counted: bool = False  # whether each row has the value 1
    zone: str | None = None  # to whose clock times of day are converted

    @classmethod
    def of_demand(cls, data: Data) -> Self:
        return cls(data.keys, data.times, data.target, data.freq, data.series_columns, data.count_rows, data.time_zone)

    @classmethod
    def of_join(cls, data: Data, join: Join) -> Self:
        keys, times = [key for key in join.keys if key not in data.times], data.times * (data.times[0] in join.keys)
        return cls(keys, times, freq=data.freq, zone=data.time_zone)

    @classmethod
    def of_values(cls, data: Data, value: str) -> Self:
        """Another value for each item and period."""
        return cls(data.keys, data.times, value, data.freq, zone=data.time_zone)

    @property
    def time_name(self) -> str:
        """As `Data.time_name`."""
        return " + ".join(self.time)

    @property
    def marks(self) -> list[str]:
        """The titles that tell this table from others of the same items."""
        if self.series or self.counted:
            return [*self.time, *self.series]
        return [*self.time, self.value] if self.value else [*self.time, *self.keys]

    @property
    def titles(self) -> list[str]:
        return [*self.marks, *self.keys]

    @property
    def may_be_wide(self) -> bool:
        return bool(self.time and self.value and not self.series and not self.counted)

    def is_long(self, header: Sequence[str]) -> bool:
        titles = set(map(fold, header))
        return fold(self.value or "") in titles or set(map(fold, self.time)) <= titles
