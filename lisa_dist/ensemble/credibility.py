"""How far a panel's own history is believed, against the pretrained network (Bühlmann, 1967).

A thousand stores that all share each week's surprise teach little more than one store does.
"""

import numpy as np
import torch

from lisa_dist.models.base import Windows
from lisa_dist.models.inputs import recent_change
from lisa_dist.models.pretrained.forecasters import Pretrained
from lisa_dist.models.pretrained.frequencies import FREQUENCIES
from lisa_dist.models.quantiles import GRID
from lisa_dist.runtime.process_group import ProcessGroup
from lisa_dist.training.sampler import WindowSampler

HALF_CREDIBLE = 12  # years of independent history; for hourly data, weeks
BATCHES, BATCH = 16, 256  # of windows, over all workers, on which the correlation is measured
LEVELS = [GRID.index(level) for level in (0.2, 0.5, 0.9)]
FURTHEST = 2  # the largest error that counts, in widths of the network's interval


def credibility(series: float, years: float, correlation: float) -> float:
    """Series whose errors correlate count for fewer, by Kish's (1965) design effect."""
    independent = series * years / (1 + max(series - 1, 0) * correlation)
    return independent / (independent + HALF_CREDIBLE)


def intraclass_correlation(errors: np.ndarray, groups: np.ndarray, weight: np.ndarray) -> float:
    """The share of the errors' variance that is common to a group, by the method of moments."""
    group = np.unique(groups, return_inverse=True)[1]
    errors = errors - np.average(errors, weights=weight)
    total, squares = np.bincount(group, weight), np.bincount(group, np.square(weight))
    mean, count = np.bincount(group, weight * errors) / total, total**2 / squares
    within = weight @ np.square(errors - mean[group]) / max(total @ (1 - 1 / count), 1e-9)
    between = max(np.average(mean**2 - within / count, weights=total), 0)
    return float(between / (between + within)) if between else 0.0


def measured_credibility(shipped: Pretrained, sampler: WindowSampler, seed: int, world: ProcessGroup) -> float:
    """Of a panel that is read in blocks, one block's. With thousands of series, more would add little."""
    random, cutter = np.random.default_rng([seed, world.rank]), sampler.cutter
    errors, dates, weight = world.joined(_drawn_errors(shipped, sampler, random, world)).T
    known, periods = sum(world.gather(int((~np.isnan(cutter.history)).sum()))), cutter.shard.length
    correlation = intraclass_correlation(errors, dates, weight) if len(errors) else 1
    return credibility(known / periods, periods / FREQUENCIES[cutter.shape.freq].long, correlation)


def _drawn_errors(
    shipped: Pretrained, sampler: WindowSampler, random: np.random.Generator, world: ProcessGroup
) -> np.ndarray:
    """A row of `_errors` for each known cell. A small panel's windows are drawn many times, and forecast once."""
    if not sampler.mass:
        return np.empty((0, 3), np.float32)
    drawn = np.concatenate([sampler.choose(random, BATCH) for _ in range(-(-BATCHES // world.size))], 1)
    distinct, which = np.unique(drawn, axis=1, return_inverse=True)
    chunks = np.array_split(distinct, -(-distinct.shape[1] // BATCH), 1)
    batches = (sampler.cutter.cut(sampler.groups[picked], origins).to(world.device) for picked, origins in chunks)
    cells = np.concatenate([_errors(shipped, sampler, windows) for windows in batches])[which.ravel()]
    return cells[cells[..., 3] > 0][:, :3]


@torch.no_grad()
def _errors(shipped: Pretrained, sampler: WindowSampler, windows: Windows) -> np.ndarray:
    """(window, step, 4): the median's error, its origin and step in one number, its weight, and whether it is known."""
    batch = shipped.eval().prepared(windows)
    low, median, high = shipped.quantiles(batch)[..., LEVELS].unbind(2)
    width = high - low + 0.1 * (median.mean(1, keepdim=True) + 0.1 * batch.scaling.usual)
    errors = ((batch.target - median) / width).clamp(-FURTHEST, FURTHEST)
    weight = sampler.weights(windows)[:, None] * width / (recent_change(windows) + 0.25 * width)  # as in training
    dates = windows.origin[:, None] * len(batch.steps) + batch.steps
    return np.stack([column.cpu().numpy() for column in (errors, dates, weight, batch.observed)], 2)
