"""Each item's usual price, promotion and so on: what a covariate's effect is measured against."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from lisa_dist.arrays import padded
from lisa_dist.data.shard import Shard, Track
from lisa_dist.periods import PER_YEAR

OFTEN = 0.25  # of the periods. A promotion that runs every other week is still measured against none


@dataclass(frozen=True)
class Usual:
    """A label's mode over a year, and a number's median, or zero if it often is. Each track has one time."""

    year: np.ndarray  # (series, time): the periods that count
    tracks: dict[str, Track]
    siblings: dict[str, Track]  # as they stood while the item's own was as usual

    @classmethod
    def of(cls, shard: Shard, columns: Collection[str], is_open: np.ndarray, until: int) -> Self:
        """Over the open periods of the year up to `until`. An item that is not yet on sale goes by its plans."""
        time, last, series = np.arange(is_open.shape[1]), until - shard.first, np.arange(len(shard))
        begun = is_open & (time >= (0 if shard.debut is None else shard.debut[:, None]))
        year = begun & (time <= last) & (time >= last - PER_YEAR[shard.calendar.freq])
        for fallback in (begun, True):
            year = np.where(year.any(1, keepdims=True), year, fallback)
        tracks, siblings = {}, {}
        for name in columns:
            values, labels = np.where(year, over_time(shard.tracks[name], len(time)), np.nan), shard.tracks[name].labels
            often = (values == 0).sum(1, keepdims=True) >= OFTEN * year.sum(1, keepdims=True)
            usual = np.where(often, 0, median(values)) if labels is None else _mode(values)
            tracks[name] = Track(usual, series, labels)
            if name in shard.siblings:
                theirs = np.where(
                    year & ((values == usual) | np.isnan(usual)), over_time(shard.siblings[name], len(time)), np.nan
                )
                siblings[name] = Track(median(theirs), series)
        return cls(year, tracks, siblings)

    def period(self, shard: Shard) -> Shard:
        """A shard of one period, in which all is as usual."""
        return replace(shard, target=shard.target[:, :1], tracks=self.tracks, siblings=self.siblings, debut=None)

    def planned(self, shard: Shard, columns: Collection[str], horizon: int) -> Shard:
        """With nothing out of the ordinary planned in those columns."""

        def held(track: Track, usual: Track) -> Track:
            values = np.concatenate([over_time(track, shard.length), usual.values.repeat(horizon, 1)], 1)
            return replace(
                usual, values=values, recorded=None if track.recorded is None else track.recorded[track.owner]
            )

        return replace(
            shard, tracks=shard.tracks | {name: held(shard.tracks[name], self.tracks[name]) for name in columns}
        )


def over_time(track: Track, length: int) -> np.ndarray:
    """(series, time)."""
    return padded(track.values, 0, length, np.nan)[track.owner]


def median(values: np.ndarray) -> np.ndarray:
    """(row, 1): the lower one, so that it is a value that occurred. NaN if none is known."""
    count = (~np.isnan(values)).sum(1, keepdims=True)
    return np.take_along_axis(np.sort(values, 1), (count - 1).clip(min=0) // 2, 1)


def _mode(codes: np.ndarray) -> np.ndarray:
    """Of labels that are as common, the earliest, since the codes depend on which series were read."""
    counts = (pd.Series(row).value_counts(sort=False) for row in codes)
    return np.array([own.idxmax() if len(own) else np.nan for own in counts], np.float32)[:, None]
