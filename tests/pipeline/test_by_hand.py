"""Adjustments, buckets and what-ifs through both engines, on demand so steady that every answer is known."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
import yaml

import lisa_dist
from lisa_dist import LisaError

pytestmark = pytest.mark.usefixtures("ray_cluster")
ITEM, MONTHS = ["article", "group"], pd.date_range("2022-01-01", periods=38, freq="MS").date  # to February 2025
SOLD = {"saw": 100, "drill": 300, "0042": 10}  # a month, to each of two customer groups
ROWS = """article,group,family,from,to,add,factor,set,probability,author,reason,# remark,brand
saw,online,,2025-03,,5000,,,,sales,tender,see the mail,own
,,tools,2025-04,2025-05,,,1600,,planning,budget,,
0042,,,2025-03,2026-12,,2,,,marketing,=campaign,,
drill,dealers,,2025-03,,1000,,,30%,sales,tender,,
sawe,,,2025-03,,1,,,,,,,
saw,dealers,,2025-01,,2000,,,,sales,won,,
"""


@pytest.fixture(scope="module")
def built(spark, ray_cluster, tmp_path_factory):
    """Customer groups are business units, so a row's items and a shelf's lie on several workers."""
    folder = tmp_path_factory.mktemp("by_hand")
    rows = pd.MultiIndex.from_product([SOLD, ["dealers", "online"], MONTHS], names=[*ITEM, "date"]).to_frame(False)
    rows = rows.assign(quantity=rows["article"].map(SOLD), price=2.5)
    rows["family"] = np.where(rows["article"] == "0042", "parts", "tools")
    rows.loc[rows.query("article == 'saw' and group == 'dealers'").index[-2], "quantity"] += 2000
    rows.assign(brand="own").to_parquet(folder / "sales.parquet")
    (folder / "stock.csv").write_text("article,on_hand\nsaw,0\ndrill,0\n0042,0\n")
    (folder / "adjustments.csv").write_text(ROWS)
    data = {"demand": {"path": "sales.parquet"}, "time": "date", "target": "quantity", "keys": ITEM}
    inventory = {"stock": {"path": "stock.csv"}, "keys": ["article"], "lead_time": 1, "unmet": "backordered"}
    settings = {
        "workspace": "out",
        "data": data | {"business_unit": "group", "price": "price"},
        "forecast": {"horizon": 10},
        "model": {"kind": "empirical"},
        "adjustments": {"path": "adjustments.csv"},
        "scenarios": {"rollups": [["family"]], "buckets": ["quarter", "year"], "lead_time": 2},
        "inventory": inventory | {"service_level": 0.6},
        "runtime": {"committer": "delta-rs"},
    }
    (folder / "lisa.yaml").write_text(yaml.safe_dump(settings))
    lisa_dist.run(folder / "lisa.yaml")
    return folder


@pytest.fixture
def config(built, tmp_path):
    return shutil.copytree(built, tmp_path / "by_hand") / "lisa.yaml"


def by_step(folder, table="forecasts", value="p50"):
    return lisa_dist.read(folder / "out", table).pivot(index=ITEM, columns="step", values=value)


def test_forecasts_totals_and_orders_agree_on_the_adjustments(built):
    median, upper = by_step(built), by_step(built, value="p90")
    assert median.loc["saw", "online"].tolist()[:4] == [5100, 200, 200, 100]
    assert (
        median.loc["drill", "dealers"].tolist()[:4] == [300, 600, 600, 300]
        and upper.at[("drill", "dealers"), 1] == 1300
    )
    assert (median.loc["0042"] == 20).all(axis=None)
    totals = lisa_dist.read(built / "out", "rollups", keys={"family": "tools"}).set_index("step")
    assert totals.loc[1, ["p50", "p90", "mean"]].tolist() == [5800, 6800, 6100] and totals.at[2, "p50"] == 1600
    assert lisa_dist.read(built / "out", "lead_times").set_index(ITEM).at[("saw", "online"), "p50"] == 5300
    orders = lisa_dist.read(built / "out", "orders").set_index("article")["quantity"]
    assert orders.to_dict() == {"saw": 5200 + 400, "drill": 600 + 1200, "0042": 80}
    (record,) = (run for run in lisa_dist.status(built / "lisa.yaml")["runs"].itertuples() if run.command == "run")
    record = json.loads((built / "out" / "runs" / f"{record.run}.json").read_text())
    assert record["plan"]["orders"]["units"] == orders.sum()
    assert record["warnings"] == ["No item matches 1 adjustment: adjustments.csv, line 6. Check the labels."]


def test_the_statistical_forecast_and_the_rows_are_kept_and_a_past_deal_is_not_learned(built):
    statistical = by_step(built, "statistical", "mean")
    assert (statistical.index.get_level_values(0).map(SOLD).to_numpy() == statistical.to_numpy().T).all()
    rows = lisa_dist.read(built / "out", "adjustments").groupby("line").agg({"state": "first", "change": "sum"})
    assert rows["state"].tolist() == ["applied"] * 4 + ["no item", "past"]
    np.testing.assert_allclose(rows["change"], [5000, 1600, 200, 300, 0, 0])
    touched = lisa_dist.read(built / "out", "unadjusted", keys={"article": "saw", "group": "online"})
    assert touched["p50"].tolist() == [100] * 3 and touched["changes"].map(sum).tolist() == [5000, 100, 100]
    why = lisa_dist.explain(built / "lisa.yaml", "saw, dealers")["forecast"]
    assert (why.query("component == 'model'")["units"] == 100).all()


def test_years_and_quarters_sum_the_actuals_and_the_paths(built):
    rows = lisa_dist.read(built / "out", "buckets").query("rollup == 'total'").set_index(["bucket", "step", "measure"])
    actual, ahead = 2 * 820 + 2000, 10 * 820 + 5000 + 1600 + 200
    assert rows.loc[("year", 1, "units"), ["actual", "p50", "p90"]].tolist() == [
        actual,
        actual + ahead,
        actual + ahead + 1000,
    ]
    assert rows.loc[("quarter", 1, "value"), "p50"] == 2.5 * (actual + 840 + 5000)
    assert rows.loc[("quarter", 4, "units"), ["period", "actual", "p50"]].tolist() == [pd.Timestamp("2025-10"), 0, 2520]


def test_a_what_if_is_stored_beside_the_vintage_which_stays(built):
    config = built / "lisa.yaml"
    (config.parent / "lost.csv").write_text(ROWS.replace("5000", "4000"))
    changes = {"adjustments.path": "lost.csv", "inventory.service_level": 0.9}
    found = lisa_dist.what_if(config, "a/b = 50%", overrides=changes).groupby("measure")["difference"].sum()
    assert found[["units", "value", "order", "order_value"]].tolist() == [-1000, -2500, 0, 0]
    rows = lisa_dist.read(config, "differences").query("measure == 'order'")
    assert {row.labels["article"]: row.difference for row in rows.itertuples() if row.labels} == {
        "saw": -1000,
        "drill": 1000,
    }
    difference = by_step(config.parent, "what_ifs") - by_step(config.parent)
    assert difference.at[("saw", "online"), 1] == -1000 and np.count_nonzero(difference) == 1
    assert not [*(config.parent / "out" / "staging").iterdir()]


def test_a_change_needs_only_score_and_a_deleted_deal_is_remembered(config):
    lisa_dist.run(config, stored_panel=True, as_of="2025-01-01", overrides={"inventory": None})
    (config.parent / "adjustments.csv").write_text("from,factor\n")
    lisa_dist.score(config, overrides={"inventory": None})
    pd.testing.assert_frame_equal(by_step(config.parent, value="mean"), by_step(config.parent, "statistical", "mean"))
    assert (by_step(config.parent, value="mean").loc["saw"] == 100).all(axis=None)
    assert lisa_dist.read(config, "adjustments")[["state", "add"]].values.tolist() == [["remembered", 2000]]

    (config.parent / "adjustments.csv").write_text("article,from,set\nsaw,2029-03,2\n")
    lisa_dist.score(config, overrides={"inventory": None})
    assert set(lisa_dist.read(config, "adjustments")["state"]) == {"remembered", "beyond the horizon"}


@pytest.mark.parametrize(
    "text, message",
    [
        ("artcle,from,factor\nsaw,2025-03,2", r"'artcle', which is no key or attribute.*Did you mean 'article'"),
        (",from,factor\nsaw,2025-03,2", "a column without a title"),
        ("from,factor\n2025-03,+0.2", "line 2: factor is '.0.2'"),
        ("from,set\n2025-03,120%", "line 2: set is '120%'"),
    ],
)
def test_a_file_that_could_be_misread_is_refused(built, tmp_path, text, message):
    (tmp_path / "rows.csv").write_text(text)
    with pytest.raises(LisaError, match=message):
        lisa_dist.what_if(built / "lisa.yaml", "refused", overrides={"adjustments.path": str(tmp_path / "rows.csv")})


def test_booked_orders_consume_the_forecast_and_the_deal_through_to_the_orders(config):
    lines = "saw,online,2025-03-12,5050\nsaw,dealers,2025-03-03,600\nsaw,dealers,2025-03-20,300\n"
    (config.parent / "open.csv").write_text(f"article,group,date,quantity\n{lines}")
    lisa_dist.score(config, overrides={"data.open_orders.path": "open.csv"})
    assert by_step(config.parent, value="p99").loc["saw", 1].to_dict() == {"dealers": 900, "online": 5100}
    assert by_step(config.parent, "statistical", "booked").loc["saw", 1].tolist() == [900, 5050]
    assert lisa_dist.read(config, "rollups", keys={"family": "tools"}).at[0, "p50"] == 6600
    assert lisa_dist.read(config, "orders", keys={"article": "saw"}).at[0, "quantity"] == 6000 + 400


def test_a_booked_order_is_bought_once_and_a_what_if_sees_the_same_book(config):
    past = pd.read_parquet(config.parent / "sales.parquet").query("article == 'drill'")[[*ITEM, "date", "quantity"]]
    lines = past.assign(date=pd.to_datetime(past["date"]) + pd.DateOffset(months=1)).assign(quantity=300)
    lines["order_date"] = lines["date"] - pd.Timedelta(days=9)
    large = {"article": "drill", "group": "online", "date": pd.Timestamp("2025-03-20"), "quantity": 5000}
    late = [large | {"order_date": pd.Timestamp(day)} for day in ("2025-02-10", "2025-04-02")]
    late[1] |= {"date": pd.Timestamp("2025-06-01"), "quantity": 700}
    pd.concat([lines, pd.DataFrame(late)]).to_parquet(config.parent / "book.parquet")
    changes = {"data.open_orders.path": "book.parquet", "adjustments": None, "forecast.horizon": 12}
    lisa_dist.run(config, overrides=changes)
    planned = lisa_dist.read(config, "planned_orders", keys={"article": "drill"})["quantity"]
    assert planned[0] == 6200 and planned.iloc[3:].max() == 600
    assert not lisa_dist.what_if(config, "same", overrides=changes)["difference"].any()


def test_a_vintage_is_blended_with_the_last_statistical_one_and_not_with_its_adjustments(config):
    sales = pd.read_parquet(file := config.parent / "sales.parquet")
    sales.assign(quantity=sales["quantity"] + 40 * (sales["date"] == MONTHS[-1])).to_parquet(file)
    steady = {"inventory": None, "forecast.steadiness": 0.25, "model.kind": "naive", "gate.max_last_period": 9}
    lisa_dist.run(config, stored_panel=True, as_of="2025-01-01", overrides=steady)
    lisa_dist.run(config, overrides=steady)
    # The last vintage ends a month sooner.
    assert by_step(config.parent, "statistical").loc["saw", "online"].tolist() == [130] * 9 + [140]
    assert by_step(config.parent).at[("saw", "online"), 1] == 5130
    why = lisa_dist.explain(config, "saw, online")["forecast"].query("step == 1").set_index("component")["units"]
    assert why.to_dict() == {"model": 140, "steadiness": -10, "adjustment": 5000, "remainder": 0}


def test_a_deal_that_was_announced_does_not_stop_the_next_run_as_a_surge(config):
    changes = {"inventory": None, "adjustments": None}
    lisa_dist.run(config, stored_panel=True, as_of="2024-12-01", overrides=changes)
    with pytest.raises(LisaError, match="surged"):
        lisa_dist.score(config, as_of="2025-01-01", overrides=changes)
    assert lisa_dist.score(config, as_of="2025-01-01", overrides={"inventory": None}) == "2025-01-01"


def test_a_backtest_sees_only_what_was_booked_at_its_origin(config):
    """Every order comes in the month before it is due, so February's is not there in December."""
    sales = pd.read_parquet(file := config.parent / "sales.parquet").query("article == 'drill'")
    sales["quantity"] = sales["date"].map({MONTHS[-2]: 500, MONTHS[-1]: 900}).fillna(300)
    sales.to_parquet(file)
    lines = sales[[*ITEM, "date", "quantity"]].assign(order_date=pd.to_datetime(sales["date"]) - pd.Timedelta(days=9))
    lines.to_parquet(config.parent / "book.parquet")
    changes = {"inventory": None, "adjustments": None, "scenarios": {}, "data.open_orders.path": "book.parquet"}
    lisa_dist.backtest(config, overrides=changes | {"backtest": {"horizon": 2, "origins": 1, "far_steps": False}})
    rows = lisa_dist.read(config, "backtests", keys={"group": "online"}).groupby("model")["p50"].agg(list)
    assert rows["empirical"] == [500, 300] and rows["empirical without open orders"] == rows["naive"] == [300, 300]
