"""Measures how held-out errors move together, over time and between series."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
import pandas as pd
from scipy.optimize import nnls

from lisa_dist.features.groups import label_keys
from lisa_dist.models.dependence import Dependence, Factor
from lisa_dist.training.holdout import Evidence

PAIRED_COLUMNS, SMALLEST_SHARE, MOST_SHARED = 7, 0.001, 0.95
BROAD, MOST_PRESUMED = 0.02, 0.015  # the share of all pairs that makes a grouping broad; a share of variance


def learn_dependence(scores: np.ndarray, evidence: Evidence, rollups: Sequence[Sequence[str]]) -> Dependence:
    """From normal scores, (row, step). Large series count more, since they make up the totals."""
    weight = np.sqrt((evidence.scale - 1).clip(min=0))[:, None] * ~np.isnan(scores)
    if not weight.any():
        return Dependence()
    scores = np.nan_to_num(scores)
    # Not centred: a bias that all series share is exactly what a total has to allow for.
    scores = scores / np.sqrt(np.average(scores**2, weights=weight**2) + 1e-12)
    lasting, fading = _over_time(scores, weight)
    columns = list(evidence.labels)
    groupings = [
        [],
        *([name] for name in columns),
        *map(list, rollups),
        *map(list, combinations(columns[:PAIRED_COLUMNS], 2)),
    ]
    return Dependence(factors=_between_series(scores, weight, evidence, groupings), lasting=lasting, fading=fading)


def _over_time(scores: np.ndarray, weight: np.ndarray) -> tuple[float, float]:
    lags = np.arange(1, scores.shape[1])
    pairs = np.array([(weight[:, lag:] * weight[:, :-lag]).sum() for lag in lags])
    if not pairs.any():
        return 0, 0
    weighted = scores * weight
    measured = np.array([(weighted[:, lag:] * weighted[:, :-lag]).sum() for lag in lags]) / pairs.clip(min=1e-12)
    lasting, fading = (axis.reshape(-1, 1) for axis in np.mgrid[0:0.98:0.02, 0:0.98:0.02])
    best = (np.square(lasting + (1 - lasting) * fading**lags - measured) @ pairs).argmin()
    return float(lasting[best, 0]), float(fading[best, 0])


def _between_series(
    scores: np.ndarray, weight: np.ndarray, evidence: Evidence, groupings: list[list[str]]
) -> list[Factor]:
    """Regresses the product of two series' scores on which groupings they share, over all pairs."""

    def pair_sum(values: np.ndarray, columns: Sequence[str]) -> float:
        """Of values[i] * values[j], over the steps and all i != j at one origin that agree in the columns."""
        keys = label_keys([evidence.labels[name] for name in columns], len(values))
        sums = pd.DataFrame(values).groupby([keys, evidence.origin]).sum().to_numpy()
        return float(np.square(sums).sum() - np.square(values).sum())

    weight = weight.astype(np.float64)
    distinct: dict[float, list[str]] = {}  # groupings that make the same pairs are one; the simplest stays
    for columns in groupings:
        if (pairs := pair_sum(weight, columns)) > 1e-6 * np.square(weight).sum():
            distinct.setdefault(float(f"{pairs:.9g}"), columns)
    if not (kept := list(distinct.values())):
        return []
    shared = np.array([[pair_sum(weight, sorted({*a, *b})) for b in kept] for a in kept])
    products = np.array([pair_sum(weight * scores, columns) for columns in kept])
    size = shared.diagonal()
    shares = nnls(shared / size[:, None], products / size)[0]
    if not kept[0]:
        # A shock to all series is seen about once in the held-out periods, and that once may have been calm.
        # Broad groups, such as stores, show many such shocks, and the whole is presumed as restless as they are.
        shares[0] = max(shares[0], min(shares[1:][size[1:] > BROAD * size[0]].sum(), MOST_PRESUMED))
    shares *= min(1, MOST_SHARED / max(shares.sum(), 1e-12))
    return [
        Factor(columns=columns, share=share)
        for columns, share in zip(kept, shares, strict=True)
        if share > SMALLEST_SHARE
    ]
