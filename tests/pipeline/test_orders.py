import csv
from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy import stats

import lisa_dist
from lisa_dist import LisaError
from lisa_dist.commands.backtest import backtest
from lisa_dist.config import load_config
from lisa_dist.fitting.design import Job
from lisa_dist.fitting.jobs import run_jobs
from lisa_dist.lake.panel import Panel, Part
from lisa_dist.lake.tables import read_file
from lisa_dist.pipeline.run import Run
from lisa_dist.pipeline.stocktaking import take_stock
from lisa_dist.scoring.plan import Game, Plan, Vintage
from lisa_dist.scoring.replays import replay_part
from lisa_dist.scoring.worker import Scorer
from lisa_dist.training.loop import Session
from tests.pipeline.conftest import HOSTILE, UNITS, orders
from tests.support import read_delta

pytestmark = pytest.mark.usefixtures("ray_cluster")
KEYS = ["article", "customer group"]


def stock_of(config, **columns):
    stock = orders()[KEYS].drop_duplicates(ignore_index=True).assign(on_hand=np.arange(40) % 7 * 4, **columns)
    stock.to_csv(config.parent / "stock.csv", index=False)
    return stock


def test_scoring_writes_the_orders_that_its_paths_call_for_and_they_are_exported(config, capsys, monkeypatch):
    monkeypatch.setattr("lisa_dist.pipeline.forecast_page.ROWS_AT_ONCE", 0)  # so that Ray digests the page
    out, stock = config.parent / "out", stock_of(config, service=[0.8, 0.95] * 20).set_index(KEYS)
    stock.loc[("0001", "shops"), "on_hand"], stock.loc[("gone", "shops"), :] = -3, [5, 0.9]
    stock.drop(("0002", "online")).to_csv(config.parent / "stock.csv", sep=";", decimal=",")
    receipts = "=1+1,shops,2024-05-20,100\n=1+1,shops,2024-02-01,20\n=1+1,shops,2024-06-01,7\n=1+1,shops,2030-01-01,9\n"
    (config.parent / "due.csv").write_text(f"article,customer group,date,quantity\n{receipts}")
    sources = {"stock": {"path": "stock.csv"}, "receipts": {"path": "due.csv"}}
    inventory = sources | {"lead_time": 1, "service_level": "service", "pack_size": "lead"}
    changes = {"model.kind": "empirical", "inventory": inventory, "scenarios.paths": True}
    lisa_dist.run(config, overrides=changes, stored_panel=True)
    said = capsys.readouterr().out
    for note in (
        "1 item has no row in inventory.stock, such as article='0002', customer group='online'",
        "1 item has negative stock, such as article='0001'",
        "but are not in the panel, such as article='gone'",
        "1 item has receipts that were due by the origin",
        "1 item has receipts due over a horizon after",
        f"forecast page: {out}/reports/forecast-2024-04-01.html",
    ):
        assert note in said

    rows, packs = read_delta(out / "orders").set_index(KEYS), orders().groupby(KEYS)["lead"].first()
    paths = read_delta(out / "paths").sort_values("step").groupby(KEYS)["samples"].agg(list)
    assert len(rows) == 39 and set(rows["business_unit"]) == set(UNITS) and set(rows["arrival"]) == {date(2024, 6, 1)}
    for item, row in rows.iterrows():
        (first, second, _), due = paths[item], (120, 7) if item == ("=1+1", "shops") else (0, 0)
        there = max(stock["on_hand"][item], 0) + due[0] - first
        need = second - np.maximum(there, 0)[:, None] - due[1]  # this model's steps are independent
        low, high = np.quantile(need, stock["service"][item] + np.array([-0.025, 0.025])).clip(min=0)
        assert low - 1 <= row["quantity"] <= high + packs[item] and row["quantity"] % packs[item] == 0
        assert (row["stockout_risk"], row["on_order"]) == pytest.approx(((there < 0).mean(), sum(due)), abs=0.02)

    with open(lisa_dist.export(config, units=[UNITS[0]]).replace("forecasts-", "orders-"), newline="") as file:
        exported = {(row["article"].lstrip("'"), row["customer group"]): row for row in csv.DictReader(file)}
    own = rows[rows["business_unit"] == UNITS[0]]
    assert {item: float(row["quantity"]) for item, row in exported.items()} == own["quantity"].to_dict()
    assert exported["=1+1", "shops"]["article"] == "'=1+1"
    lisa_dist.export(config, output=config.parent / "plan.xlsx")
    sheet = openpyxl.load_workbook(config.parent / "plan-orders.xlsx")["orders"]
    assert sheet.max_row == 40 and {cell.data_type for cell in sheet["C"]} == {"s"}

    # The stock is read again once its file has changed, and only then.
    lisa_dist.score(config, overrides=changes, units=[UNITS[0]])
    assert "The inventory is as it was read at" in capsys.readouterr().out
    stock.assign(on_hand=10_000).to_csv(config.parent / "stock.csv")
    (config.parent / "due.csv").write_text("article,customer group,date,quantity\n")
    lisa_dist.score(config, overrides=changes, units=[UNITS[1]])
    wanted = read_delta(out / "orders").groupby("business_unit")["quantity"].sum()
    assert wanted[UNITS[1]] == 0 and wanted[UNITS[0]] == own["quantity"].sum() > 0

    lisa_dist.run(config, as_of="2024-03-01", overrides=changes, stored_panel=True)
    assert "from 2024-03-01 rest on the same stock as those from 2024-04-01" in capsys.readouterr().out
    for name in ("stock.csv", "due.csv"):
        (config.parent / name).unlink()
    with pytest.raises(LisaError, match=r"inventory\.stock"):
        lisa_dist.score(config, overrides=changes)

    lisa_dist.run(config, overrides={"model.kind": "naive"}, stored_panel=True)
    lisa_dist.export(config, output=config.parent / "plan.xlsx")
    said = capsys.readouterr().out
    assert "orders stay as" in said and "are of another run" in said and "is of an earlier export" in said


def test_a_backtest_replays_the_ordering_beside_the_planners_rules(config):
    sold = orders()
    sold.assign(forecast=sold["quantity"]).to_parquet(config.parent / "plan.parquet")
    placed = [date(2022, 1, 3) + timedelta(days) for days in range(0, 400, 20)]
    lines = pd.DataFrame({"placed": placed, "came": [day + timedelta(25) for day in placed]})
    # What came after the origin was not known then.
    lines.loc[len(lines)] = date(2023, 11, 5), date(2024, 4, 20)
    lines.to_csv(config.parent / "lines.csv", index=False)
    lead_time = {"path": "lines.csv", "order_date": "placed", "delivered_date": "came"}
    changes = {
        "model.kind": "empirical",
        "forecast.horizon": 6,
        "backtest": {"horizon": 6, "origins": 1, "incumbent": {"path": "plan.parquet"}},
        "inventory": {"lead_time": lead_time, "holding_cost": 0.2, "shortage_cost": 1},
    }
    with Run(load_config(config, changes)) as run:
        backtest(run, Panel.open(run.workspace))
    replays = read_delta(config.parent / "out" / "replays")
    whole = replays.query("business_unit.isna() and setting.isna()").set_index("policy")
    assert set(whole.index) == {"empirical", "cover", "safety_stock", "incumbent"}

    demand = sold.pivot(index=KEYS, columns="date", values="quantity").to_numpy(float)
    rate = demand[:, 31:34].mean(1)
    stock, due, short, held = rate.round(), (2 * rate).round() - rate.round(), 0, 0
    for now in range(34, 40):
        margin = stats.norm.ppf(1 / 1.2) * np.sqrt(2) * demand[:, now - 12 : now].std(1, ddof=1)
        order = np.floor(2 * demand[:, now - 3 : now].mean(1) + margin - stock - due + 0.5).clip(min=0)
        left = stock + due - demand[:, now]
        stock, due = left.clip(min=0), order
        short, held = short + (now > 34) * (stock - left).sum(), held + (now > 34) * stock.sum()
    expected = [short + 0.2 * held, 1 - short / demand[:, 35:].sum(), held / 5]
    assert whole.loc["safety_stock", ["cost", "fill_rate", "mean_stock"]].tolist() == pytest.approx(expected)
    assert whole.loc["incumbent", "fill_rate"] == 1 and whole.loc["empirical", "cost"] < whole.loc["cover", "cost"]
    for _, curve in replays.query("business_unit.isna()").dropna(subset="setting").groupby("policy"):
        assert curve.sort_values("setting")["mean_stock"].is_monotonic_increasing and len(curve) == 6
    with open(lisa_dist.report(config), encoding="utf-8") as file:
        page = file.read()
    assert "What does it save?" in page and f">{whole.loc['cover', 'cost']:,.0f}</td>" in page


def test_check_refuses_stock_that_is_not_by_item_and_a_cost_that_is_missing(config):
    inventory = {"stock": {"path": "stock.csv"}, "lead_time": 1, "holding_cost": "holding", "shortage_cost": "lead"}
    stock = stock_of(config, holding=[0.1, 0.1, None, *[0.1] * 37])
    with pytest.raises(LisaError, match=r"1 item has no 'holding' for inventory.holding_cost") as refusal:
        lisa_dist.check(config, overrides={"inventory": inventory})
    assert HOSTILE[1] in str(refusal.value)
    stock[:0].to_csv(config.parent / "stock.csv", index=False)
    with pytest.raises(LisaError, match="has no rows"):
        lisa_dist.check(config, overrides={"inventory": inventory})
    stock.drop(columns="customer group").to_csv(config.parent / "stock.csv", index=False)
    with pytest.raises(LisaError, match=r"set inventory.keys: \[article\]"):
        lisa_dist.check(config, overrides={"inventory": inventory})


@pytest.mark.parametrize("kind", ["deepar", "gru_maf", "mlp"])
def test_every_kind_of_model_orders_alike_however_the_panel_is_split(config, kind):
    stock_of(config, every=[1, 2] * 20)[:-14].to_csv(config.parent / "stock.csv", index=False)
    inventory = {"stock": {"path": "stock.csv"}, "lead_time": {0: 0.6, 1: 0.4}, "review_period": "every"}
    changes = {"model.kind": kind, "model.group_by": ["article"], "train": {"steps": 20, "validation": 0}}
    changes |= {"inventory": inventory | {"holding_cost": 0.2, "shortage_cost": 1}}
    with Run(load_config(config, changes)) as run:
        panel = Panel.open(run.workspace)
        vintage = Vintage(
            kind,
            run_jobs([Job("m", run.config, panel.manifest.origin - 3)], panel, Session())[0],
            panel.manifest.origin - 3,
        )
        plan = Plan(run.id, run.config, panel, [vintage], 3, stock=take_stock(run, panel, panel.manifest.origin))

    def in_parts(count):
        parts = [Part(index, count, UNITS[0], ["article"]) for index in range(count)]
        files = [file for part in parts for file in Scorer(plan).score(part).files.get("orders", [])]
        rows = pd.concat(read_file(run.workspace / "orders", file).to_pandas() for file in files)
        games, typical = [Game(vintage.name, vintage.model, vintage.origin)], dict.fromkeys(UNITS, np.ones(40))
        sums = pd.concat(replay_part(replace(plan, backtest=True), part, games, typical, "cpu") for part in parts)
        return rows.set_index(KEYS)["quantity"].sort_index(), sums.groupby("policy")["holding_cost"].sum()

    (quantities, costs), (again, costs_again) = in_parts(1), in_parts(5)
    assert len(quantities) == 10 and quantities.sum() > 100
    assert quantities.tolist() == pytest.approx(again.tolist(), abs=1)
    assert costs.tolist() == pytest.approx(costs_again.tolist(), rel=0.01)
