"""Lead times as distributions, from counts of order lines."""

import numpy as np

BORROWED_LINES = 3  # every group counts as if it also had so many lines that went like all the others


def measured(arrived: np.ndarray, waiting: np.ndarray) -> np.ndarray:
    """(group, periods) from the lines that took so many periods, and those that are still open after so many.

    The first row is of all lines. Leaving out the open ones would favour the quick, so this is Kaplan and Meier's
    estimate. What never arrived goes to the last column.
    """
    at_risk = (arrived + waiting)[:, ::-1].cumsum(1)[:, ::-1].astype(np.float64)
    usual = _shares(arrived[:1], at_risk[:1])
    still_out = usual[:, ::-1].cumsum(1)[:, ::-1]
    return _shares(arrived + BORROWED_LINES * usual, at_risk + BORROWED_LINES * still_out)


def _shares(arrived: np.ndarray, at_risk: np.ndarray) -> np.ndarray:
    chance = np.divide(arrived, at_risk, out=np.ones_like(at_risk), where=at_risk > 0)
    chance[:, -1] = 1
    return chance * np.concatenate([np.ones_like(chance[:, :1]), (1 - chance[:, :-1]).cumprod(1)], 1)


def within(shares: np.ndarray, longest: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """With all that is longer counted as each row's `longest`, and how much that was."""
    longer = np.arange(shares.shape[1]) > longest[:, None]
    kept, cut = shares * ~longer, (shares * longer).sum(1)
    kept[np.arange(len(kept)), longest.clip(0, shares.shape[1] - 1)] += cut
    return kept, cut
