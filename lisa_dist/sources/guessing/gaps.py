"""What a period without a row means, in a table that has one row for each item and period."""

from collections.abc import Sequence

import numpy as np

from lisa_dist.sources.guessing.guess import Guess, Guesses
from lisa_dist.sources.guessing.sample import Sampled, combined
from lisa_dist.sources.guessing.time import OFFSET

SMALL = 3  # beside sales of so few units, a period without any is nothing odd


def guess_absent(target: Sampled, keys: Sequence[Sampled], days: np.ndarray, freq: str, share: float) -> Guesses:
    """Nothing if no series skips a period, or if only a `share` of the rows was seen."""
    if share < 1:
        return {}
    rows = np.flatnonzero(days >= 0)
    series, period = combined(np.zeros_like(days), *(key.codes for key in keys))[rows], _periods(days[rows], freq)
    order = np.lexsort([period, series])
    series, period, values = series[order], period[order], target.numbers[rows][order]
    goes_on = np.append(np.diff(series) == 0, False)
    skipped = (np.where(goes_on, np.roll(period, -1), period.max() + 1) - period - 1).clip(min=0)
    if not skipped.any():
        return {}
    gaps, zeros = f"{skipped.sum():,} periods have no row", (values == 0).sum()
    if zeros > skipped[goes_on].sum() > 0:
        return {"absent": Guess("unknown", f"{gaps}, though zeros have one; if nothing sold then, write zero", True)}
    if not zeros and (values[skipped > 0] <= SMALL).mean() > 0.5:
        return {"absent": Guess("zero", f"{gaps}, mostly after sales of a few units, and no row has a zero")}
    return {"absent": Guess("zero", f"{gaps}; if their demand was not recorded, write unknown", doubtful=True)}


def _periods(days: np.ndarray, freq: str) -> np.ndarray:
    dates = (days - OFFSET).astype("datetime64[D]")
    if freq in ("month", "quarter"):
        return dates.astype("datetime64[M]").astype(int) // (3 if freq == "quarter" else 1)
    if freq == "business_day":
        return np.busday_count(dates.min(), dates)
    return (days - days.min()) // (7 if freq == "week" else 1)
