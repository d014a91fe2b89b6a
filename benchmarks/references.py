"""Two figures that others have published for our splits, recomputed as checks. Run both backtests first.

python benchmarks/references.py CARPARTS_WORKSPACE EXCHANGE_RATE_WORKSPACE
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from deltalake import DeltaTable

from lisa_dist.config import load_config
from lisa_dist.kpis import CRPS_LEVELS, pinball

CONF = Path(__file__).parents[1] / "conf"


def history_of(name: str) -> pd.DataFrame:
    data = load_config(CONF / f"{name}.yaml").data
    demand = pd.read_parquet(data.demand.path).astype(dict.fromkeys([data.time, *data.keys], str))
    return demand.pivot(index=data.keys[0], columns=data.time, values=data.target)


def backtests(workspace: str, model: str) -> pd.DataFrame:
    return DeltaTable(f"{workspace}/backtests").to_pyarrow_dataset().to_table().to_pandas().query("model == @model")


def carparts_mase(workspace: str) -> float:
    """Seasonal naive over the last 12 months, scaled by the in-sample seasonal error, as GIFT-Eval does."""
    rows = backtests(workspace, "seasonal_naive").query("origin == origin.max()")
    scale = history_of("carparts").iloc[:, :-12].diff(12, axis=1).abs().mean(axis=1)
    return ((rows["p50"] - rows["actual"]).abs() / rows["part"].map(scale[scale > 0])).mean()


def random_walk_crps_sum(workspace: str) -> float:
    """Gaussian steps with the covariance of the last 250 days' changes."""
    total, scores = history_of("exchange_rate").sum(), []
    for origin in backtests(workspace, "naive")["origin"].unique():
        past, actual = total[:origin].to_numpy(), total[origin:].to_numpy()[1:31]
        paths = past[-1] + np.random.default_rng(0).normal(0, np.diff(past)[-250:].std(), (30, 10_000)).cumsum(0)
        loss = pinball(actual, np.quantile(paths, CRPS_LEVELS, axis=1).T, CRPS_LEVELS)
        scores.append(2 * loss.sum(0).mean() / actual.sum())
    return np.mean(scores)


if __name__ == "__main__":
    print(f"carparts, seasonal naive, MASE: {carparts_mase(sys.argv[1]):.4f}")
    print(f"exchange_rate, random walk, crps_sum: {random_walk_crps_sum(sys.argv[2]):.4f}")
