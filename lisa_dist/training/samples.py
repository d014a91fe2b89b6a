"""Samples of a panel that are the same however it is split between workers."""

import numpy as np

from lisa_dist.features.forecasting import keyed_draws
from lisa_dist.features.shard import Shard
from lisa_dist.training.team import Team

SHARING = 3  # series to a label, on average


def sample_rows(shard: Shard, among: np.ndarray, most: int, team: Team) -> np.ndarray:
    """This worker's part of about `most` of the series that are marked."""
    share = most / max(sum(team.gather(int(among.sum()))), 1)
    draws = keyed_draws(shard.ids, most, 0).uniform().numpy()
    return np.flatnonzero(among & (draws < share))


def shared_attributes(shard: Shard, team: Team) -> dict[str, np.ndarray]:
    """Over the whole team: the attributes that divide the series into groups, the coarsest first."""
    attributes = {name: team.joined(labels) for name, labels in shard.attributes.items()}
    sizes = {name: len(set(labels)) for name, labels in attributes.items()}
    names = [name for name in attributes if 1 < sizes[name] <= len(attributes[name]) / SHARING]
    return {name: attributes[name] for name in sorted(names, key=lambda name: (sizes[name], name))}
