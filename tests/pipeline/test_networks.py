"""Stock by article and warehouse, through both engines. Customer groups are business units, so shelves span units."""

import shutil
from datetime import date

import numpy as np
import pandas as pd
import pytest
import yaml
from scipy import stats

import lisa_dist
from lisa_dist.config import load_config
from lisa_dist.fitting.design import Job
from lisa_dist.fitting.jobs import run_jobs
from lisa_dist.lake.panel import Panel, Part
from lisa_dist.lake.tables import read_file
from lisa_dist.pipeline.run import Run
from lisa_dist.pipeline.stocktaking import take_stock
from lisa_dist.scoring.plan import Plan, Vintage
from lisa_dist.scoring.worker import Scorer
from lisa_dist.training.loop import Session
from tests.lake.test_released_workspace import copy_of_released, then
from tests.reporting.reading import content_of
from tests.support import read_delta

pytestmark = pytest.mark.usefixtures("ray_cluster")
SHELF, ARTICLES, PLACES = ["article", "warehouse"], ["=saw", "drill", "file", "old"], ["North", "South", "West"]
MONTHS = pd.date_range("2020-01-01", periods=60, freq="MS").date


@pytest.fixture(scope="module")
def built(spark, ray_cluster, tmp_path_factory):
    """Every series sells 50 a month, but `old` stopped. A hub feeds North and South, and West buys for itself."""
    folder = tmp_path_factory.mktemp("network")
    names = [*SHELF, "group", "date"]
    rows = pd.MultiIndex.from_product([ARTICLES, PLACES, ["dealers", "online"], MONTHS], names=names).to_frame(False)
    rows = rows.assign(quantity=np.random.default_rng(0).poisson(50, len(rows)), price=2.5)
    rows[(rows["article"] != "old") | (rows["date"] < MONTHS[30])].to_parquet(folder / "sales.parquet")
    stock = pd.MultiIndex.from_product([ARTICLES, [*PLACES, "Hub"]], names=SHELF).to_frame(False)
    stock["on_hand"] = np.select([stock["article"] == "old", stock["warehouse"] == "Hub"], [-4, 150], 100)
    stock.assign(lead=stock["article"].map({"drill": 18}).fillna(2)).to_csv(folder / "stock.csv", index=False)
    (folder / "due.csv").write_text("article,warehouse,date,quantity\ndrill,West,2026-03-01,70\n")
    data = {"demand": {"path": "sales.parquet"}, "time": "date", "target": "quantity", "keys": names[:3]}
    inventory = {"stock": {"path": "stock.csv"}, "receipts": {"path": "due.csv"}, "keys": SHELF, "lead_time": "lead"}
    inventory |= {"supplied_by": {"warehouse": {"North": "Hub", "South": "Hub"}}, "transfer_time": 1}
    settings = {
        "workspace": "out",
        "data": data | {"business_unit": "group", "price": "price"},
        "forecast": {"horizon": 6},
        "model": {"kind": "empirical"},
        "backtest": {"horizon": 6, "origins": 1},
        "inventory": inventory | {"service_level": 0.9, "unmet": "backordered"},
        "runtime": {"committer": "delta-rs"},
    }
    (folder / "lisa.yaml").write_text(yaml.safe_dump(settings))
    lisa_dist.run(folder / "lisa.yaml")
    return folder


@pytest.fixture
def config(built, tmp_path):
    return shutil.copytree(built, tmp_path / "network") / "lisa.yaml"


def test_shelves_are_ordered_for_together_and_past_the_horizon(built):
    orders = lisa_dist.read(built / "out", "orders").set_index(SHELF)
    assert len(orders) == 16 and "group" not in orders and set(orders["business_unit"]) == {"dealers"}
    assert orders["supplied_by"].dropna().groupby("warehouse").first().to_dict() == {"North": "Hub", "South": "Hub"}
    np.testing.assert_allclose(orders["value"], 2.5 * orders["quantity"])

    sold = pd.read_parquet(built / "sales.parquet").query("date >= @MONTHS[48]")
    west = sold.query("article == 'drill' and warehouse == 'West'").groupby("group")["quantity"]
    line, spread = orders.loc["drill", "West"], np.sqrt(19 * west.var().sum())
    assert (line["arrival"], line["on_order"]) == (pd.Timestamp("2026-07-01"), 70)
    assert line["quantity"] + 170 == pytest.approx(19 * west.mean().sum() + line["safety_stock"], rel=0.01)
    assert line["safety_stock"] == pytest.approx(stats.norm.ppf(0.9) * spread, rel=0.2)  # alone it would be 1.4 times

    sent = orders.loc["file"].loc[["North", "South"]]
    assert sent["quantity"].sum() == 150 < sent["requested"].sum()
    assert orders.loc[("file", "Hub"), "quantity"] == pytest.approx(4 * 200 + 50 - 350, abs=40)


def test_the_schedule_begins_with_todays_order_and_held_lines_are_exported_apart(config):
    orders, planned = (lisa_dist.read(config, name).set_index(SHELF) for name in ("orders", "planned_orders"))
    assert len(planned) == 16 * 6 and planned.query("step == 1")["quantity"].equals(orders["quantity"])
    np.testing.assert_allclose(planned.loc["drill", "West"]["quantity"][1:], 100, atol=6)
    assert orders["review"].dropna().str.startswith("dormant: no sale in 30 months").all()
    assert set(orders["review"].dropna().index) == {("old", "West"), ("old", "Hub")}

    lisa_dist.export(config, output=config.parent / "plan.csv", hold=True, percentiles=["10"])
    free, held, coming = (
        pd.read_csv(config.parent / f"plan-{own}.csv") for own in ("orders", "review", "planned-orders")
    )
    assert (len(free), len(held), len(coming)) == (14, 2, 14 * 6) and free["review"].isna().all()
    assert "'=saw" in set(coming["article"]) and coming.columns[-1] == "stock_p10"
    page = content_of(config.parent / "out" / "reports" / "forecast-2024-12-01.html")
    assert len(page["shelves"]["quantity"]) == 16 and page["counts"]["review"] == 2


def test_an_order_far_from_the_last_schedule_is_marked_and_one_unit_orders_for_whole_shelves(config, capsys):
    lisa_dist.run(config, as_of="2024-11-01", stored_panel=True, overrides={"gate.override": ["orders_moved"]})
    lisa_dist.score(config, units=["dealers"], overrides={"gate.override": ["orders_moved"]})
    orders = lisa_dist.read(config, "orders").set_index(SHELF)
    assert orders["quantity"].equals(
        read_delta(config.parent / "out" / "orders", 1).set_index(SHELF)["quantity"][orders.index]
    )
    # November's order was not placed, so December's must make up for it.
    assert orders.loc[("drill", "West"), "review"].startswith("off schedule: the last one had")
    assert orders.loc[("file", "West"), "review"] is None
    assert "have a reason for review" in capsys.readouterr().out


def test_a_review_that_comes_a_period_late_is_compared_with_the_nearest_that_was_planned(config):
    changes = {"inventory.review_period": 3, "gate.override": ["orders_moved"]}
    lisa_dist.run(config, as_of="2024-08-01", stored_panel=True, overrides=changes)
    planned = lisa_dist.read(config, "planned_orders", origin="2024-08-01").set_index([*SHELF, "step"])["quantity"]
    lisa_dist.score(config, overrides=changes | {"inventory.lead_time": 18})
    review = lisa_dist.read(config, "orders").set_index(SHELF).loc[("file", "West"), "review"]
    assert (
        planned["file", "West", 5] == 0 and review == f"off schedule: the last one had {planned['file', 'West', 4]:.0f}"
    )


def test_the_backtest_replays_the_network_and_begins_earlier_for_long_lead_times(config):
    lisa_dist.backtest(config)
    whole = lisa_dist.read(config, "replays").query("business_unit.isna() and setting.isna()").set_index("policy")
    sales = pd.read_parquet(config.parent / "sales.parquet")
    wait = np.select([sales["article"] == "drill", sales["warehouse"] == "West"], [0, 2], 3)
    assert set(whole["demand"]) == {sales["quantity"][sales["date"] >= MONTHS[54 + wait]].sum()}
    assert whole.loc["empirical", "fill_rate"] > 0.97
    with open(lisa_dist.report(config), encoding="utf-8") as file:
        assert "covers 16 of the 16 shelves that get orders. For 4, no order arrives within" in file.read()


@pytest.mark.parametrize("kind", ["tuned_prior", "gru_maf"])
def test_a_network_gets_the_same_orders_however_the_panel_is_split(config, kind):
    with Run(load_config(config, {"model.kind": kind, "train": {"steps": 5, "validation": 6}})) as run:
        panel = Panel.open(run.workspace)
        origin, stock = panel.manifest.origin, take_stock(run, panel, panel.manifest.origin)
        model = run_jobs([Job("m", run.config, origin)], panel, Session())[0].reaching(stock.steps)

    def ordered(count, seed=0):
        plan = Plan(
            run.id, load_config(run.config, {"seed": seed}), panel, [Vintage(kind, model, origin)], 6, stock=stock
        )
        results = (
            Scorer(plan).order(Part(index, count, group_by=["article"], spanning=True)) for index in range(count)
        )
        files = [file for result in results for file in result.files.get("orders", [])]
        rows = pd.concat(read_file(run.workspace / "orders", file).to_pandas() for file in files)
        return rows.set_index(SHELF)["quantity"].sort_index()

    whole = ordered(1)
    assert len(whole) == 16
    np.testing.assert_allclose(ordered(5, seed=int(kind != "gru_maf")), whole, atol=1)


@pytest.mark.parametrize("committer", ["delta-rs", "delta-spark"])
def test_a_released_table_of_orders_takes_the_new_columns_and_other_keys(spark, tmp_path, committer):
    config = copy_of_released(tmp_path)
    pd.read_csv(config.parent / "stock.csv").groupby("article")["on_hand"].sum().to_csv(config.parent / "stock.csv")
    changes = {"inventory.keys": ["article"], "inventory.lead_time": 9, "runtime.committer": committer}
    lisa_dist.run(
        config,
        overrides=changes | {"model": {"kind": "empirical"}, "gate.override": ["orders_moved", "forecast_moved"]},
        as_of="2024-05-01",
        stored_panel=True,
    )
    new, old = (lisa_dist.read(config, "orders", origin=origin) for origin in (date(2024, 5, 1), date(2024, 6, 1)))
    assert "warehouse" not in new and new["article"].is_unique and new["value"].sum() > 0
    assert old["review"].isna().all() and old[[*SHELF, "quantity"]].equals(then("orders")[[*SHELF, "quantity"]])
    assert len(pd.read_csv(lisa_dist.export(config).replace("forecasts-", "orders-"))) == len(old)
