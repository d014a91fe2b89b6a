"""Made-up errors of forecasts whose truth is known."""

import numpy as np
from scipy import stats

from lisa_dist.features.rolling import CalibrationSet
from lisa_dist.models.base import Shape
from lisa_dist.models.quantiles import GRID

KNOTS = stats.norm.ppf(GRID).astype(np.float32)


def outcomes_of(actual, scale=101.0, chance=1.0, **labels):
    rows = len(actual)
    return CalibrationSet(
        actual=actual.astype(np.float32),
        history=np.random.default_rng(1).normal(100, 10, (rows, 12)),
        scale=np.zeros(rows) + scale,
        chance=np.zeros(rows) + chance,
        origin=np.zeros(rows, int),
        labels={name: values.astype(str).astype(object) for name, values in labels.items()},
    )


def normal_grid(actual, centre=100):
    """The same forecast for every cell, with a deviation of 10."""
    return np.tile(centre + 10 * KNOTS, (actual.size, 1))


def poisson_grid(actual, mean):
    """Unrounded, as networks give it: each count spread over the half unit on either side."""
    counts = np.arange(-1, 30)
    quantiles = np.interp(GRID, stats.poisson(mean).cdf(counts), counts + 0.5)
    return np.tile(quantiles.astype(np.float32), (actual.size, 1))


def shape_of(actual, counts=False):
    return Shape(12, actual.shape[1], 12, counts=counts, grain=float(counts))
