"""Some series of the panel, in memory, as dense arrays."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from lisa_dist.arrays import padded
from lisa_dist.periods import PER_YEAR, Calendar

NEVER = 2**30  # the start of an item that has no history
UNIT = "business_unit"


@dataclass(frozen=True)
class Track:
    """A covariate over time, stored once for all the series that share it."""

    values: np.ndarray  # (owner, time), NaN where missing; for a categorical, positions in `labels`
    owner: np.ndarray  # (series,)
    labels: list[str] | None = None
    recorded: np.ndarray | None = None  # (owner, history), if it came with the sales: the periods that had a row

    def take(self, rows: np.ndarray) -> Self:
        kept, owner = np.unique(self.owner[rows], return_inverse=True)
        recorded = None if self.recorded is None else self.recorded[kept]
        return replace(self, values=self.values[kept], owner=owner, recorded=recorded)


@dataclass(frozen=True)
class Lifecycle:
    """What `data.lifecycle` says of each series."""

    start: np.ndarray  # its first time on sale, or -NEVER if that is not given
    end: np.ndarray  # its last, or NEVER
    inherited: Track  # its predecessors' history, times their share; NaN where there is none
    handover: np.ndarray  # its predecessor's last time on sale, or NEVER
    article_sum: Track | None = None  # the demand of all series of its article,
    article_count: Track | None = None  # and how many of them were on sale
    predecessor: np.ndarray | None = None  # its first key's label; empty if it has none, or the panel is too old to say

    def take(self, rows: np.ndarray) -> Self:
        return type(self)(**{name: _taken(part, rows) for name, part in vars(self).items()})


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
    siblings: dict[str, Track] = field(default_factory=dict)  # known covariates, averaged over competing items
    lifecycle: Lifecycle | None = None
    estimated: np.ndarray | None = None  # (series, time): where the target is scaled up from a partial stock-out
    debut: np.ndarray | None = None  # the time before which a new item's covariates say nothing; 0 for others
    sold: np.ndarray | None = None  # so far, in the unfinished period after the origin
    deals: np.ndarray | None = None  # (series, time): one-off demand that has been taken out of the target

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

    @property
    def attributes(self) -> dict[str, np.ndarray]:
        return self.labels | {UNIT: self.unit}

    def column(self, name: str) -> np.ndarray:
        """A key, another text attribute, or `business_unit`."""
        return self.unit if name == UNIT else self.labels[name]

    def names(self, keys: Sequence[str], alone: str) -> list[np.ndarray]:
        """The keys' columns, for showing. The one series of a panel without keys is called `alone`."""
        return [self.labels[key] for key in keys] or [np.full(len(self), alone, object)]

    def looked_up(self, column: str, table: Mapping[str, object], default: object) -> np.ndarray:
        """Each series' entry by its label. A new label, or a column that the panel has lost, gives the default."""
        labels = self.attributes.get(column, np.full(len(self), None))
        rows = pd.Index(list(table), dtype=object).get_indexer(pd.Index(labels, dtype=object))
        return np.array([*table.values(), default])[rows]

    def on_sale(self, times: np.ndarray) -> np.ndarray:
        """(series, time)."""
        assert self.lifecycle is not None
        return (self.lifecycle.start[:, None] <= times) & (times <= self.lifecycle.end[:, None])

    def take(self, rows: np.ndarray) -> Self:
        return replace(self, **{name: _taken(part, rows) for name, part in vars(self).items()})

    def known_at(self, origin: int) -> Self:
        """Only the items that existed at an origin, with all their periods."""
        known = self.listed <= origin - self.first
        return self if known.all() else self.take(np.flatnonzero(known))

    def until(self, origin: int) -> Self:
        """The shard as it stood at an earlier origin: later targets and later items are gone."""
        known, length = self.known_at(origin), origin - self.first + 1
        return replace(
            known,
            target=known.target[:, :length],
            start=np.where(known.start < length, known.start, NEVER),
            estimated=None if known.estimated is None else known.estimated[:, :length],
            sold=known.sold if origin == self.origin else None,
            deals=None if known.deals is None else known.deals[:, :length],
        )

    def with_deals(self) -> Self:
        """What really sold."""
        return self if self.deals is None else replace(self, target=self.target + self.deals, deals=None)

    def planned_for(self, steps: int, price: str | None) -> Self:
        """With known covariates for so many steps. Where their plans end, last year's stand in, but for the price."""
        year, times = PER_YEAR[self.calendar.freq], np.arange(self.length + steps)

        def continued(track: Track) -> Track:
            if (known := track.values.shape[1]) >= len(times):
                return track
            source = np.where(times < known, times, known - year + (times - known) % year)
            # The first stays unknown, since the last published step may look ahead to it.
            return replace(
                track, values=np.where((source < 0) | (times == known), np.nan, track.values[:, source.clip(min=0)])
            )

        tracks, siblings = (
            {name: own if name == price else continued(own) for name, own in part.items()}
            for part in (self.tracks, self.siblings)
        )
        return replace(self, tracks=tracks, siblings=siblings)

    def stretch(self, first: int, last: int, outside: float = np.nan) -> np.ndarray:
        """The target over a range of periods, which may reach outside the history."""
        return padded(self.target, first - self.first, last - self.first + 1, outside)

    def actual(self, first: int, last: int) -> np.ndarray:
        """The same without estimates: what a forecast may be judged by."""
        values = self.stretch(first, last)
        if self.estimated is not None:
            values[padded(self.estimated, first - self.first, last - self.first + 1, False)] = np.nan
        return values


def _taken(part: Any, rows: np.ndarray) -> Any:
    """Some rows of whatever has one for each series."""
    if isinstance(part, dict):
        return {name: _taken(value, rows) for name, value in part.items()}
    if isinstance(part, Track | Lifecycle):
        return part.take(rows)
    return part[rows] if isinstance(part, np.ndarray) else part
