"""Where actuals fell in their forecasts, as normal scores.

A whole number, or a zero, covers a range of levels. All that is known of its score is then that it lies in that range.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
import torch
from scipy.special import eval_hermitenorm, ndtr, ndtri

from lisa_dist.models.base import Shape
from lisa_dist.models.quantiles import GRID, at_scores

KNOTS = ndtri(GRID)
EDGE = 1e-5  # no level is nearer to 0 or 1
POWERS, DRAWS = 5, 4


@dataclass(frozen=True)
class Residuals:
    """Each score's expectation, given its range. Unlike a random score, it adds no noise of its own.

    If two scores correlate by r, the mean product of their residuals is the sum over k of r^k times the product of
    their k-th `loadings` (Mehler's formula). Without ties the first loading is one, and the others are zero.
    """

    values: np.ndarray  # (...)
    loadings: np.ndarray  # (..., POWERS)

    @classmethod
    def of(cls, grid: np.ndarray, actual: np.ndarray, shape: Shape) -> Self:
        # A few draws from each forecast give its loadings without bias, and their noise cancels over pairs.
        random, loadings = np.random.default_rng(0), np.eye(1, POWERS).repeat(len(actual), 0)
        for stratum in range(DRAWS):
            score = ndtri(np.clip((stratum + random.random(len(actual))) / DRAWS, EDGE, 1 - EDGE))
            value = at_scores(torch.from_numpy(grid).double(), torch.from_numpy(score)[:, None])[:, 0]
            value = shape.admissible(value, torch.full_like(value, shape.grain * shape.coarse))
            lost = score - _expected(*_levels(grid, value.numpy(), shape))
            for power in range(1, POWERS + 1):
                loadings[:, power - 1] -= lost * eval_hermitenorm(power, score) / math.factorial(power) ** 0.5 / DRAWS
        return cls(_expected(*_levels(grid, actual, shape)), loadings)


def _levels(grid: np.ndarray, actual: np.ndarray, shape: Shape) -> tuple[np.ndarray, np.ndarray]:
    """The forecast's chances of less than the actual, and of no more than it."""

    def level(value: np.ndarray) -> np.ndarray:
        left = ((grid <= value[..., None]).sum(-1) - 1).clip(0, len(GRID) - 2)
        low, high = (np.take_along_axis(grid, left[..., None] + side, -1)[..., 0] for side in (0, 1))
        return ndtr(KNOTS[left] + (value - low) / np.maximum(high - low, 1e-12 * shape.unit) * np.diff(KNOTS)[left])

    actual = actual.astype(np.float64)
    reach = shape.unit / 2 if shape.coarse else 1e-6 * (shape.unit + actual)
    below = np.where(actual <= 0, 0, level(actual - reach))
    return below, np.where(shape.shares & (actual >= 1), 1, level(actual + reach))


def _expected(below: np.ndarray, above: np.ndarray) -> np.ndarray:
    """The mean of a standard normal between two levels."""
    density = np.exp(-np.square(ndtri([below, above])) / 2) / math.sqrt(2 * math.pi)
    point = ndtri(np.clip((below + above) / 2, EDGE, 1 - EDGE))
    return np.divide(density[0] - density[1], above - below, out=point, where=above - below > EDGE)
