"""Paths for integrating over the copula, where `paths` draws from it.

An order is a small gap between two large numbers, so drawn paths would make a third of it noise. These are Sobol'
points along the principal components of the demand that it covers (Acworth, Broadie and Glasserman, 1998). They owe
nothing to the seed or the origin: what little they are off by is the same next month, and moves no order then.
"""

from functools import lru_cache

import numpy as np
import torch
from scipy.special import ndtr, ndtri

from lisa_dist.arrays import sorting_order
from lisa_dist.copula.model import Copula
from lisa_dist.data.groups import keys_of
from lisa_dist.data.shard import Shard
from lisa_dist.models.draws import keyed_draws
from lisa_dist.models.quantiles import strata

POINTS = 1024
COARSE, FINE = 8, 16  # so many points share a level, but for so many of the highest
LEVELS = strata(POINTS // COARSE)[: -FINE // COARSE] + strata(POINTS)[-FINE:]
_RANKS = np.arange(POINTS)
_LEVEL_OF_RANK = np.where(_RANKS < POINTS - FINE, _RANKS // COARSE, _RANKS - POINTS + len(LEVELS))
_SCORES = ndtri((_RANKS + 0.5) / POINTS).astype(np.float32)
WIDEST, NOTCHES = 4, 2048  # of normal scores, in the table that gives their levels
_PER_SCORE = NOTCHES / 2 / WIDEST
_LEVEL_OF_NOTCH = _LEVEL_OF_RANK[(POINTS * ndtr(WIDEST * ((np.arange(NOTCHES) + 0.5) * 2 / NOTCHES - 1))).astype(int)]


class Quadrature:
    def __init__(self, copula: Copula, horizon: int, shard: Shard, lasting: np.ndarray) -> None:
        """`horizon` is the model's own, and `lasting` is as in `dependent_paths`."""
        self.ids, self.lasting = shard.ids, lasting
        self.over_time = copula.lasting, copula.fading, copula.drift / horizon
        everyone, drift = np.arange(len(shard.ids)), copula.drift / (2 + copula.drift)  # its share at the middle step
        self.factors = [(own.share * (1 - drift), keys_of(shard, everyone, own.columns)) for own in copula.factors]
        self.factors += [(drift, 0 * everyone)] * bool(drift)

    def apart(self, quantiles: np.ndarray, rows: np.ndarray, covered: int) -> np.ndarray:
        """(series, step, POINTS) from (series, step, LEVELS), for series that are not summed."""
        steps, lasting = quantiles.shape[1], self.lasting[rows]

        def paths(chosen: slice | np.ndarray, share: float) -> np.ndarray:
            levels = _LEVEL_OF_RANK[_ranks(*self.over_time, float(share), steps, covered)]
            return quantiles[chosen].reshape(-1, steps * len(LEVELS)).take(levels + _offsets(steps), 1)

        found = paths(slice(None), 0)
        for share in np.unique(lasting[lasting > 0]):
            found[lasting == share] = paths(lasting == share, share)
        return found

    def together(self, quantiles: np.ndarray, rows: np.ndarray, covered: int) -> np.ndarray:
        """For series that are. Each series and each factor has the points in an order of its own (Owen, 1998).

        In memory a point's steps lie together, so that reordering moves them as one.
        """
        steps, offsets = quantiles.shape[1], np.tile(_offsets(quantiles.shape[1]).T, (POINTS, 1))
        points = np.ascontiguousarray(_SCORES[_ranks(*self.over_time, 0.0, steps, covered)].T) * _PER_SCORE
        streams, terms = [(1 - sum(share for share, _ in self.factors), self.ids), *self.factors], []
        for stream, (share, keys) in enumerate(streams):
            distinct, group = np.unique(keys[rows], return_inverse=True)
            terms.append((points * np.float32(share**0.5), _orders(distinct, stream)[group]))
        paths = np.empty((len(rows), POINTS, steps), np.float32)
        for index, (row, table) in enumerate(zip(rows, quantiles, strict=True)):
            scores, *others = (scaled.take(orders[index], 0) for scaled, orders in terms)
            for other in others:
                scores += other
            if lasting := float(self.lasting[row]):
                level = _SCORES[_orders(self.ids[[row]], len(streams))].T * _PER_SCORE
                scores = (1 - lasting) ** 0.5 * scores + lasting**0.5 * level
            scores += NOTCHES / 2
            levels = _LEVEL_OF_NOTCH.take(scores.astype(np.intp), mode="clip")
            levels += offsets
            table.take(levels, out=paths[index], mode="clip")
        return paths.transpose(0, 2, 1)


def _offsets(steps: int) -> np.ndarray:
    return len(LEVELS) * np.arange(steps)[:, None]


def _orders(keys: np.ndarray, stream: int) -> np.ndarray:
    return sorting_order(keyed_draws(keys, stream, 0).split(POINTS).uniform().numpy())


@lru_cache(64)
def _ranks(lasting: float, fading: float, drift: float, launch: float, steps: int, covered: int) -> np.ndarray:
    """(step, point). The first so many steps are the `covered` ones."""
    step = np.arange(steps)
    covariance = (1 - launch) * (lasting + (1 - lasting) * fading ** np.abs(step[:, None] - step)) + launch
    factor = np.linalg.cholesky(covariance + drift * (np.minimum(step[:, None], step) + 1) + 1e-9 * np.eye(steps))
    # Sobol's first coordinates are the evenest, so they go to the largest principal components of the covered steps.
    turn = np.eye(steps)
    turn[:covered, :covered] = np.linalg.svd(factor[:covered, :covered] + 1e-4 * np.tri(covered))[2].T
    turn *= np.where(turn[0] < 0, -1, 1)  # their signs would depend on the library
    points = torch.quasirandom.SobolEngine(steps, scramble=True, seed=0).draw(POINTS, dtype=torch.float64).numpy()
    return (factor @ turn @ ndtri(points.clip(1e-9, 1 - 1e-9)).T).argsort(1).argsort(1).astype(np.int16)
