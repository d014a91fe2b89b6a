"""Quantiles of (item, any) values, at (..., item) shares."""

import numpy as np

NEIGHBOURS = 0.2 * np.linspace(-1, 1, 9)  # as shares of the nearer tail
TAIL, RESOLVED = 0.02, 4  # the share of the values that shows how the tail falls, and the fewest to read a quantile by


def order_statistics(values: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """The least value that each share does not exceed."""
    return _at(np.sort(values, axis=1), shares)


def quantiles(values: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """The same, but resting on more than one path.

    It is the mean of its neighbours, unless those lie on either side of a step. Beyond the last few values, the tail
    goes on as an exponential one with the mean excess of the largest.
    """
    ranked, count = np.sort(values, axis=1), values.shape[1]
    inside = np.minimum(shares, max(1 - RESOLVED / count, 1 - TAIL))
    near = _at(ranked, inside + np.multiply.outer(NEIGHBOURS, np.minimum(inside, 1 - inside))).astype(np.float64)
    is_step = 2 * np.diff(near, axis=0).max(0) >= near[-1] - near[0]
    found = np.where(is_step, near[len(near) // 2], near.mean(0))
    top = ranked[:, -max(int(TAIL * count), RESOLVED) - 1 :]
    found += (top - top[:, :1]).sum(1) / max(top.shape[1] - 1, 1) * np.log((1 - inside) / (1 - shares))
    return np.where((near % 1 == 0).all(0), np.rint(found), found)


def _at(ranked: np.ndarray, shares: np.ndarray) -> np.ndarray:
    rank = np.ceil(shares * ranked.shape[1] - 1e-6).astype(np.intp).clip(1, ranked.shape[1]) - 1
    return ranked[np.arange(len(ranked)), rank]
