"""What the planner's knowledge is worth, on real sets."""

from datetime import date
from pathlib import Path

import pandas as pd
from backtests import backtested, loss, settings

from lisa_dist.config import load_config
from lisa_dist.config.schema import LEVELS
from lisa_dist.kpis import DECILES
from lisa_dist.lake.schemas import quantile_column

LAUNCH_ORIGIN = date(2014, 9, 1)


def stock_outs() -> dict:
    """Both are scored on the same weeks: those in stock, of items that had sold."""
    config, figures = settings("vn2"), {}
    weeks = pd.read_parquet(config.data.demand.path).astype({"store": str, "product": str})
    weeks["period"] = pd.to_datetime(weeks["date"]).dt.date
    sold = weeks[weeks["sales"] > 0].groupby(["product", "store"])["period"].min().astype(str).rename("first_sale")
    for column in ("in_stock", None):
        rows = backtested(load_config(config, {"data.in_stock": column}))[0].merge(weeks).merge(sold.reset_index())
        rows = rows[rows["in_stock"] & (rows["first_sale"] <= rows["origin"])]
        volume = rows["actual"].sum()
        figures[str(column)] = {"wql": 2 * loss(rows, DECILES).sum() / volume, "bias": rows["mean"].sum() / volume - 1}
    return figures


def launches(origin: date = LAUNCH_ORIGIN, horizon: int = 18) -> dict:
    """Items without history, given their first month, against earlier launches in their store and department."""
    config, keys = settings("m5_monthly"), ["item_id", "store_id"]
    sales = pd.read_parquet(config.data.demand.path).assign(date=lambda rows: pd.to_datetime(rows["date"]))
    months = sales.pivot(index=keys, columns="date", values="sales").fillna(0)
    start = (months > 0).idxmax(axis=1).rename("start")
    table = Path(config.workspace) / "lifecycle.parquet"
    table.parent.mkdir(parents=True, exist_ok=True)
    start[start > str(origin)].reset_index().to_parquet(table)
    changes = {"workspace": f"{config.workspace}-launches", "data.lifecycle": {"path": str(table)}}
    changes |= {"backtest": {"horizon": horizon, "origins": 1}}
    rows = backtested(load_config(config, changes))[0]
    assert set(rows["origin"]) == {str(origin)}
    items = pd.read_parquet(config.data.items.path).merge(start.reset_index())
    rows = rows[rows["cold_start"]].merge(items).assign(period=lambda rows: pd.to_datetime(rows["period"]))
    rows = _with_age(rows[rows["period"] >= rows["start"]], "period")

    past = months.loc[:, : str(origin)].stack().rename("sales").reset_index().merge(items)
    past = _with_age(past[(past["date"] >= past["start"]) & (past["start"] > months.columns[0])], "date")
    contenders = {"auto": rows}
    recent = past[past["start"] > str(origin.replace(year=origin.year - 2))]
    for name, earlier, by in (
        ("all ages", past, []),
        ("by age", past, ["age"]),
        ("by age, two years", recent, ["age"]),
    ):
        by = ["store_id", "dept_id", *by]
        quantiles = earlier.groupby(by)["sales"].quantile(LEVELS).unstack().round().rename(columns=quantile_column)
        theirs = rows[[*by, "actual"]].join(quantiles, on=by)
        contenders[f"earlier launches, {name}"] = theirs.fillna(contenders.get("earlier launches, all ages", theirs))
    return {name: loss(part, LEVELS).mean() for name, part in contenders.items()}


def _with_age(rows: pd.DataFrame, time: str) -> pd.DataFrame:
    return rows.assign(age=((rows[time] - rows["start"]).dt.days / 30.44).round())


PARTS = {"stock_outs": stock_outs, "launches": launches}
