"""A shard as models may read it: only periods on sale, predecessors included, and no covariate that hints at a sale."""

from dataclasses import dataclass, replace

import numpy as np

from lisa_dist.arrays import carried_forward, padded
from lisa_dist.data.shard import NEVER, Shard, Track
from lisa_dist.periods import PER_YEAR

MOST_GAPS, FEWEST_ROWS = 0.05, 6  # of a series so regular that a row is no news
MISSED_SALES = 5  # so many would have been expected before a first sale that is surely a launch


@dataclass(frozen=True)
class Demand:
    shard: Shard
    launch: np.ndarray  # the time of each series' launch, which may lie ahead; NEVER if none is known
    inherits: np.ndarray  # whether its history begins with a predecessor's
    unsold: np.ndarray  # whether it has no sale of its own

    @property
    def awaited(self) -> np.ndarray:
        return (self.shard.length <= self.launch) & (self.launch < NEVER)


def demand_of(shard: Shard) -> Demand:
    shard = _without_hints(shard)
    year, time = PER_YEAR[shard.calendar.freq], np.arange(shard.length)
    life = shard.lifecycle
    own = shard.target if life is None else np.where(shard.on_sale(time), shard.target, np.float32(np.nan))
    first = first_sale(own)
    unsold, evident = first == NEVER, _evident_launch(own, first, year)
    if life is None:
        return Demand(replace(shard, debut=unsold * shard.length), evident, np.zeros(len(shard), bool), unsold)

    planned = life.start > -NEVER
    # A launch may slip. After a quarter without a sale, the zeros are the item's demand.
    silent = (own == 0).sum(1) if shard.absent == "zero" else shard.length - life.start
    overdue = unsold & planned & (silent > year / 4)
    inherited = _until_last_sale(padded(life.inherited.values, 0, shard.length, np.nan))[life.inherited.owner]
    inherits = (first_sale(inherited) < first) & ~overdue & (planned | ~unsold | (inherited[:, -year:] > 0).any(1))
    target = np.where(inherits[:, None] & (time < first[:, None]), inherited, own)
    # While a predecessor is being replaced, the two share one demand. A look-alike that stays has its own.
    replacing = inherits & (life.handover - first <= year)
    target += np.nan_to_num(inherited) * (replacing[:, None] & (time >= first[:, None]))

    awaited = unsold & ~overdue & (planned | inherits)
    in_a_new_place = (evident < NEVER) & (evident - year / 4 > life.start)
    launch = np.select(
        [awaited, inherits, planned & ~in_a_new_place],
        [np.maximum(life.start, shard.length), first, life.start],
        evident,
    )
    begun = first_sale(target if shard.absent == "zero" else np.isfinite(target))
    debut = np.where(awaited | inherits, launch, unsold * shard.length)
    shard = replace(shard, target=target, start=begun, listed=np.minimum(shard.listed, begun), debut=debut)
    return Demand(shard, launch, inherits, unsold)


def first_sale(target: np.ndarray) -> np.ndarray:
    return np.where((target > 0).any(1), (target > 0).argmax(1), NEVER)


def _evident_launch(target: np.ndarray, first: np.ndarray, year: int) -> np.ndarray:
    """The first sale, where the zeros before it are neither a slow mover's chance nor an off-season."""
    time = np.arange(target.shape[1])
    before = ((target == 0) & (time < first[:, None])).sum(1)
    early = (time >= first[:, None]) & (time < first[:, None] + year)
    selling = ((early & (target > 0)).sum(1) - 0.5).clip(min=0) / (early & (target >= 0)).sum(1).clip(min=1)
    expected = -np.log1p(-selling) * before
    longest_pause = np.where(time > first[:, None], _silence(target), 0).max(1, initial=0)
    return np.where((expected >= MISSED_SALES) & (before > np.minimum(longest_pause, year - 1)), first, NEVER)


def _silence(target: np.ndarray) -> np.ndarray:
    """(row, time): how many zeros there have been since the latest sale."""
    zeros = np.cumsum(target == 0, axis=1, dtype=np.int32)
    return zeros - np.maximum.accumulate(np.where(target > 0, zeros, 0), axis=1)


def _until_last_sale(history: np.ndarray) -> np.ndarray:
    """Without a closing run of zeros longer than any before: there the predecessor had been withdrawn."""
    sold = history > 0
    ended = ~np.logical_or.accumulate(sold[:, ::-1], axis=1)[:, ::-1]
    pauses = _silence(history) * np.logical_or.accumulate(sold, axis=1)
    withdrawn = (pauses * ended).max(1, initial=0) > (pauses * ~ended).max(1, initial=0)
    return np.where(ended & withdrawn[:, None], np.float32(np.nan), history)


def _without_hints(shard: Shard) -> Shard:
    """Where a covariate comes only with a sale, any change in it gives that sale away. So it is held still."""
    tracks, siblings = dict(shard.tracks), dict(shard.siblings)
    for name, track in shard.tracks.items():
        if track.recorded is None:
            continue
        rows = track.recorded[:, : shard.length]
        begun = np.logical_or.accumulate(rows, axis=1)
        # A period that is unknown, as in a stock-out, needs no row.
        gaps = (begun & ~rows)[track.owner] & (shard.target == 0)
        count = rows.sum(1)[track.owner]
        regular = ((count >= FEWEST_ROWS) & (gaps.sum(1) <= MOST_GAPS * count))[:, None]
        # The first value also stands before the first row, whose date it would otherwise give away.
        first = carried_forward(np.where(rows, track.values[:, : shard.length], np.nan)[:, ::-1])[:, -1:]
        values = np.where(padded(begun, 0, track.values.shape[1], True), track.values, first)[track.owner]
        everyone = np.arange(len(shard))
        tracks[name] = Track(np.where(regular, values, first[track.owner]), everyone, track.labels)
        if name in siblings:
            siblings[name] = Track(siblings[name].values[siblings[name].owner] * regular, everyone)
    return replace(shard, tracks=tracks, siblings=siblings)
