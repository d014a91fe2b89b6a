"""Which of the rows that sound like totals add up like them."""

import numpy as np
import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from lisa_dist.sources.wide.totals import Label

PARTS = 16  # a row's periods are summed in this many parts, which tell rows apart nearly as well and fit the driver
ROUNDING = 0.002
NEARLY = 0.9  # of all other rows together, which no item outweighs


def names_of_sums(cells: DataFrame) -> set[str]:
    """From cells with `file`, `row`, `name`, `label`, `title` and `value`."""
    part = F.pmod(F.xxhash64("title"), F.lit(PARTS))
    parts = (F.sum(F.when(part == index, F.col("value"))).alias(f"part{index}") for index in range(PARTS))
    rows: pd.DataFrame = cells.groupBy("file", "row", "name", "label").agg(*parts).toArrow().to_pandas()
    names = set[str]()
    for _, own in rows.sort_values(["row", "name"]).groupby("file", dropna=False):
        names.update(own["name"][are_sums(own["label"].to_numpy(), own.filter(like="part").to_numpy(float))])
    return names


def are_sums(labels: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each row of one sheet, in its order. An empty cell is NaN."""
    is_total, sounds = labels == Label.TOTAL, labels != Label.ITEM
    sums = is_total & np.isnan(values).all(axis=1)  # formulas that were never calculated
    values = np.nan_to_num(values)
    # Wherever subtotals stand, together they add up to the items once for each level.
    subtotals, items = sounds & ~is_total, values[~sounds].sum(axis=0)
    pooled = any(_equal(values[subtotals].sum(axis=0), levels * items) for levels in (1, 2, 3))
    if pooled and items.any() and subtotals.sum() > 1:
        sums |= subtotals & (values.sum(axis=1) > 3 * ROUNDING * items.sum())  # a smaller one proves nothing
    # They may stand below their groups and the grand total on top, or the other way round.
    longest = max(_mark_runs(values[::step], sounds[::step], is_total[::step], sums[::step]) for step in (1, -1, 1))
    if longest == 1 == sums.sum():  # one row that equals its neighbour
        sums &= is_total
    # A typed total may be a little off. Alone, it is the sheet's one series.
    others = ~sums & ~is_total
    if others.any() and values[is_total & ~sums].sum() >= NEARLY * values[others].sum():
        sums |= is_total
    return sums


def _mark_runs(values: np.ndarray, sounds: np.ndarray, is_total: np.ndarray, sums: np.ndarray) -> int:
    """Marks in `sums` each row that equals a run of the items just before it. Returns the longest run.

    A row that is part of such a run is an item, and no longer `sounds` like a total.
    """
    running, overall = np.zeros((len(values) + 1, values.shape[1])), np.zeros(len(values) + 1)
    items, group, longest = list[int](), 0, 0
    for row, own in enumerate(values):
        count = len(items)
        if sounds[row] and not sums[row] and (own.any() or is_total[row]):
            near = np.abs(overall[count] - overall[:count] - own.sum()) <= ROUNDING * np.abs(own).sum()
            # One row is a run only if it is its whole group.
            starts = (int(start) for start in np.flatnonzero(near)[::-1] if start < count - 1 or start == group)
            if (start := next((at for at in starts if _equal(own, running[count] - running[at])), None)) is not None:
                sums[row], sounds[items[start:]], longest = True, False, max(longest, count - start)
        if sums[row]:
            group = count
        elif not is_total[row]:
            running[count + 1], overall[count + 1] = running[count] + own, overall[count] + own.sum()
            items.append(row)
    return longest


def _equal(one: np.ndarray, other: np.ndarray) -> bool:
    return np.allclose(one, other, rtol=ROUNDING, atol=1e-6)
