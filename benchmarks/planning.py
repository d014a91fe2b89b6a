"""What the planner's knowledge is worth, on real sets. Each is a backtest through both engines.

python benchmarks/planning.py [promotions] [siblings] [stock_outs] [launches]
"""

import sys
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
from deltalake import DeltaTable

from lisa_dist.config import Config, load_config
from lisa_dist.config.schema import LEVELS
from lisa_dist.kpis import DECILES, pinball
from lisa_dist.lake.schemas import quantile_column
from lisa_dist.pipeline.building import build_panel
from lisa_dist.pipeline.evaluating import backtest
from lisa_dist.pipeline.run import Run
from lisa_dist.runtime.ray import embedded_ray
from lisa_dist.scoring.metrics import over_origins

CONF = Path(__file__).parents[1] / "conf"
CPUS = 1  # so that two can run side by side
LAUNCH_ORIGIN = date(2014, 9, 1)


def settings(name: str, **changes: object) -> Config:
    return load_config(CONF / f"{name}.yaml", {"runtime": {"cpus": CPUS, "committer": "delta-rs"}} | changes)


def forecasts(config: Config) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The backtest's rows for `auto`, and its KPIs."""
    with Run(config) as run:
        panel = build_panel(run, evaluation=True)
    with Run(config) as run:
        metrics = backtest(run, panel)
    rows = DeltaTable(f"{config.workspace}/backtests").to_pandas(filters=[("model", "=", "auto")])
    return rows, over_origins(metrics, config.kpi).loc["auto"]


def loss(rows: pd.DataFrame, levels: list[float]) -> np.ndarray:
    """Each row's mean pinball loss."""
    return pinball(rows["actual"].to_numpy(), rows[[*map(quantile_column, levels)]].to_numpy(), levels).mean(1)


def covered(rows: pd.DataFrame) -> float:
    return rows["actual"].between(rows["p10"], rows["p90"]).mean()


def promotions() -> None:
    """fev-bench's scaled quantile loss: twice the deciles' pinball over each store's one-step error so far."""
    config = settings("rossmann_weekly")
    rows, _ = forecasts(config)
    sales = pd.read_parquet(config.data.demand.path).pivot(index="date", columns="store", values="sales")
    scores = {}
    for origin, part in rows.assign(loss=2 * loss(rows, DECILES)).groupby("origin"):
        scale = sales[pd.to_datetime(sales.index) <= origin].diff().abs().mean().rename(str)
        scores[origin] = (part.groupby("store")["loss"].mean() / scale[scale > 0]).mean()
    print(f"== rossmann_weekly: {np.mean([*scores.values()]):.4f}, 80% interval {covered(rows):.3f}", pd.Series(scores))


def siblings() -> None:
    for seen in (True, False):
        changes = {"model": {}, "scenarios": {}, "backtest.origins": 3, "data.covariates.siblings": seen}
        _, kpis = forecasts(settings("orange_juice", **changes))
        print(f"== orange_juice, siblings {seen}:", kpis[["wspl_m5", "wql", "crps"]].round(4).to_dict(), flush=True)


def stock_outs() -> None:
    """Both are scored on the same weeks: those in stock."""
    config = settings("vn2")
    weeks = pd.read_parquet(config.data.demand.path).astype({"store": str, "product": str})
    weeks["period"] = pd.to_datetime(weeks["date"]).dt.date
    sold = weeks[weeks["sales"] > 0].groupby(["product", "store"])["period"].min().astype(str).rename("first_sale")
    for column in ("in_stock", None):
        rows = forecasts(load_config(config, {"data.in_stock": column}))[0].merge(weeks).merge(sold.reset_index())
        rows = rows[rows["in_stock"] & (rows["first_sale"] <= rows["origin"])]
        for origin, part in [*rows.groupby("origin"), ("all origins", rows)]:
            volume = part["actual"].sum()
            figures = f"wql {2 * loss(part, DECILES).sum() / volume:.4f}, bias {part['mean'].sum() / volume - 1:+.3f}"
            print(f"== vn2, in_stock: {column}, {origin}: {figures}, {len(part):,} weeks", flush=True)


def launches(origin: date = LAUNCH_ORIGIN, horizon: int = 18) -> None:
    """Items without history, given their first month, against earlier launches in their store and department."""
    config, keys = settings("m5_monthly"), ["item_id", "store_id"]
    sales = pd.read_parquet(config.data.demand.path).assign(date=lambda rows: pd.to_datetime(rows["date"]))
    months = sales.pivot(index=keys, columns="date", values="sales").fillna(0)
    start = (months > 0).idxmax(axis=1).rename("start")
    table = Path(config.workspace) / "lifecycle.parquet"
    table.parent.mkdir(parents=True, exist_ok=True)
    start[start > str(origin)].reset_index().to_parquet(table)
    changes = {"data.lifecycle": {"path": str(table)}, "backtest": {"horizon": horizon, "origins": 1}}
    rows = forecasts(load_config(config, changes))[0]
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
    print(f"== m5_monthly: {len(rows[keys].drop_duplicates()):,} items, {len(rows):,} months on sale")
    for name, part in contenders.items():
        print(f"== {name}: pinball {loss(part, LEVELS).mean():.3f}, 80% interval {covered(part):.3f}", flush=True)


def _with_age(rows: pd.DataFrame, time: str) -> pd.DataFrame:
    return rows.assign(age=((rows[time] - rows["start"]).dt.days / 30.44).round())


if __name__ == "__main__":
    with embedded_ray(CPUS):
        for name in sys.argv[1:] or ["promotions", "siblings", "stock_outs", "launches"]:
            globals()[name]()
