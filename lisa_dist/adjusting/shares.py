"""Shares `add` and `set` among a row's items, by their forecasts. Those items may be scored on many workers."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from lisa_dist.adjusting.rows import FACTOR, SET, Rows
from lisa_dist.errors import LisaError
from lisa_dist.periods import Calendar

BY = ["row", "holder", "step"]
SLIVER, ROUNDING = 1e-9, 1e-6


class Claims(NamedTuple):
    """Of some cells on their rows' figures."""

    booked: np.ndarray  # is met first
    weight: np.ndarray  # shares the rest
    news: np.ndarray  # by which orders or sales have raised the forecast, and a deal shrinks


class Rates(NamedTuple):
    """(row, step): what a cell gets for each unit of its claims."""

    of_booked: np.ndarray
    of_weight: np.ndarray

    def amounts(self, row: np.ndarray, step: np.ndarray, claims: Claims) -> np.ndarray:
        return self.of_booked[row, step] * claims.booked + self.of_weight[row, step] * claims.weight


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


def summed(parts: Iterable[pd.DataFrame]) -> pd.DataFrame:
    """`Claims` by row and step, and by the row that holds the cells: itself, or a narrower `set`."""
    return pd.concat(list(parts)).groupby(level=BY).sum()


def rates(sums: pd.DataFrame, rows: Rows, calendar: Calendar, origin: int, steps: int) -> Rates:
    """A `set` shares what the narrower ones leave."""
    row, holder, step = (sums.index.get_level_values(name).to_numpy() for name in BY)
    claims, value, own = Claims(*sums[list(Claims._fields)].to_numpy().T), rows["value"].to_numpy(), row == holder
    free = Claims(*np.zeros((3, len(rows), steps)))
    for total, part in zip(free, claims, strict=True):
        total[row[own], step[own]] = part[own]
    found = _rates(unmet(value[:, None], free.news), free.booked, free.weight)
    for wider in np.unique(row[~own])[::-1]:
        held = slice(*np.searchsorted(row, [wider, wider + 1]))
        taken = found.amounts(holder[held], step[held], Claims(*(part[held] for part in claims))) * ~own[held]
        left, weight = value[wider] - np.bincount(step[held], taken, steps), free.weight[wider]
        clash = np.where(weight > 0, -left, np.abs(left))[step[held]] > ROUNDING * max(value[wider], 1)
        if (clash := clash & ~own[held]).any():
            at, other = step[held][clash][0], rows["where"].iloc[holder[held][clash][0]]
            raise LisaError(
                f"adjustments: {rows['where'].iloc[wider]} sets {value[wider]:,.10g} for the period from "
                f"{calendar.label(origin + 1 + at)}, but other rows set {value[wider] - left[at]:,.6g} for "
                f"{'some' if weight[at] else 'all'} of its items, among them {other}. Make them agree."
            )
        found.of_booked[wider], found.of_weight[wider] = _rates(left.clip(min=0), free.booked[wider], weight)
    return found


def unmet(value: np.ndarray, news: np.ndarray) -> np.ndarray:
    """What is left of a deal, if orders or sales have already raised the forecast."""
    return value - news.clip(0, value.clip(min=0))


def _rates(amount: np.ndarray, booked: np.ndarray, weight: np.ndarray) -> Rates:
    covered = np.divide(amount, booked, out=np.zeros_like(booked), where=booked > 0).clip(0, 1)
    return Rates(covered, np.divide(amount - covered * booked, weight, out=np.zeros_like(weight), where=weight > 0))
