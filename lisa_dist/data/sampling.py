"""Samples of a panel that are the same however it is split between workers."""

from dataclasses import dataclass

import numpy as np

from lisa_dist.data.shard import NEVER, Shard
from lisa_dist.models.draws import keyed_draws
from lisa_dist.runtime.process_group import ProcessGroup

SHARING = 3  # series to a label, on average
THINNED_CELLS, THINNED_SERIES = 8_000_000, 20_000
RECENT = 24  # the periods that give a series its value


def sample_rows(shard: Shard, among: np.ndarray, most: int, world: ProcessGroup) -> np.ndarray:
    """This worker's part of about `most` of the series that are marked."""
    share = most / max(sum(world.gather(int(among.sum()))), 1)
    draws = keyed_draws(shard.ids, most, 0).uniform().numpy()
    return np.flatnonzero(among & (draws < share))


def thinned(shard: Shard, world: ProcessGroup) -> Shard:
    """Enough of a large panel to draw any sample from. Series with a planned start are rare, and drawn apart."""
    most = max(THINNED_CELLS // shard.length, THINNED_SERIES)
    planned = np.zeros(len(shard), bool) if shard.lifecycle is None else shard.lifecycle.start > -NEVER
    rows = np.sort(np.concatenate([sample_rows(shard, among, most, world) for among in (planned, ~planned)]))
    return shard if len(rows) == len(shard) else shard.take(rows)


@dataclass(frozen=True)
class Sample:
    shard: Shard
    chance: np.ndarray  # with which each series was drawn
    even: np.ndarray  # whether it is among those that were drawn evenly


def by_count_and_value(shard: Shard, groups: np.ndarray, origin: int, most: int, world: ProcessGroup) -> Sample:
    """About `most` series, in whole groups: half of them drawn evenly, and half by their value up to the origin."""
    filled, rows = groups >= 0, groups.clip(min=0)
    recent = np.nansum(shard.stretch(origin - RECENT + 1, origin), 1, dtype=np.float64)
    size, value = filled.sum(1), ((recent * shard.price.clip(min=0))[rows] * filled).sum(1)
    series, total = np.sum(world.gather([size.sum(), size @ value]), axis=0)
    claim = 1 / max(series, 1) + value / max(total, 1e-30)
    # The most valuable are certain to be drawn, and leave the rest of their claim to the others.
    scales = most * np.geomspace(0.5, 2, 64)
    drawn = np.sum(world.gather([size @ np.minimum(scale * claim, 1) for scale in scales]), axis=0)
    scale = scales[np.abs(drawn - most).argmin()] if series > most else max(series, 1) + 1
    chance, lot = np.minimum(scale * claim, 1), keyed_draws(shard.ids[groups[:, 0]], 0, 0).uniform().numpy()
    group, slot = np.nonzero(filled & (lot < chance)[:, None])
    order = np.argsort(groups[group, slot])
    group, slot = group[order], slot[order]
    return Sample(shard.take(groups[group, slot]), chance[group], lot[group] < scale / max(series, 1))


def shared_attributes(shard: Shard, world: ProcessGroup) -> dict[str, np.ndarray]:
    """Over all workers: the attributes that divide the series into groups, the coarsest first."""
    attributes = {name: world.joined(labels) for name, labels in shard.attributes.items()}
    sizes = {name: len(set(labels)) for name, labels in attributes.items()}
    names = [name for name in attributes if 1 < sizes[name] <= len(attributes[name]) / SHARING]
    return {name: attributes[name] for name in sorted(names, key=lambda name: (sizes[name], name))}
