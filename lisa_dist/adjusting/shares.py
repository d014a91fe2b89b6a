"""Shares `add` and `set` among a row's items, by their forecasts. Those items may be scored on many workers."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from lisa_dist.adjusting.rows import FACTOR, SET, Rows
from lisa_dist.errors import LisaError
from lisa_dist.periods import Calendar

BY = ["row", "holder", "step"]
SLIVER, ROUNDING = 1e-9, 1e-6


def in_order(rows: Rows) -> Rows:
    """Of the `set`s, the sure ones come first, and the narrowest last: it is the one that stands."""
    sets = rows["operation"] == SET
    keys = [rows["id"], -rows["items"] * sets, sets & (rows["probability"] < 1), rows["operation"] != FACTOR, ~sets]
    return rows.iloc[np.lexsort([key.to_numpy() for key in keys])]


def is_shared(rows: Rows) -> np.ndarray:
    """Whether a row needs the sum of its items' forecasts. A `set` of one item may lie within another."""
    return ((rows["operation"] == SET) | ((rows["operation"] != FACTOR) & (rows["items"] > 1))).to_numpy()


def weights(mean: np.ndarray, on_sale: np.ndarray | bool) -> np.ndarray:
    """Where nothing is forecast, the items on sale share equally, and failing them all."""
    return mean.astype(float) + SLIVER * np.where(on_sale, 1, SLIVER)


def summed(parts: Iterable[pd.Series]) -> pd.Series:
    """Weights by row and step, and by the row that holds the cells: itself, or a narrower `set`."""
    return pd.concat(list(parts)).groupby(level=BY).sum()


def rates(sums: pd.Series, rows: Rows, calendar: Calendar, origin: int, steps: int) -> np.ndarray:
    """(row, step): what an item gets for each unit of its weight. A `set` shares what the narrower ones leave."""
    row, holder, step = (sums.index.get_level_values(name).to_numpy() for name in BY)
    weight, value, own = sums.to_numpy(), rows["value"].to_numpy(), row == holder
    free, found = np.zeros((2, len(rows), steps))
    free[row[own], step[own]] = weight[own]
    np.divide(value[:, None], free, out=found, where=free > 0)
    for wider in np.unique(row[~own])[::-1]:
        held = slice(*np.searchsorted(row, [wider, wider + 1]))
        taken = found[holder[held], step[held]] * weight[held] * ~own[held]
        left = value[wider] - np.bincount(step[held], taken, steps)
        clash = np.where(free[wider] > 0, -left, np.abs(left))[step[held]] > ROUNDING * max(value[wider], 1)
        if (clash := clash & ~own[held]).any():
            at, other = step[held][clash][0], rows["where"].iloc[holder[held][clash][0]]
            raise LisaError(
                f"adjustments: {rows['where'].iloc[wider]} sets {value[wider]:,.10g} for the period from "
                f"{calendar.label(origin + 1 + at)}, but other rows set {value[wider] - left[at]:,.6g} for "
                f"{'some' if free[wider, at] else 'all'} of its items, among them {other}. Make them agree."
            )
        np.divide(left.clip(min=0), free[wider], out=found[wider], where=free[wider] > 0)
    return found
