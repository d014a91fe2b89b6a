"""Learns an ensemble's weights and its calibration from held-out forecasts."""

import numpy as np
import pandas as pd
import torch
from scipy.optimize import minimize
from scipy.special import ndtr, ndtri

from lisa_dist.models.base import Shape
from lisa_dist.models.ensemble import BANDS, leashed
from lisa_dist.models.quantiles import GRID, MEDIAN, pinball
from lisa_dist.training.holdout import Evidence

KNOTS = ndtri(GRID)
# A few origins share their shocks, so even a vast panel leaves doubt about the next ones.
TRUST_IN_WEIGHTS, MOST_TRUST, HALF_TRUST_ROWS = 0.85, 0.7, 500
TRUST_IN_SHIFT, HALF_TRUST_CELLS = 0.25, 100
HALF_TRUST_IN_CALIBRATION = 3000  # rows; the series of a smaller panel have their calm and restless times together
SMALLEST_WEIGHT, CLEAR_GAIN = 0.02, 0.05


def learn_combination(
    quantiles: np.ndarray, evidence: Evidence, prior: np.ndarray, short: float
) -> tuple[float, np.ndarray, np.ndarray]:
    """For quantiles (member, row, step, GRID), the anchor's first: the leash, the weights, and the mix itself.

    The leash guards against what the held-out periods may not show, so it is let out only for a clear gain. That is
    when other members know something that the anchor has not learned, such as a strong promotion.
    """
    grids, actual = torch.from_numpy(quantiles), torch.from_numpy(np.nan_to_num(evidence.actual))
    choices = []
    for leash, handicap in ((short, 1), (4 * short, 1 + CLEAR_GAIN)):
        held = leashed(grids, grids[0], leash).numpy()
        weights = learn_weights(held, evidence, prior)
        mix = np.tensordot(weights, held, 1)
        loss = (pinball(torch.from_numpy(mix), actual).numpy() * _importance(evidence)).sum()
        choices.append((handicap * loss, leash, weights, mix))
    return min(choices, key=lambda choice: choice[0])[1:]


def _importance(evidence: Evidence) -> np.ndarray:
    """(row, step): what a unit of pinball loss counts. As in `wspl_m5`, but by the root of the volume."""
    change = np.abs(np.diff(evidence.history)).mean(1)
    importance = np.divide(np.sqrt(evidence.history.mean(1)), change, out=np.zeros_like(change), where=change > 0)
    return importance[:, None] * ~np.isnan(evidence.actual)


def learn_weights(quantiles: np.ndarray, evidence: Evidence, prior: np.ndarray) -> np.ndarray:
    """For quantiles (member, row, step, GRID): the mix with the least scaled pinball, shrunk toward the prior."""
    cells = _importance(evidence)
    counted = cells > 0
    if not counted.any():
        return prior
    grids, actual = torch.from_numpy(quantiles[:, counted]), torch.from_numpy(evidence.actual[counted])
    cell_weight = torch.from_numpy(cells[counted])

    def loss(mix: np.ndarray) -> tuple[float, np.ndarray]:
        weights = torch.tensor(mix, dtype=torch.float32, requires_grad=True)
        value = (pinball(torch.tensordot(weights, grids, 1), actual).double() @ cell_weight.double() + 1e-12).log()
        return value.item(), torch.autograd.grad(value, weights)[0].double().numpy()

    adds_to_one = {"type": "eq", "fun": lambda mix: mix.sum() - 1}
    best = minimize(loss, prior, jac=True, bounds=[(0, 1)] * len(prior), constraints=adds_to_one, tol=1e-5).x
    rows = counted.any(1).sum()
    weights = prior + TRUST_IN_WEIGHTS * rows / (rows + HALF_TRUST_ROWS) * (np.nan_to_num(best) - prior)
    weights[weights < SMALLEST_WEIGHT] = 0  # not worth its time in scoring
    return weights / weights.sum()


def normal_scores(grid: np.ndarray, actual: np.ndarray, shape: Shape) -> np.ndarray:
    """Where each actual fell in its forecast, as a standard normal if the forecast is calibrated; NaN if unknown.

    A whole number or a bound covers a range of levels, and gets a random one of them.
    """

    def level(value: np.ndarray) -> np.ndarray:
        left = ((grid <= value[..., None]).sum(-1) - 1).clip(0, len(GRID) - 2)
        low, high = (np.take_along_axis(grid, left[..., None] + side, -1)[..., 0] for side in (0, 1))
        return ndtr(KNOTS[left] + (value - low) / np.maximum(high - low, 1e-12) * np.diff(KNOTS)[left])

    actual = actual.astype(np.float64)
    reach = shape.unit / 2 if shape.coarse else 1e-6 * (shape.unit + actual)
    below = np.where(actual <= 0, 0, level(actual - reach))
    above = np.where(shape.shares & (actual >= 1), 1, level(actual + reach))
    return ndtri(np.clip(below + np.random.default_rng(0).random(actual.shape) * (above - below), 1e-5, 1 - 1e-5))


def without_common_luck(scores: np.ndarray, origin: np.ndarray) -> np.ndarray:
    """Less each period's median. A period that surprised all series alike is over, and catching up has seen it."""
    frame = pd.DataFrame(scores)
    return (frame - frame.groupby(origin).transform("median")).to_numpy()


def learn_calibration(scores: np.ndarray, scale: np.ndarray, horizon: int) -> tuple[np.ndarray, np.ndarray]:
    """Band edges, and for each band, step and level the score below which that share of the actuals fell.

    A band's correction leans on the panel's, and a step's on its band's. Steps past the evidence take the band's.
    """
    edges = np.quantile(scale, np.arange(1, BANDS) / BANDS) if len(scale) else np.ones(BANDS - 1)
    band = np.searchsorted(edges, scale)
    overall = _correction(scores, np.zeros(len(GRID)), HALF_TRUST_CELLS / 10)
    corrections = np.empty((BANDS, horizon, len(GRID)))
    for index in range(BANDS):
        corrections[index] = in_band = _correction(scores[band == index], overall, HALF_TRUST_CELLS)
        for step in range(scores.shape[1]):
            corrections[index, step] = _correction(scores[band == index, step], in_band, 3 * HALF_TRUST_CELLS)
    # A shift of the whole distribution is mostly those periods' luck; its shape is mostly the model's.
    shift = corrections[..., MEDIAN, None]
    trust = len(scores) / (len(scores) + HALF_TRUST_IN_CALIBRATION)
    calibrated = KNOTS + trust * (MOST_TRUST * (corrections - shift) + TRUST_IN_SHIFT * shift)
    return edges, np.maximum.accumulate(calibrated, axis=-1)


def _correction(scores: np.ndarray, fallback: np.ndarray, half_trust: float) -> np.ndarray:
    known = scores[~np.isnan(scores)]
    if not len(known):
        return fallback
    in_tail = len(known) * np.minimum(GRID, 1 - np.array(GRID))  # the cells that bear on each level
    return fallback + in_tail / (in_tail + half_trust) * (np.quantile(known, GRID) - KNOTS - fallback)
