"""Runs the product on a real set, and judges the rows that it wrote."""

from pathlib import Path

import numpy as np
import pandas as pd
from deltalake import DeltaTable

from lisa_dist.commands.backtest import backtest
from lisa_dist.commands.panel import build_panel
from lisa_dist.config import Config, load_config
from lisa_dist.config.schema import LEVELS
from lisa_dist.kpis import coverage_miss, pinball
from lisa_dist.lake.panel import Panel
from lisa_dist.lake.schemas import quantile_column
from lisa_dist.pipeline.run import Run

ROOT = Path(__file__).parents[2]
CPUS = 1


def settings(name: str, **changes: object) -> Config:
    """The set's example configuration, with the default model."""
    usual = {"model": {}, "forecast.steadiness": 0, "runtime": {"cpus": CPUS, "committer": "delta-rs"}}
    return load_config(ROOT / "conf" / f"{name}.yaml", usual | changes)


def panel_of(config: Config, evaluation: bool = True) -> Panel:
    """In a run of its own, so that Spark has ended before training begins."""
    with Run(config) as run:
        return build_panel(run, evaluation=evaluation)


def backtested(config: Config, panel: Panel | None = None) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The rows of `auto`, and the metrics of all models."""
    panel = panel or panel_of(config)
    with Run(config) as run:
        metrics = backtest(run, panel)
    return DeltaTable(f"{config.workspace}/backtests").to_pandas(filters=[("model", "=", "auto")]), metrics


def quantiles(rows: pd.DataFrame, levels: list[float]) -> np.ndarray:
    return rows[[*map(quantile_column, levels)]].to_numpy()


def loss(rows: pd.DataFrame, levels: list[float]) -> np.ndarray:
    """Each row's mean pinball loss."""
    return pinball(rows["actual"].to_numpy(), quantiles(rows, levels), levels).mean(1)


def covered(rows: pd.DataFrame) -> float:
    return rows["actual"].between(rows["p10"], rows["p90"]).mean()


def by_thirds(rows: pd.DataFrame) -> dict:
    """Over the items that had begun, pooled over the origins: each third of the horizon."""
    rows, thirds = rows[~rows["cold_start"] & rows["actual"].notna()], []
    for steps in np.array_split(np.unique(rows["step"]), 3):
        part = rows[rows["step"].isin(steps)]
        actual, forecast = part[["actual"]].to_numpy(), quantiles(part, LEVELS)
        below, at_or_below = (actual < forecast).mean(0), (actual <= forecast).mean(0)
        shares = {f"at or below {quantile_column(level)}": at_or_below[LEVELS.index(level)] for level in (0.7, 0.95)}
        miss, bias = coverage_miss(below, at_or_below, LEVELS).max(), part["mean"].sum() / actual.sum() - 1
        thirds.append({"miss": miss, "bias": bias, **shares})
    bias = rows["mean"].sum() / rows["actual"].sum() - 1
    return {"steps": rows["step"].max(), "origins": rows["origin"].nunique(), "thirds": thirds, "bias": bias}
