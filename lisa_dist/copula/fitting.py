"""Measures how errors move together, over time and between series: the correlations of their hidden normal scores."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import combinations
from typing import Self

import numpy as np
import pandas as pd
from scipy.optimize import least_squares, nnls

from lisa_dist.copula.model import Copula, Factor
from lisa_dist.copula.residuals import POWERS, Residuals
from lisa_dist.features.rolling import CalibrationSet
from lisa_dist.models.base import Shape
from lisa_dist.models.tensors import group_sums

PAIRED_COLUMNS, SMALLEST_SHARE, MOST_SHARED = 7, 0.001, 0.95
BROAD, MOST_PRESUMED = 0.02, 0.015  # the share of all pairs that makes a grouping broad; a share of variance
EXPONENTS = np.arange(1, POWERS + 1)


@dataclass(frozen=True)
class Errors:
    """Large series count more, since they make up the totals."""

    terms: np.ndarray  # (row, step, 1 + POWERS): the residuals and their loadings, weighted, and zero where unknown
    origin: np.ndarray
    labels: dict[str, np.ndarray]

    @classmethod
    def of(cls, grid: np.ndarray, outcomes: CalibrationSet, shape: Shape, past: bool = False) -> Self:
        """From forecasts, (cell, GRID). A bias that all series share stays in: a total has to allow for it.

        But over the `past`, the bias that holds at every origin is taken out, since training or calibration mends that.
        """
        found = Residuals.of(grid, outcomes.cells, shape)
        terms = np.nan_to_num(outcomes.by_step(np.column_stack([found.values, found.loadings]))).astype(np.float64)
        weight = np.sqrt((outcomes.scale - 1).clip(min=0)) / outcomes.chance
        terms *= weight[:, None, None]
        if past:
            terms[..., 0] -= terms[..., 1] * _ratio(*terms[..., :2].sum(0).T)
        variance = _ratio(np.square(terms[..., 0]).sum(), weight @ terms[..., 1].sum(1))
        terms[..., 0] /= np.sqrt(variance) or 1
        return cls(terms, outcomes.origin, outcomes.labels)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """Rows of different parts are never paired."""
        origins = [part.origin * len(parts) + index for index, part in enumerate(parts)]
        labels = {name: np.concatenate([part.labels[name] for part in parts]) for name in parts[0].labels}
        return cls(np.concatenate([part.terms for part in parts]), np.concatenate(origins), labels)


def fit_copula(errors: Errors, rollups: Sequence[Sequence[str]]) -> Copula:
    if not errors.terms.any():
        return Copula()
    columns = list(errors.labels)
    groupings = [
        [],
        *([name] for name in columns),
        *map(list, rollups),
        *map(list, combinations(columns[:PAIRED_COLUMNS], 2)),
    ]
    factors, (lasting, fading) = _between_series(errors, groupings), _over_time(errors.terms)
    return Copula(factors=factors, lasting=lasting, fading=fading)


def _ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    return np.divide(above, below, out=np.zeros(np.shape(above)), where=below > 0)


def _over_time(terms: np.ndarray) -> tuple[float, float]:
    by_term = terms.transpose(2, 1, 0)
    pairs = by_term @ by_term.swapaxes(1, 2)
    lags = np.arange(1, terms.shape[1])
    sums = np.array([pairs.trace(lag, 1, 2) for lag in lags]).reshape(-1, 1 + POWERS)
    if not (usable := sums[:, 1] > 0).any():
        return 0, 0
    lags, sums = lags[usable], sums[usable]
    lasting, fading = (axis.reshape(-1, 1) for axis in np.mgrid[0:0.98:0.02, 0:0.98:0.02])
    expected = ((lasting + (1 - lasting) * fading**lags)[..., None] ** EXPONENTS * sums[:, 1:]).sum(2)
    best = (np.square(expected - sums[:, 0]) / sums[:, 1]).sum(1).argmin()
    return float(lasting[best, 0]), float(fading[best, 0])


def _pair_sums(terms: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """For each row's group: the sums, (step, term), of the products of two different rows of one group."""

    def squares(rows: np.ndarray) -> np.ndarray:
        return np.einsum("rst,rst->st", rows, rows)

    own = squares(terms)
    return lambda group: squares(group_sums(terms, group, group.max() + 1)) - own


def _between_series(errors: Errors, groupings: list[list[str]]) -> list[Factor]:
    """Explains the product of two series' residuals by the groupings that they share, over all pairs."""
    codes = pd.DataFrame(
        {name: pd.factorize(labels)[0] for name, labels in errors.labels.items()}, range(len(errors.origin))
    )
    within = _pair_sums(errors.terms)

    @cache
    def pair_sums(columns: frozenset[str]) -> np.ndarray:
        group = codes.groupby([errors.origin, *(codes[name] for name in sorted(columns))]).ngroup().to_numpy().copy()
        return within(group).sum(0)

    distinct: dict[float, list[str]] = {}  # groupings that make the same pairs are one; the simplest stays
    for columns in groupings:
        if (pairs := pair_sums(frozenset(columns))[1]) > 1e-6 * np.square(errors.terms[..., 1]).sum():
            distinct.setdefault(float(f"{pairs:.9g}"), columns)
    if not (kept := list(distinct.values())):
        return []
    shared = np.array([[pair_sums(frozenset([*a, *b])) for b in kept] for a in kept])
    products, size = shared.diagonal()[:2]
    shares = _shares(shared[..., 1:] / size[:, None, None], products / size)
    if not kept[0]:
        # A shock to all series is seen once in each period, and those may have been calm.
        # Broad groups, such as stores, show many such shocks, and the whole is presumed as restless as they are.
        shares[0] = max(shares[0], min(shares[1:][size[1:] > BROAD * size[0]].sum(), MOST_PRESUMED))
    shares *= min(1, MOST_SHARED / max(shares.sum(), 1e-12))
    return [
        Factor(columns=columns, share=share)
        for columns, share in zip(kept, shares, strict=True)
        if share > SMALLEST_SHARE
    ]


def _shares(overlap: np.ndarray, products: np.ndarray) -> np.ndarray:
    """`overlap` is (grouping, grouping, power): the loadings' products over the pairs that share both."""
    implied = np.isclose(overlap[..., 0], 1).astype(float)  # the groupings that all of a grouping's pairs share too

    def misfit(shares: np.ndarray) -> np.ndarray:
        # Each power of the correlation is split between the groupings as the correlation itself is.
        parts = np.linalg.lstsq(implied, (implied @ shares)[:, None] ** EXPONENTS, rcond=None)[0]
        return (overlap * parts).sum((1, 2)) - products

    start = nnls(overlap[..., 0], products)[0].clip(1e-4, 0.5)
    return least_squares(misfit, start, bounds=(0, 1)).x
