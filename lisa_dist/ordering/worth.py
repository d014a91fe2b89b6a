"""The sums of a replay as its table, and that table in brief."""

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


def _over_origins(rows: pd.DataFrame, by: list[str], unit: str | None) -> pd.DataFrame:
    """The figures of an average replay."""
    rows = rows[rows["business_unit"].isna() if unit is None else rows["business_unit"] == unit]
    return _with_ratios(rows.groupby(by, sort=False)[SUMS].mean())


def _with_ratios(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.assign(cost=rows["holding_cost"] + rows["shortage_cost"], fill_rate=rows["served"] / rows["demand"])
