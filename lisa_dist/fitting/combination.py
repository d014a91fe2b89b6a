"""Learns an ensemble's weights and its leash from held-out forecasts."""

from collections.abc import Sequence

import numpy as np
import torch
from scipy.optimize import minimize

from lisa_dist.ensemble.model import leashed
from lisa_dist.features.rolling import CalibrationSet
from lisa_dist.models.quantiles import pinball

# A few origins share their shocks, so even a vast panel leaves doubt about the next ones.
TRUST_IN_WEIGHTS, HALF_TRUST_ROWS = 0.85, 500
SMALLEST_WEIGHT, LET_OUT, CLEAR_GAIN = 0.02, 4, 0.05


def learn_combination(
    quantiles: np.ndarray, evidence: CalibrationSet, before: np.ndarray, leashes: Sequence[float], say: float = 1
) -> tuple[float, np.ndarray, np.ndarray]:
    """For quantiles (member, cell, GRID), the anchor's first: the leash, the weights, and the mix itself.

    The first leash guards against what the held-out periods may not show, so another is taken only for a clear gain.
    That is when other members know something that the anchor has not learned, such as a strong promotion.
    """
    grids, actual = torch.from_numpy(quantiles), torch.from_numpy(evidence.cells)
    choices = []
    for index, leash in enumerate(leashes):
        held = leashed(grids, grids[0], leash).numpy()
        weights = learn_weights(held, evidence, before, say)
        mix = np.tensordot(weights.astype(np.float32), held, 1)
        loss = pinball(torch.from_numpy(mix), actual).numpy() @ _importance(evidence)
        choices.append(((1 + CLEAR_GAIN * bool(index)) * loss, leash, weights, mix))
    return min(choices, key=lambda choice: choice[0])[1:]


def _importance(evidence: CalibrationSet) -> np.ndarray:
    """(cell,): what a unit of pinball loss counts. As in `wspl_m5`, but by the root of the volume."""
    change = np.abs(np.diff(evidence.history)).mean(1)
    importance = np.divide(np.sqrt(evidence.history.mean(1)), change, out=np.zeros_like(change), where=change > 0)
    # Members have seen what followed an earlier origin, which would favour the one that learns most by heart.
    importance *= evidence.origin >= evidence.cutoff
    return (importance / evidence.chance)[np.nonzero(evidence.known)[0]]


def learn_weights(quantiles: np.ndarray, evidence: CalibrationSet, before: np.ndarray, say: float = 1) -> np.ndarray:
    """For quantiles (member, cell, GRID): part of the way from `before` to the mix with the least scaled pinball."""
    cells = _importance(evidence)
    counted = cells > 0
    if not counted.any():
        return before
    grids, actual = torch.from_numpy(quantiles[:, counted]), torch.from_numpy(evidence.cells[counted])
    cell_weight = torch.from_numpy(cells[counted])

    def loss(mix: np.ndarray) -> tuple[float, np.ndarray]:
        weights = torch.tensor(mix, dtype=torch.float32, requires_grad=True)
        value = (pinball(torch.tensordot(weights, grids, 1), actual).double() @ cell_weight.double() + 1e-12).log()
        return value.item(), torch.autograd.grad(value, weights)[0].double().numpy()

    adds_to_one = {"type": "eq", "fun": lambda mix: mix.sum() - 1}
    best = minimize(loss, before, jac=True, bounds=[(0, 1)] * len(before), constraints=adds_to_one, tol=1e-5).x
    rows = len(np.unique(np.nonzero(evidence.known)[0][counted]))
    weights = before + say * TRUST_IN_WEIGHTS * rows / (rows + HALF_TRUST_ROWS) * (np.nan_to_num(best) - before)
    weights[weights < say * SMALLEST_WEIGHT] = 0  # not worth its time in scoring; a warm start takes small steps
    return weights / weights.sum()
