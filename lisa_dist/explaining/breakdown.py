"""The rows of an explanation as arrays, one for each column that a planner is shown."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from lisa_dist.explaining.forecast import COMPONENTS


@dataclass(frozen=True)
class Column:
    """Each array is (item, step)."""

    component: str
    units: np.ndarray
    factor: np.ndarray
    detail: np.ndarray


def titles(rows: pd.DataFrame) -> pd.Series:
    """Adjustments share a column."""
    found = rows["component"].mask(rows["component"] == "siblings", "siblings' " + rows["name"])
    own = rows["name"].mask(rows["name"].isin([*COMPONENTS, "last vintage", "forecast"]), "covariate " + rows["name"])
    return found.mask(rows["component"] == "covariate", own)


def columns_of(rows: pd.DataFrame, items: int, steps: int) -> dict[str, Column]:
    """By title, in the order in which they apply."""
    found = {}
    for title, own in rows.groupby(titles(rows), sort=False):
        cells, shape = (own["item"].to_numpy(int), own["step"].to_numpy(int) - 1), (items, steps)
        column = Column(own["component"].iloc[0], np.zeros(shape), np.ones(shape), np.full(shape, "", object))
        np.add.at(column.units, cells, own["units"].to_numpy(float))
        column.factor[cells], column.detail[cells] = own.get("factor", 1), own["detail"]
        found[str(title)] = column
    return dict(sorted(found.items(), key=lambda pair: ["last vintage", *COMPONENTS].index(pair[1].component)))
