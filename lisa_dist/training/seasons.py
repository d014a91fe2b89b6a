"""Learns the seasons that a panel can lend to its new items."""

import numpy as np
import pandas as pd

from lisa_dist.features.launches.seasons import Season, cycles, over_trend, positions, profiles
from lisa_dist.features.shard import Shard

STEADY = 20  # units a period, from which a series' noise no longer shrinks with its size


def learn_seasons(history: np.ndarray, shard: Shard, attributes: dict[str, np.ndarray], unit: float) -> list[Season]:
    """Of the whole panel, and by the attribute that explains most of the rest. `shard` gives only the dates."""
    size = np.minimum(np.nansum(history, 1) / (history >= 0).sum(1).clip(min=1) / unit, STEADY)
    seasons = []
    for cycle, length in cycles(shard.calendar).items():
        position, places = positions(shard.calendar, cycle, shard.first + np.arange(shard.length))
        ratios = over_trend(history, length)
        weights = pd.DataFrame(size[:, None] * ~np.isnan(ratios))
        weighted = weights * np.nan_to_num(ratios)
        overall = profiles((weighted.sum() / weights.sum()).to_numpy()[None], position, np.ones(places))[0]
        season, most = Season(cycle=cycle, overall=overall.round(4).tolist()), 0.0
        for column, labels in attributes.items():
            mass = weights.groupby(labels).sum()
            groups = profiles((weighted.groupby(labels).sum() / mass).to_numpy(), position, overall)
            if (explained := mass.sum(axis=1) @ np.square(groups - overall).sum(1)) > most:
                table = dict(zip(mass.index, groups.round(4).tolist(), strict=True))
                season, most = season.model_copy(update={"column": column, "groups": table}), explained
        seasons.append(season)
    return seasons
