"""Learns what an item's traits say of its level, and how far off that was for launches that it had not seen."""

from dataclasses import dataclass
from itertools import product
from typing import Self

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.special import ndtri

from lisa_dist.data.groups import label_keys
from lisa_dist.launches.analogy import ELSEWHERE, Analogy, Linear, Slope, Traits
from lisa_dist.models.quantiles import GRID

FOLDS, PENALTIES, STAND_INS = 5, (0.03, 0.3, 3, 30), (0.003, 0.3)
ENOUGH_LAUNCHES, BANDS = 5, 3
BORROWED = 10  # what other bands count for, in launches
FEW = 0.3  # the deviation, in logs, that is added where a single example is all there is


@dataclass(frozen=True)
class Examples:
    """Earlier launches, and established series as stand-ins. Season and ramp are taken out."""

    traits: Traits
    article: np.ndarray
    real: np.ndarray  # whether it is a launch
    weight: np.ndarray
    level: np.ndarray
    years: np.ndarray  # over which the level was measured
    cells: np.ndarray  # (example, age), NaN where unknown

    def take(self, rows: np.ndarray) -> Self:
        arrays = {name: part[rows] for name, part in vars(self).items() if name != "traits"}
        return type(self)(self.traits.take(rows), **arrays)


def learn_analogy(examples: Examples, unit: float, relative: bool) -> Analogy | None:
    """With `relative`, from the examples whose article sold elsewhere, and as a multiple of that."""
    if relative:
        examples = examples.take(~np.isnan(examples.traits.numbers[ELSEWHERE]))
    if not (examples.level > 0).any():
        return None
    traits, real = examples.traits, examples.real
    offset = traits.numbers[ELSEWHERE] if relative else 0
    if not relative:
        traits = Traits(traits.labels, {name: values for name, values in traits.numbers.items() if name != ELSEWHERE})
    floor = 0.1 * min(unit, np.median(examples.level[examples.level > 0]))
    target = np.log(examples.level + floor) - offset
    weight = examples.weight * np.minimum(examples.years, 1) ** 0.5
    weight = weight / weight.max()
    # Stand-ins say how launches fare only until there are enough of those.
    judged = weight * np.where(real, 1, max(ENOUGH_LAUNCHES - real.sum(), 0) / max((~real).sum(), 1))
    ridge = _Ridge(traits, real, label_keys([examples.article], len(real)) % FOLDS)

    level, unseen = ridge.best(target, [weight * np.where(real, 1, share) for share in STAND_INS], judged)
    unrest, expected_unrest = ridge.best(np.abs(target - unseen), [judged], judged)
    shares = np.arange(1, BANDS) / BANDS
    edges = _quantiles(expected_unrest, judged, shares)
    ratios = examples.cells / np.exp(unseen + offset)[:, None]
    band = np.searchsorted(edges, expected_unrest)
    worth = judged.sum() ** 2 / np.square(judged).sum()
    tables = [_by_age(ratios, judged * np.where(band == b, 1, min(1, BORROWED / worth))) for b in range(BANDS)]
    return Analogy(
        level=level,
        relative=relative,
        unrest=unrest,
        edges=edges.tolist(),
        ratios=_widened(np.array(tables), FEW / np.sqrt(min(worth, len(set(examples.article))))).round(5).tolist(),
        lasting=_lasting(ratios[judged > 0]),
    )


class _Ridge:
    """On labels and numbers. Stand-ins have an intercept of their own, and errors come from unseen articles."""

    def __init__(self, traits: Traits, real: np.ndarray, fold: np.ndarray) -> None:
        self.fold, self.lines, self.labels = fold, {}, {}
        columns = [np.ones(len(real)), (~real & real.any()).astype(float)]
        for name, values in traits.numbers.items():
            if len(known := values[~np.isnan(values)]) and known.std() > 1e-6:
                self.lines[name] = (known.mean(), known.std(), known.min(), known.max())
                columns.append(np.nan_to_num(values - known.mean()) / known.std())
        blocks = [sparse.csr_array(np.stack(columns, 1))]
        for name, labels in traits.labels.items():
            codes, self.labels[name] = pd.factorize(labels, sort=True)
            blocks.append(sparse.csr_array((np.ones(len(codes)), (np.arange(len(codes)), codes))))
        self.design = sparse.hstack(blocks, format="csr")

    def _solve(self, target: np.ndarray, weight: np.ndarray, penalty: float) -> np.ndarray:
        ridge = np.full(self.design.shape[1], penalty, float)
        ridge[:2] = 1e-9, 1e-4
        weighted = self.design.T * weight
        normal = (weighted @ self.design + sparse.diags_array(ridge)).tocsc()
        # It is positive definite, so it needs no pivots. With the rarest labels first, its factors stay sparse.
        order = np.diff(normal.indptr).argsort(kind="stable")
        factors = splu(normal[order][:, order], "NATURAL", 0, options={"SymmetricMode": True})
        return factors.solve((weighted @ target)[order])[order.argsort()]

    def _unseen(self, target: np.ndarray, weight: np.ndarray, penalty: float) -> np.ndarray:
        result = np.zeros(len(target))
        for fold in np.unique(self.fold):
            others = weight * (self.fold != fold)
            fitted = self.design @ self._solve(target, others if others.any() else weight, penalty)
            result = np.where(self.fold == fold, fitted, result)
        return result

    def best(self, target: np.ndarray, weights: list[np.ndarray], judged: np.ndarray) -> tuple[Linear, np.ndarray]:
        """The fit whose weights and penalty did best on unseen articles, and what it said of those."""
        trials = [(self._unseen(target, *choice), choice) for choice in product(weights, PENALTIES)]
        unseen, choice = min(trials, key=lambda trial: judged @ np.square(target - trial[0]))
        solution = iter(self._solve(target, *choice).tolist())
        intercept, _ = next(solution), next(solution)
        slopes = {
            name: Slope(slope=next(solution) / deviation, centre=centre, low=low, high=high)
            for name, (centre, deviation, low, high) in self.lines.items()
        }
        effects = {name: {label: round(next(solution), 4) for label in labels} for name, labels in self.labels.items()}
        return Linear(intercept=intercept, slopes=slopes, effects=effects), unseen


def _quantiles(values: np.ndarray, weight: np.ndarray, levels: np.ndarray) -> np.ndarray:
    order = np.argsort(values[weight > 0], kind="stable")
    values, weight = values[weight > 0][order], weight[weight > 0][order]
    return np.interp(levels, (np.cumsum(weight) - weight / 2) / weight.sum(), values)


def _by_age(ratios: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """(age, GRID). Neighbouring ages lend their values, but little to the first, which may be part of a period."""
    place = np.arange(ratios.shape[1]) + np.sign(np.arange(ratios.shape[1])) * 3.0
    weights = weight[:, None] * ~np.isnan(ratios)
    values = np.nan_to_num(ratios).ravel()
    if not weights.any():
        return np.ones((len(place), len(GRID)))
    return np.array([_quantiles(values, (weights * 0.4 ** np.abs(place - at)).ravel(), np.array(GRID)) for at in place])


def _widened(grid: np.ndarray, deviation: float) -> np.ndarray:
    median = grid[..., [GRID.index(0.5)]]
    more = median * np.expm1(deviation * ndtri(GRID))
    return (median + np.sign(ndtri(GRID)) * np.hypot(grid - median, more)).clip(min=0)


def _lasting(ratios: np.ndarray) -> float:
    """The mean correlation between one launch's ages, by ranks. A launch that begins well mostly stays so."""
    correlations = pd.DataFrame(ratios).corr("spearman", min_periods=ENOUGH_LAUNCHES).to_numpy()
    measured = correlations[np.triu_indices_from(correlations, 1)]
    return float(np.clip(np.nanmean([*measured, 0.7]), 0, 0.98))
