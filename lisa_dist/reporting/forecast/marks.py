"""The periods of a chart in which a known covariate is out of the ordinary."""

import numpy as np

from lisa_dist.arrays import padded
from lisa_dist.config.data import Covariates
from lisa_dist.data.shard import Shard
from lisa_dist.explaining.usual import median

PRICE_CHANGE, MOST_MARKED = 0.05, 24


def marks(shard: Shard, covariates: Covariates, start: int, stop: int) -> np.ndarray:
    """(item, time): a bit for each of `covariates.known`.

    It is set for a price that is off its median, and for another value than the one that a covariate mostly has.
    """
    found = np.zeros((len(shard), stop - start), np.int32)
    for index, name in enumerate(covariates.known[:MOST_MARKED]):
        values = padded(shard.tracks[name].values, start, stop, np.nan)
        usual, known = median(values), ~np.isnan(values)
        if covariates.prices and name == covariates.prices.column:
            odd = np.abs(values - usual) > PRICE_CHANGE * usual
        else:
            odd = (values != usual) & known & (2 * (values == usual).sum(1) > known.sum(1))[:, None]
        found[odd[shard.tracks[name].owner]] += 1 << index
    return found
