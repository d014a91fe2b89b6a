"""Some series of the panel, in memory, as dense arrays."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from lisa_dist.arrays import padded
from lisa_dist.periods import Calendar

NEVER = 2**30  # the start of an item that has no history
UNIT = "business_unit"


@dataclass(frozen=True)
class Track:
    """A covariate over time, stored once for all the series that share it."""

    values: np.ndarray  # (owner, time), NaN where missing; for a categorical, positions in `labels`
    owner: np.ndarray  # (series,)
    labels: list[str] | None = None


@dataclass(frozen=True)
class Shard:
    """Time is counted from `first`, the panel's first period. History ends at the origin; tracks may run on."""

    calendar: Calendar
    first: int
    ids: np.ndarray  # (series,)
    target: np.ndarray  # (series, time), NaN where unknown
    start: np.ndarray  # the time of each series' first row, or NEVER
    listed: np.ndarray  # the time from which each item is known to exist
    unit: np.ndarray
    price: np.ndarray
    labels: dict[str, np.ndarray] = field(default_factory=dict)  # keys and other text attributes
    numbers: dict[str, np.ndarray] = field(default_factory=dict)
    tracks: dict[str, Track] = field(default_factory=dict)
    totals: dict[str, Track] = field(default_factory=dict)
    absent: str = "zero"

    def __len__(self) -> int:
        return len(self.ids)

    @property
    def length(self) -> int:
        return self.target.shape[1]

    @property
    def origin(self) -> int:
        return self.first + self.length - 1

    @property
    def cold(self) -> np.ndarray:
        return self.start >= self.length

    def column(self, name: str) -> np.ndarray:
        """A key, another text attribute, or `business_unit`."""
        return self.unit if name == UNIT else self.labels[name]

    def take(self, rows: np.ndarray) -> Self:
        def owned(tracks: dict[str, Track]) -> dict[str, Track]:
            return {name: replace(track, owner=track.owner[rows]) for name, track in tracks.items()}

        return replace(
            self,
            **{name: getattr(self, name)[rows] for name in ("ids", "target", "start", "listed", "unit", "price")},
            labels={name: values[rows] for name, values in self.labels.items()},
            numbers={name: values[rows] for name, values in self.numbers.items()},
            tracks=owned(self.tracks),
            totals=owned(self.totals),
        )

    def known_at(self, origin: int) -> Self:
        """Only the items that existed at an origin, with all their periods."""
        known = self.listed <= origin - self.first
        return self if known.all() else self.take(np.flatnonzero(known))

    def until(self, origin: int) -> Self:
        """The shard as it stood at an earlier origin: later targets and later items are gone."""
        known, length = self.known_at(origin), origin - self.first + 1
        return replace(known, target=known.target[:, :length], start=np.where(known.start < length, known.start, NEVER))

    def stretch(self, first: int, last: int, outside: float = np.nan) -> np.ndarray:
        """The target over a range of periods, which may reach outside the history."""
        return padded(self.target, first - self.first, last - self.first + 1, outside)
