"""Tells from the demand whether a deal happened, and how much of it to take out of the history.

A period is judged by earlier ones alone, so that one answer serves every origin of a backtest.
"""

import numpy as np
import pandas as pd

from lisa_dist.adjusting.matching import ranges
from lisa_dist.adjusting.rows import Rows
from lisa_dist.arrays import padded
from lisa_dist.data.history import known_mean

HAPPENED = 0.5  # the share of a deal that must show, beyond the usual demand


def begun(rows: Rows, row: np.ndarray, item: np.ndarray, target: np.ndarray, first: int, year: int) -> pd.DataFrame:
    """For the matches of some deals with some histories: what each cell `sold`, and two measures of the usual.

    These are the mean of the year before the deal, and the same period a year earlier. Other deals are in neither.
    """
    start, stop = rows["first"].to_numpy()[row] - first, rows["last"].to_numpy()[row] - first + 1
    pair, t = ranges(start.clip(min=0), stop.clip(max=target.shape[1]))
    plain = padded(target, -year, target.shape[1], np.nan)
    plain[item[pair], year + t] = np.nan
    mean = known_mean(plain[item[:, None], start.clip(0, target.shape[1])[:, None] + np.arange(year)])[pair, 0]
    season = plain[item[pair], t]
    cells = {"row": row[pair], "item": item[pair], "t": t, "sold": target[item[pair], t], "mean": mean}
    return pd.DataFrame(cells | {"season": np.where(np.isnan(season), mean, season)}).dropna()


def taken(cells: pd.DataFrame, rows: Rows) -> pd.Series:
    """For each of the cells of `begun`, over the whole panel. The items that sold more than usual give it up.

    A deal that outweighs the usual demand leaves nothing to be learned from its period, so the whole excess goes.
    """
    cells = cells.assign(above=(cells["sold"] - cells["mean"]).clip(lower=0))
    sums = cells.groupby(["row", "t"])[["sold", "mean", "season", "above"]].transform("sum")
    usual, size = sums[["mean", "season"]].max(axis=1), rows["value"].to_numpy()[cells["row"]]
    excess = sums["sold"] - usual
    amount = excess.where(size >= usual, excess.clip(upper=size)) * (excess >= HAPPENED * size)
    shares = (amount * cells["above"] / sums["above"]).fillna(0)
    # Rows that overlap have each seen the same excess.
    together = shares.groupby([cells["owner"], cells["t"]]).transform("sum")
    return shares * (cells["above"] / together).clip(upper=1).fillna(0)
