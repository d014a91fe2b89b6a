"""Distributions held as quantiles, and quantiles read off paths."""

from collections.abc import Sequence
from functools import cache

import numpy as np
import torch
from scipy import special
from torch import Tensor
from torch.nn.functional import softplus
from torch.special import ndtri

from lisa_dist.models.base import Forecast, Shape
from lisa_dist.models.tensors import constant

GRID = (0.01, *(round(0.05 * i, 2) for i in range(1, 20)), 0.97, 0.99, 0.997)
"""The levels that quantile networks learn. Others are interpolated, so one model serves any request."""
MEDIAN = GRID.index(0.5)


def ordered(raw: Tensor) -> Tensor:
    """Raw outputs, (..., GRID), as a median with positive gaps on both sides: quantiles that cannot cross."""
    return softplus(raw) @ _ladder(raw.dtype, raw.device) + raw[..., MEDIAN, None]


@cache
@torch.inference_mode(False)
def _ladder(dtype: torch.dtype, device: torch.device) -> Tensor:
    """(gap, level): what each gap adds to the levels beyond it. One product is faster than a running sum."""
    scores, level = ndtri(torch.tensor(GRID, dtype=dtype)), torch.arange(len(GRID))
    side = (level - MEDIAN).sign()
    beyond = side[:, None] * (level - level[:, None]) >= 0
    return ((scores - scores[level - side])[:, None] * beyond).to(device)


def pinball(quantiles: Tensor, target: Tensor, weight: Tensor | float = 1) -> Tensor:
    """The mean pinball loss over GRID: (..., GRID) and (...) to (...)."""
    error = target[..., None] - quantiles
    return (error * ((constant(GRID, quantiles) - (error < 0).float()) * weight)).mean(-1)


def floored_pinball(quantiles: Tensor, target: Tensor, zero: Tensor, weight: Tensor | float = 1) -> Tensor:
    """On a scale on which no sale lies at `zero`. Forecasts are floored there, so below it is right if nothing sold."""
    floor = zero[..., None]
    return pinball(torch.where((quantiles < floor) & (target[..., None] <= floor), floor, quantiles), target, weight)


def at_scores(grid: Tensor, scores: Tensor, rows: Tensor | None = None) -> Tensor:
    """Quantiles at other normal scores, on straight lines between the grid's, which also extend the tails.

    With `rows`, each series takes that row of the scores.
    """
    knots = ndtri(constant(GRID, grid))
    left = (torch.searchsorted(knots, scores.contiguous()) - 1).clamp(0, len(GRID) - 2)
    share = (scores - knots[left]) / (knots[left + 1] - knots[left])
    if rows is not None:
        left, share = left.index_select(0, rows), share.index_select(0, rows)
    left = left.expand(*grid.shape[:-1], -1)
    return torch.lerp(grid.gather(-1, left), grid[..., 1:].gather(-1, left), share)


def interpolate(grid: Tensor, levels: Sequence[float]) -> Tensor:
    return at_scores(grid, ndtri(grid.new_tensor(levels)))


def strata(count: int) -> list[float]:
    """The middle levels of equally likely slices."""
    return [round((index + 0.5) / count, 6) for index in range(count)]


def from_grid(grid: Tensor, levels: Sequence[float], shape: Shape, grain: Tensor | None = None) -> Forecast:
    # The mean is the area under the quantile function; each grid level stands for the levels nearest to it.
    edges = grid.new_tensor([-GRID[0], *GRID, 2 - GRID[-1]])
    mean = shape.admissible(grid, grain) @ ((edges[2:] - edges[:-2]) / 2)
    return Forecast(mean, rising(shape.admissible(interpolate(grid, levels), grain)))


def rising(quantiles: Tensor) -> Tensor:
    """The running maximum over the levels. They seldom cross, and looking takes a seventh of the time."""
    if quantiles.is_cpu and not quantiles.requires_grad:
        values = quantiles.numpy()
        if (values[..., 1:] >= values[..., :-1]).all():
            return quantiles
    return quantiles.cummax(-1).values


def sample_quantiles(paths: Tensor, levels: Sequence[float]) -> Tensor:
    """The order statistic that a new draw falls below with each level's probability: (..., sample) to (..., level)."""
    count = paths.shape[-1]
    ranks = [min(max(round(level * (count + 1)) - 1, 0), count - 1) for level in levels]
    if paths.is_cpu:  # NumPy's vectorised sort is ten times faster
        ranked = paths.clone(memory_format=torch.contiguous_format)
        ranked.numpy().sort()
        return ranked[..., ranks]
    return paths.sort(-1).values[..., ranks]


def from_paths(paths: Tensor, levels: Sequence[float]) -> Forecast:
    return Forecast(paths.mean(-1), sample_quantiles(paths, levels), paths)


def interpolated(
    quantiles: np.ndarray, known: Sequence[float] | np.ndarray, wanted: Sequence[float] | np.ndarray
) -> np.ndarray:
    """On straight lines between normal scores, and flat beyond the outermost."""
    place = np.interp(special.ndtri(wanted), special.ndtri(known), np.arange(len(known)))
    low, high = quantiles[:, np.floor(place).astype(int)], quantiles[:, np.ceil(place).astype(int)]
    return low + (high - low) * (place % 1).astype(np.float32)
