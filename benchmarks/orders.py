"""What the orders are worth on VN2's history, and what they add to the time of scoring.

python benchmarks/orders.py vn2 [ORIGINS [WEEKS_LEFT_OUT]]
python benchmarks/orders.py speed
"""

import sys
import tempfile
import time
from functools import partial

import numpy as np
import pandas as pd
import torch
from commands import ROOT, in_turn, lisa
from deltalake import DeltaTable

import lisa_dist
from lisa_dist.config import Config, load_config
from lisa_dist.lake.models import ModelStore
from lisa_dist.lake.panel import Panel
from lisa_dist.lake.stock import Stock
from lisa_dist.lake.storage import Place
from lisa_dist.runtime.ray import embedded_ray
from lisa_dist.scoring.plan import Plan, Vintage, split
from lisa_dist.scoring.worker import Scorer

TERMS = {"lead_time": 2, "holding_cost": 0.2, "shortage_cost": 1}
WEEKS = 8


def organisers_cost(sales: pd.DataFrame, origin: pd.Timestamp) -> float:
    """Their benchmark, written apart from the product's cover rule: four weeks of an adjusted 13-week mean."""
    now = sales.columns.get_loc(origin)
    rate = sales.iloc[:, now - 12 : now + 1].mean(axis=1).fillna(0)
    stock, due, cost = rate.round(), [(2 * rate).round() - rate.round(), (3 * rate).round() - (2 * rate).round()], 0.0
    for week in range(WEEKS):
        past = sales.iloc[:, : now + week + 1]
        number = np.arange(past.shape[1] + 4) % 52
        seasons = past.mean().groupby(number[:-4]).mean()
        level = (past / seasons[number[:-4]].to_numpy()).iloc[:, -13:].mean(axis=1).fillna(0)
        due.append((level * seasons[number[-4:]].sum() - stock - sum(due)).clip(lower=0).round())
        stock, demand = stock + due.pop(0), sales.iloc[:, now + week + 1]
        short, stock = (demand - stock).clip(lower=0), (stock - demand.fillna(0)).clip(lower=0)
        cost += (week >= 2) * (short + 0.2 * stock).sum()  # a week out of stock is NaN, and left out
    return cost


def vn2(origins: int = 6, left_out: int = 0) -> None:
    path, workspace = ROOT / "conf" / "vn2.yaml", ROOT / "out" / "orders-vn2"
    rows = pd.read_parquet(load_config(path).data.demand.path)
    rows = rows.assign(date=pd.to_datetime(rows["date"]), sales=rows["sales"].where(rows["in_stock"]))
    sales = rows.pivot(index=["store", "product"], columns="date", values="sales")
    backtest = {"horizon": WEEKS, "origins": origins}
    changes = {"workspace": str(workspace), "inventory": TERMS, "backtest": backtest, "runtime.committer": "delta-rs"}
    with embedded_ray(1):
        lisa_dist.backtest(path, as_of=sales.columns[-1 - left_out].date(), overrides=changes | {"runtime.cpus": 1})
    replays = DeltaTable(workspace / "replays").to_pandas().query("setting.isna() and business_unit.isna()")
    costs = replays.pivot(index="origin", columns="policy", values="cost")
    costs["organisers"] = [organisers_cost(sales, pd.Timestamp(origin)) for origin in costs.index]
    costs.loc["all"] = costs.sum()
    print(costs.assign(saving=1 - costs["auto"] / costs["organisers"]).round(4))


def speed() -> None:
    """Of m5_monthly, with a lead time of three months and up to two months' demand on hand."""
    path, workspace = ROOT / "conf" / "m5_monthly.yaml", ROOT / "out" / "orders-m5"
    data = load_config(path).data
    rows = pd.read_parquet(data.demand.path)
    recent = rows[rows[data.time] >= sorted(rows[data.time].unique())[-3]]
    stock = (recent.groupby(data.keys, observed=True)[data.target].sum() / 3).rename("on_hand")
    workspace.mkdir(parents=True, exist_ok=True)
    (stock * np.random.default_rng(0).uniform(0, 2, len(stock))).round().to_csv(workspace / "stock.csv")
    inventory = TERMS | {"lead_time": 3, "stock": {"path": str(workspace / "stock.csv")}, "absent": "zero"}
    totals = {"workspace": str(workspace), "scenarios": {"lead_time": 3}}
    lisa("panel" if (workspace / "models").exists() else "run", path, totals | {"inventory": inventory})

    def scored(changes: dict) -> dict:
        return {
            "command": lisa("score", path, totals | changes),
            "core": core_seconds(load_config(path, totals | changes)),
        }

    rivals = {"totals": {}, "orders too": {"inventory": inventory}}
    plain, both = in_turn("scoring", {name: partial(scored, own) for name, own in rivals.items()}).values()
    for figure in plain:
        print(f"== {figure}: {plain[figure]:.1f} s, and {both[figure]:.1f} s with orders")


def core_seconds(config: Config) -> float:
    """Of the workers' share alone, in this process: starting Ray is most of the command, and of its noise."""
    torch.set_num_threads(1)
    panel = Panel.open(Place(config.workspace))
    vintage = Vintage("auto", ModelStore(panel.folder).newest(panel.manifest.origin), panel.manifest.origin)
    stock = Stock.open(panel.folder) if config.inventory else None
    with tempfile.TemporaryDirectory() as scratch:
        scorer = Scorer(
            Plan("trial", config, panel, [vintage], config.forecast.horizon, inbox=Place(scratch), stock=stock)
        )
        began = time.process_time()
        for part in split(panel.manifest, list(panel.manifest.units), 2, None):
            scorer.score(part)
        return time.process_time() - began


if __name__ == "__main__":
    {"vn2": vn2, "speed": speed}[sys.argv[1]](*map(int, sys.argv[2:]))
