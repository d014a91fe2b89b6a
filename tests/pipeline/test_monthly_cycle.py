"""The month after the last that version 0.2.0 published, on the engines."""

import json

import pandas as pd
import pytest

import lisa_dist
from lisa_dist import LisaError
from tests.lake.test_released_workspace import KEYS, copy_of_released, then
from tests.pipeline.test_cleaning import age
from tests.support import read_delta

pytestmark = pytest.mark.usefixtures("spark", "ray_cluster")
JULY, REUSING = "2024-07-01", {"train.start": "skip", "runtime.committer": "delta-rs"}


@pytest.fixture
def config(tmp_path):
    return copy_of_released(tmp_path)


def rewrite(config, name, change):
    change(pd.read_csv(config.with_name(name))).to_csv(config.with_name(name), index=False)


def record(config):
    return json.loads(max(config.parent.glob("out/runs/*.json")).read_text())


def test_a_spoiled_extract_publishes_nothing_and_the_sound_one_says_what_has_become_of_the_plan(config, capsys):
    sound, out = pd.read_csv(config.with_name("sales.csv")), config.with_name("out")
    rewrite(config, "sales.csv", lambda rows: pd.concat([rows, rows[rows["month"] == JULY].query("article == 'A1'")]))
    with pytest.raises(LisaError, match=r"twice for .* article 'A1'.* gate.override: \[duplicated\]"):
        lisa_dist.run(config, overrides=REUSING)
    assert record(config)["gate"]["duplicated"]["verdict"] == "stopped"
    age(*out.rglob("*"))
    lisa_dist.clean(config)  # it must leave the panel behind June, which is no longer the latest

    rewrite(config, "sales.csv", lambda _: sound.assign(quantity=sound["quantity"] / 12))
    lisa_dist.check(config)
    assert "would stop a refresh: Since the vintage 2024-06-01, the last year has changed" in capsys.readouterr().out

    rewrite(config, "sales.csv", lambda _: sound)
    stock = pd.read_csv(config.with_name("stock.csv"))
    rewrite(config, "stock.csv", lambda rows: rows[rows["warehouse"] != "TX"])
    with pytest.raises(LisaError, match=r"lost their order lines: warehouse 'TX'.* \[orders_moved\]"):
        lisa_dist.run(config, overrides=REUSING)
    assert set(read_delta(out / "forecasts")["origin"]) == set(read_delta(out / "orders")["origin"]) - {JULY}

    rewrite(config, "stock.csv", lambda _: stock)
    assert lisa_dist.run(config, overrides=REUSING, stored_panel=True) == JULY
    plan, prices = record(config)["plan"], sound.groupby("article")["price"].last()

    def value(rows, figure):
        return (rows[figure] * rows["article"].map(prices)).sum()

    forecasts, orders = lisa_dist.read(config), value(lisa_dist.read(config, "orders"), "quantity")
    change = value(forecasts.query("step < 6"), "mean") / value(then("forecasts").query("step > 1"), "mean") - 1
    assert (plan["forecast"]["value"], plan["forecast"]["change"]) == pytest.approx((value(forecasts, "mean"), change))
    assert (plan["orders"]["value"], plan["orders"]["before"]) == pytest.approx(
        (orders, value(then("orders"), "quantity"))
    )
    closing = capsys.readouterr().out.partition(f"The plan from {JULY}")[2]
    assert f"{change:+.1%} on the vintage 2024-06-01" in closing and f"worth {orders:,.0f} in" in closing
    assert "replaced" not in record(config)


def test_a_new_name_stops_the_run_until_it_is_given_and_then_earlier_vintages_still_count(config):
    before = lisa_dist.status(config)["vintages"]
    rewrite(config, "sales.csv", lambda rows: rows.mask((rows == "TX").mul(rows["month"] == JULY, axis=0), "Dallas"))
    rewrite(config, "stock.csv", lambda rows: rows.replace({"TX": "Dallas"}))
    with pytest.raises(LisaError, match=r"\[label_gone\]") as stop:
        lisa_dist.run(config, overrides=REUSING)
    advice = json.loads(str(stop.value).partition("data.rename: ")[2].partition(". To publish")[0])
    renamed = REUSING | {"data.rename": advice | {"division": {"tools": "power tools"}}}

    lisa_dist.run(config, overrides=renamed)
    orders, said = lisa_dist.read(config, "orders"), record(config)
    assert set(orders["warehouse"]) == {"Dallas", "Ohio"} and set(orders["business_unit"]) == {"garden", "power tools"}
    assert abs(said["plan"]["forecast"]["change"]) < 0.05 and said["warnings"] == []
    assert all(own["before"] > 0 for own in said["plan"]["movers"] if own["of"] == "forecast")
    again = lisa_dist.status(config, as_of="2024-06-01", overrides=renamed)["vintages"]
    assert again["wspl"][0] == pytest.approx(before["wspl"][0])


def test_an_article_that_has_changed_its_unit_is_not_published_twice_and_a_replacement_is_told(config):
    rewrite(
        config, "sales.csv", lambda rows: rows.assign(division=rows["division"].mask(rows["article"] == "A2", "tools"))
    )
    lisa_dist.build_panel(config, as_of="2024-06-01", overrides=REUSING)
    for unit in ("garden", "tools"):
        with pytest.raises(LisaError, match=r"article 'A2', warehouse '.*', from 'garden' to 'tools'"):
            lisa_dist.score(config, units=[unit])
    lisa_dist.score(config)
    orders, said = lisa_dist.read(config, "orders"), record(config)
    assert len(orders) == len(orders.drop_duplicates(KEYS)) == 12
    (earlier,) = said["replaced"]["runs"]
    assert json.loads((config.with_name("out") / "runs" / f"{earlier}.json").read_text())["origin"] == "2024-06-01"
    assert any(f"replaced the vintage 2024-06-01, published by run {earlier}" in own for own in said["warnings"])


def test_files_that_are_cut_short_are_named_and_do_not_stop_the_next_refresh(config):
    out = config.with_name("out")
    for file in [*out.glob("panel/**/*.parquet"), *out.glob("stock/**/*.parquet"), *out.glob("forecasts/*/*.parquet")]:
        file.write_bytes(file.read_bytes()[:100])
    for command, table in ((lisa_dist.export, "forecasts"), (lisa_dist.score, "panel")):
        with pytest.raises(LisaError, match=rf"{out}/{table}/.*\.parquet has 100 of its"):
            command(config)
    assert lisa_dist.run(config, overrides=REUSING) == JULY
    said = record(config)
    assert said["gate"]["restated"]["verdict"] == "skipped" and "could not be compared" in said["warnings"][0]
