"""The sums of a replay as its table, and that table in brief."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from lisa_dist.ordering.replay import SUMS


def finished(sums: pd.DataFrame) -> pd.DataFrame:
    """From the parts' sums, with further rows for all business units together."""
    both = pd.concat([sums, sums.assign(business_unit=None)]).astype({"setting": float})
    by = ["policy", "setting", "origin", "business_unit"]
    return _with_ratios(both.groupby(by, dropna=False, sort=False)[SUMS].sum(min_count=1).reset_index())


def as_asked(replays: pd.DataFrame, unit: str | None = None) -> pd.DataFrame:
    """By policy, with the configuration's own settings."""
    return _over_origins(replays[replays["setting"].isna()], ["policy"], unit)


def curves(replays: pd.DataFrame) -> pd.DataFrame:
    """By policy and setting."""
    return _over_origins(replays[replays["setting"].notna()], ["policy", "setting"], None)


def all_points(replays: pd.DataFrame) -> pd.DataFrame:
    """Both, by policy alone."""
    return pd.concat([as_asked(replays), curves(replays).droplevel("setting")])


def cost_by_origin(replays: pd.DataFrame) -> pd.DataFrame:
    """(origin, policy), with the configuration's own settings."""
    rows = replays[replays["setting"].isna() & replays["business_unit"].isna()]
    return rows.pivot(index="origin", columns="policy", values="cost")


def stock_for(curve: pd.DataFrame, fill_rates: Sequence[float], column: str = "mean_stock") -> np.ndarray:
    """The least stock that gives one policy each fill rate; NaN outside its curve.

    Stock grows about in proportion to the logarithm of the unmet share, so that is what is interpolated.
    """
    curve = curve.sort_values(column)
    curve = curve[curve["fill_rate"] > curve["fill_rate"].cummax().shift(fill_value=-1)]
    wanted, reached = (-np.log1p(-np.minimum(rates, 1 - 1e-6)) for rates in (fill_rates, curve["fill_rate"]))
    return np.interp(wanted, reached, curve[column], left=np.nan, right=np.nan)


def at_equal_service(replays: pd.DataFrame, model: str, column: str) -> tuple[float, pd.Series] | None:
    """A fill rate near the model's own that a rule reaches too, and each policy's stock for it."""
    points = all_points(replays).dropna(subset="fill_rate")
    if model not in points.index:
        return None
    rates = points.groupby("policy")["fill_rate"].max()
    lowest = points.sort_values(column).groupby("policy")["fill_rate"].first().max()
    if not lowest <= (highest := min(rates[model], rates.drop(model).max())):
        return None
    rate = float(np.clip(as_asked(replays).loc[model, "fill_rate"], lowest, highest))
    return rate, pd.Series({name: stock_for(own, [rate], column)[0] for name, own in points.groupby("policy")})


def _over_origins(rows: pd.DataFrame, by: list[str], unit: str | None) -> pd.DataFrame:
    """The figures of an average replay."""
    rows = rows[rows["business_unit"].isna() if unit is None else rows["business_unit"] == unit]
    return _with_ratios(rows.groupby(by, sort=False)[SUMS].mean())


def _with_ratios(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.assign(cost=rows["holding_cost"] + rows["shortage_cost"], fill_rate=rows["served"] / rows["demand"])
