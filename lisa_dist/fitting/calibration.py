"""Learns at which normal score each level is read off the combination, for each band and step."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
import torch

from lisa_dist.copula.residuals import KNOTS, normal_scores
from lisa_dist.ensemble.model import BANDS, SOLD, VOLUMES, band_of
from lisa_dist.features.rolling import CalibrationSet
from lisa_dist.models.base import Shape
from lisa_dist.models.quantiles import GRID, MEDIAN, at_scores, from_grid

EDGES = (0.3, 0.6, 0.87)  # shares of the sample, whose upper bands hold few of the series and much of the demand
STRETCHES = 6  # of steps, each longer than the last
# A few origins share their shocks, so even a vast panel leaves doubt about the next ones.
TRUST_IN_SPREAD, PRIORS_SAY, MOST_DRIFT = 0.7, 0.2, 0.25
MOST_LUCK = 10
UNSEEN_LUCK = 0.03  # a share of variance too small to move quartiles
HALF_TRUST_CELLS, HALF_TRUST_ROWS = 100, 500
USUAL_SHIFT, FURTHEST_SHIFT = 0.15, 1.0  # of a band, in normal scores


def band_edges(evidence: CalibrationSet) -> np.ndarray:
    """Of the volume bands, in which series that are young or have not sold take no room."""
    scale = evidence.scale[band_of(evidence.scale, evidence.seen, np.empty(0)) == 0]
    return np.quantile(scale, EDGES) if len(scale) else np.ones(VOLUMES - 1)


@dataclass(frozen=True)
class Surprises:
    """The normal scores of a replay's actuals, (row, step)."""

    evidence: CalibrationSet
    whole: np.ndarray
    own: np.ndarray  # less each period's median, which is luck that all series shared

    @classmethod
    def of(cls, grid: np.ndarray, evidence: CalibrationSet, shape: Shape) -> Self:
        """From forecasts, (cell, GRID)."""
        scores = evidence.by_step(normal_scores(grid, evidence.cells, shape))
        selling = pd.DataFrame(np.where(evidence.scale[:, None] > SOLD, scores, np.nan))
        return cls(evidence, scores, scores - selling.groupby(evidence.origin).transform("median").fillna(0).to_numpy())

    @property
    def luck(self) -> float:
        """How many times wider the shared luck makes them. By quartiles, so that one upheaval counts for little."""
        if not (known := self.evidence.known).any():
            return 1
        whole, own = (np.ptp(np.percentile(scores[known], [25, 75])) for scores in (self.whole, self.own))
        return whole / own if own > 0 else np.inf


def usual_luck(held_out: Surprises, past: Surprises) -> float:
    """A season is too short to show it, but may show that the model foresees what the prior took for luck."""
    return max(1, min(past.luck, np.sqrt(past.luck * held_out.luck)))


def spread_corrections(surprises: Surprises, luck: float, edges: np.ndarray) -> np.ndarray:
    """How much further from the median each level should lie, if these unseen periods had had the usual `luck`.

    The result is (band, step, GRID). A stretch of steps leans on its band, and a band on the panel.
    """
    evidence, stretch = surprises.evidence, _stretches(surprises.own.shape[1])
    corrections = np.zeros((BANDS, len(stretch), len(GRID)))
    if max(luck, surprises.luck) > MOST_LUCK:  # the series are as one, and what is left of each says nothing
        return corrections
    scores, band = luck * surprises.own, band_of(evidence.scale, evidence.seen, edges)
    weight = np.broadcast_to((evidence.scale / evidence.chance)[:, None], scores.shape)
    overall = _correction(scores, weight, np.zeros(len(GRID)), HALF_TRUST_CELLS / 10)
    for index in range(BANDS):
        own, counts = scores[band == index], weight[band == index]
        half_trust = HALF_TRUST_CELLS * np.sqrt(1 + np.isfinite(own).sum() / max(len(own), 1))  # a row's steps agree
        in_band = _correction(own, counts, overall, half_trust / 3)
        for steps in stretch == np.unique(stretch)[:, None]:
            corrections[index, steps] = _correction(own[:, steps], counts[:, steps], in_band, half_trust)
    rows = evidence.known.any(1).sum()
    return centred(corrections) * rows / (rows + HALF_TRUST_ROWS)


def widened(held_out: np.ndarray, priors: np.ndarray | None, shared: np.ndarray) -> np.ndarray:
    """Scores, from the ensemble's and the prior's `spread_corrections`, and the variance that all series share.

    The corrections have allowed for most of what is shared at the first step. Its growth, by step, is the drift.
    """
    corrections = held_out if priors is None else held_out + PRIORS_SAY * (priors - held_out)
    drift = (shared - max(shared[0] - UNSEEN_LUCK, 0)).clip(max=MOST_DRIFT)
    scores = (KNOTS + TRUST_IN_SPREAD * corrections) * np.sqrt(1 + drift)[:, None]
    return centred(np.maximum.accumulate(scores, axis=-1))


def unbiased(
    scores: np.ndarray, grid: np.ndarray, evidence: CalibrationSet, edges: np.ndarray, shape: Shape
) -> np.ndarray:
    """The scores, shifted so that each band's means add up to its demand, as far as series and periods agree on that.

    `grid` is the finished model's, over several seasons. So what catching up has mended is not mended again, and
    one season's luck counts for little.
    """
    row, step = np.nonzero(evidence.known)
    band, stretch = band_of(evidence.scale, evidence.seen, edges)[row], _stretches(scores.shape[1])
    period = np.unique(evidence.origin[row] + step, return_inverse=True)[1]
    at_cells = torch.from_numpy(scores).float()[band, step]
    low, mean, high = (
        from_grid(at_scores(torch.from_numpy(grid), at_cells + shift), [0.5], shape).mean.double().numpy()
        for shift in (-0.25, 0, 0.25)
    )
    error, slope = np.stack([evidence.cells - mean, (high - low) / 0.5]) / evidence.chance[row]

    def shift_of(cells: np.ndarray, fallback: float, usual: float) -> float:
        if not (total := slope[cells].sum()) > 0:
            return fallback
        shift = error[cells].sum() / total
        left = error[cells] - shift * slope[cells]
        # A few series or periods leave too little over to show the doubt, so the usual noise is a floor.
        doubt = max(np.square(np.bincount(by[cells], left)).sum() for by in (row, period))
        doubt = max(doubt, np.square(slope[cells]).sum()) / total**2
        return fallback + usual**2 / (usual**2 + doubt) * (shift - fallback)

    shifts = np.zeros(scores.shape[:2])
    for index in range(BANDS):
        in_band = shift_of(band == index, 0, USUAL_SHIFT)
        for part in np.unique(stretch):
            cells = (band == index) & (stretch[step] == part)
            shifts[index, stretch == part] = shift_of(cells, in_band, USUAL_SHIFT / 2)
    return scores + shifts.clip(-FURTHEST_SHIFT, FURTHEST_SHIFT)[..., None]


def centred(scores: np.ndarray) -> np.ndarray:
    return scores - scores[..., MEDIAN, None]


def _stretches(horizon: int) -> np.ndarray:
    starts = np.geomspace(1, horizon + 1, STRETCHES + 1)[1:-1].round().clip(min=2)
    return np.searchsorted(starts, np.arange(1, horizon + 1), side="right")


def _correction(scores: np.ndarray, weight: np.ndarray, fallback: np.ndarray, half_trust: float) -> np.ndarray:
    known = ~np.isnan(scores)
    if not known.any():
        return fallback
    order = scores[known].argsort()
    scores, weight = scores[known][order], weight[known][order].astype(np.float64)
    found = np.interp(GRID, (weight.cumsum() - weight / 2) / weight.sum(), scores)
    in_tail = weight.sum() ** 2 / np.square(weight).sum() * np.minimum(GRID, 1 - np.array(GRID))  # that bear on it
    return fallback + in_tail / (in_tail + half_trust) * (found - KNOTS - fallback)
