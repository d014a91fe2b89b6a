"""`lisa backtest` on shelves, a network and real terms. Nothing was chosen on these sets or terms."""

import pandas as pd
from sets import ROOT

import lisa_dist
from lisa_dist.config import load_config
from lisa_dist.config.schema import Runtime
from lisa_dist.ordering import worth
from lisa_dist.runtime.ray import embedded_ray
from lisa_dist.runtime.spark import spark_session

OUT, SERVICE, FILL_RATES = ROOT / "out" / "orders", {"service_level": 0.95}, (0.95, 0.97, 0.98, 0.99, 0.995)


def replayed(name: str, label: str, horizon: int, origins: int, inventory: dict, **more: object) -> pd.DataFrame:
    workspace, backtest = OUT / f"{name}-{label}", {"horizon": horizon, "origins": origins}
    changes = {"workspace": str(workspace), "inventory": inventory, "backtest": backtest} | more
    lisa_dist.backtest(
        ROOT / "conf" / f"{name}.yaml", overrides=changes | {"runtime": {"cpus": 1, "committer": "delta-rs"}}
    )
    return lisa_dist.read(workspace, "replays")


def at_equal_fill(name: str, **replays: pd.DataFrame) -> None:
    """Each curve is read between its points, on the logarithm of what is not filled."""
    rows = {}
    for label, own in replays.items():
        for policy, curve in worth.curves(own).groupby("policy"):
            rows[label, policy] = worth.stock_for(curve, FILL_RATES)
    print(f"== {name}: mean stock by fill rate", pd.DataFrame(rows, FILL_RATES).T.round().to_string(), sep="\n")


def brazil_fuel() -> None:
    terms = SERVICE | {"lead_time": 3}
    shared = replayed("brazil_fuel", "shelves", 18, 2, terms | {"keys": ["product", "state"]})
    at_equal_fill("brazil_fuel", shelves=shared, alone=replayed("brazil_fuel", "alone", 18, 2, terms))


def favorita_weekly() -> None:
    """Alone, each store waits as long for the supplier as it does by way of the centre."""
    stores = pd.read_parquet(load_config(ROOT / "conf" / "favorita_weekly.yaml").data.demand.path)["store"].unique()
    network = {"lead_time": 4, "transfer_time": 1, "supplied_by": {"store": dict.fromkeys(map(str, stores), "centre")}}
    fed = replayed("favorita_weekly", "network", 39, 1, SERVICE | network)
    alone = replayed("favorita_weekly", "alone", 39, 1, SERVICE | {"lead_time": 5})
    at_equal_fill("favorita_weekly", network=fed, alone=alone)


def man_parts() -> None:
    """Holding costs a quarter of the price a year, and a backlog 19 times as much."""
    price = pd.read_parquet(load_config(ROOT / "conf" / "man_parts.yaml").data.demand.path).groupby("part")[
        "unit_price"
    ]
    OUT.mkdir(parents=True, exist_ok=True)
    pd.DataFrame({"holding": price.first() / 208, "shortage": price.first() * 19 / 208}).to_csv(OUT / "costs.csv")
    terms = {"lead_time": "lead_weeks", "min_quantity": "min_quantity", "unmet": "backordered"}
    terms |= {"holding_cost": "holding", "shortage_cost": "shortage"}
    data = {"data.joins": [{"path": str(OUT / "costs.csv"), "keys": ["part"]}], "data.price": "unit_price"}
    print(
        "== man_parts",
        worth.as_asked(replayed("man_parts", "costs", 52, 1, terms, **data)).round(3).to_string(),
        sep="\n",
    )


def replays(*names: str) -> None:
    with spark_session(Runtime(cpus=1)), embedded_ray(1):
        for replay in (brazil_fuel, favorita_weekly, man_parts):
            if not names or replay.__name__ in names:
                replay()
