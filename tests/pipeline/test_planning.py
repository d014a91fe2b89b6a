"""What the planner knows, from the files to the published rows, on two workers."""

import numpy as np
import pandas as pd
import pytest

import lisa_dist
from tests.support import read_delta

pytestmark = pytest.mark.usefixtures("ray_cluster", "spark")


def test_a_refresh_uses_the_running_month_stock_outs_launches_and_promotions(tmp_path):
    """Every article sells 10 a day, and twice that on offer. The extract is made on 20 March."""
    random, days = np.random.default_rng(0), pd.date_range("2021-01-01", "2024-03-20")
    months = pd.date_range("2021-01-01", "2024-06-01", freq="MS")
    orders, offers = [], []
    for number in range(24):
        article, on_offer = f"a{number}", months[:-4][random.random(len(months) - 4) < 0.15]
        offers += [(article, month, 1) for month in on_offer]
        rate = 10 * (1 + days.to_period("M").start_time.isin(on_offer)) * (days >= months[max(0, 2 * number - 20)])
        rate = np.where((number == 1) & (days >= "2023-11-01") & (days < "2024-03-01"), 1, rate)
        rate = np.where((number == 2) & (days >= "2024-03-01"), 50, rate)
        orders.append(pd.DataFrame({"article": article, "date": days, "quantity": random.poisson(rate)}))
    orders = pd.concat(orders).query("quantity > 0")
    orders.assign(in_stock=(orders["article"] != "a1") | (orders["date"] < "2023-11-01")).to_parquet(
        tmp_path / "o.parquet"
    )
    pd.DataFrame([*offers, ("a3", months[-2], 1)], columns=["article", "date", "offer"]).to_csv(tmp_path / "offers.csv")
    (tmp_path / "life.csv").write_text(
        "article,start,end,like,share\na4,,2024-04,,\nheir,2024-05,,a4,2\nnew,2024-04,,,\n"
    )
    data = {"demand": {"path": str(tmp_path / "o.parquet")}, "time": "date", "target": "quantity", "keys": ["article"]}
    data |= {"in_stock": "in_stock", "lifecycle": {"path": str(tmp_path / "life.csv")}}
    data |= {"joins": [{"path": str(tmp_path / "offers.csv"), "keys": ["article", "date"]}]}
    data |= {"covariates": {"known_real": ["offer"], "fill": {"offer": 0}}}
    settings = {"workspace": str(tmp_path / "out"), "data": data, "forecast": {"horizon": 4}}
    settings |= {
        "train": {"steps": 8, "workers": 2},
        "scenarios": {"paths": True},
        "runtime": {"committer": "delta-rs"},
    }

    assert lisa_dist.run(settings) == "2024-02-01"
    rows = read_delta(tmp_path / "out" / "forecasts")
    sold = orders.query("article == 'a2' and date >= '2024-03-01'")["quantity"].sum()
    expected = {
        "a0": [310, 300, 310, 300],
        "a1": [310, 300, 310, 300],
        "a2": [sold, 300, 310, 300],
        "a3": [310, 300, 620, 300],
        "a4": [310, 300, 0, 0],
        "heir": [0, 0, 620, 600],
        "new": [0, 300, 310, 300],
    }
    medians = rows.pivot(index="article", columns="step", values="p50").loc[list(expected)]
    np.testing.assert_allclose(medians, list(expected.values()), rtol=0.12)
    assert set(rows.query("cold_start")["article"]) == {"heir", "new"}
    paths = read_delta(tmp_path / "out" / "paths").set_index(["article", "step"])["samples"]
    assert paths["a2", 1].min() == sold and paths["a4", 3].max() == 0 and paths["new", 1].max() == 0
