"""Whether one forecast's gain over another is more than chance.

Neither cells nor vintages are independent evidence. One decision stands in many cells of several vintages, and all
cells of a period share its shocks, which also outlast it. So a paired test must pass twice: by decision, and by time.
"""

import numpy as np
import pandas as pd
from scipy.special import ndtr, stdtr

LEVEL = 0.05
FEWEST = 6  # clusters, and stretches of time: fewer that all agree do so by chance more often than LEVEL
MOST_ENUMERATED = 14


def verdict(gains: pd.DataFrame, good: str, bad: str) -> str:
    """The rows have `cluster`, `period`, `gain` and `swing`.

    `swing` is the standard deviation that an uncertain deal's own coin gives the gain. A run of deals that all fell
    through has no spread to show it.
    """
    gains = gains[gains["gain"] != 0]
    clusters, periods = gains.groupby("cluster")[["gain", "swing"]].sum(), gains.groupby("period")["gain"].sum()
    if min(len(clusters), len(periods)) < FEWEST:
        return "too few"
    stretches = np.array([stretch.sum() for stretch in np.array_split(periods.to_numpy(), FEWEST)])
    by_coins = _normal_tails(periods.sum(), clusters["swing"].to_numpy())
    if max(_sign_flips(clusters["gain"].to_numpy()), _t_test(stretches), by_coins) > LEVEL:
        return "unclear"
    return good if periods.sum() > 0 else bad


def _sign_flips(sums: np.ndarray) -> float:
    """The randomisation test: how often a total as large would come about if each sum's sign were a coin's."""
    if len(sums) > MOST_ENUMERATED:
        return _normal_tails(sums.sum(), sums)
    signs = 1 - 2 * (np.arange(2 ** len(sums))[:, None] >> np.arange(len(sums)) & 1)
    return float(np.mean(np.abs(signs @ sums) >= abs(sums.sum()) * (1 - 1e-9)))


def _t_test(sums: np.ndarray) -> float:
    """Of batch means. Flipping so few signs would let one level stretch outweigh five clear ones."""
    error = sums.std(ddof=1) / np.sqrt(len(sums))
    return float(2 * stdtr(len(sums) - 1, -abs(sums.mean()) / error)) if error else 0.0


def _normal_tails(total: float, deviations: np.ndarray) -> float:
    deviation = float(np.linalg.norm(deviations))
    return float(2 * ndtr(-abs(total) / deviation)) if deviation else 0.0
