"""What the orders are worth on VN2's history."""

import numpy as np
import pandas as pd
from deltalake import DeltaTable
from sets import ROOT

import lisa_dist
from lisa_dist.config import load_config
from lisa_dist.runtime.ray import embedded_ray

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
