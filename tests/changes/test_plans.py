"""Two plans whose figures are known: each item is forecast at its usual demand, and orders up to four months of it."""

import re

import numpy as np
import pandas as pd
import pytest

from lisa_dist.changes import plans, summary
from lisa_dist.changes.checks.plan import judge
from lisa_dist.lake.schemas import ADDED, ORDER_FIGURES
from lisa_dist.lake.storage import new_id
from lisa_dist.lake.tables import FileWriter
from lisa_dist.scoring.outputs import outputs_of
from tests.changes.extracts import KEYS, business, extract_of, sales

ROWS, DECEMBER, HORIZON = sales().assign(price=lambda rows: np.where(rows["division"] == "garden", 3, 1)), 637, 6
ITEMS = (
    ROWS.groupby([*KEYS, "division", "price"], as_index=False)["quantity"].mean().rename(columns={"quantity": "rate"})
)
ITEMS["sold"] = (
    ROWS[ROWS["period"] == DECEMBER]
    .set_index(KEYS)
    .loc[[*zip(*map(ITEMS.get, KEYS), strict=True)], "quantity"]
    .to_numpy()
)
TX, INVENTORY = ITEMS["warehouse"] == "TX", {"stock": {"path": "unused"}, "lead_time": 2, "service_level": 0.9}


def written(config, origin, items):
    """`items` have `rate`, `stock` (NaN without a row) and `cover`."""
    point, outputs = items["rate"] * items["cover"], outputs_of(config)
    orders = items.assign(**dict.fromkeys(ORDER_FIGURES, 0.0), arrival=None, model_id="m").dropna(subset="stock")
    orders = orders.assign(
        on_hand=items["stock"], reorder_point=point, safety_stock=point - 3 * items["rate"], lead_time=2
    )
    orders["quantity"] = (point - items["stock"]).clip(lower=0)
    orders = orders.assign(**{name: None for name in ADDED if name not in orders})
    forecasts = items.merge(pd.DataFrame({"step": range(1, HORIZON + 1)}), "cross")
    forecasts = forecasts.assign(mean=forecasts["rate"], p50=0, period=None, model_id="m", cold_start=False)
    files = {"forecasts": [], "orders": []}
    for name, rows in zip(files, (forecasts, orders), strict=True):
        for unit, own in rows.groupby("division"):
            writer = FileWriter(getattr(outputs, name), new_id(), {"business_unit": unit, "origin": str(origin)})
            writer.write(own)
            files[name] += writer.close()
    return plans.Rows(origin, {name: outputs.workspace / name for name in files}, *files.values())


@pytest.fixture
def compare(tmp_path):
    def compare(now=lambda items: items, rows=ROWS, **changes):
        config = business(
            workspace=str(tmp_path),
            inventory=INVENTORY,
            data__price="price",
            forecast={"horizon": HORIZON, "quantiles": [0.5]},
            **changes,
        )
        november = written(config, DECEMBER - 1, ITEMS.assign(stock=3 * ITEMS["rate"], cover=4))
        december = written(config, DECEMBER, now(ITEMS.assign(stock=4 * ITEMS["rate"] - ITEMS["sold"], cover=4)))
        before = extract_of(ROWS[ROWS["period"] < DECEMBER], config)
        comparison = plans.PlanComparison(december, extract_of(rows, config), november, before, HORIZON - 1)
        tallies = plans.merged([plans.examine(comparison, own) for own in comparison.slices({"garden", "tools"})])
        plan = summary.summarise(tallies, config, "December", "November", HORIZON - 1)
        return judge(tallies, config, "November", counts=True), plan, list(summary.lines(plan, config))

    return compare


def scaled(name, factor, where=True):
    return lambda items: items.assign(**{name: items[name] * np.where(where, factor, 1)})


@pytest.mark.parametrize(
    ("change", "check", "words"),
    [
        (scaled("rate", 0.5), "forecast_moved", "all items together, from"),
        (scaled("rate", 0.3, TX), "forecast_moved", "warehouse 'TX', from"),
        (scaled("rate", 0.1, ITEMS["division"] == "garden"), "forecast_moved", "division 'garden', from"),
        (scaled("stock", np.nan, TX), "orders_moved", "lost their order lines: warehouse 'TX', from .* to 0 units"),
        (scaled("stock", 0, TX), "orders_moved", "more stock is gone than has sold: warehouse 'TX'"),
        (scaled("stock", 1 / 12), "orders_moved", "more stock is gone .* all items together"),
        (scaled("stock", 12), "orders_moved", "more stock has come .* to 0 units"),
        (scaled("stock", 12, TX), "orders_moved", "more stock has come .* warehouse 'TX'"),
        (scaled("cover", 2.2, TX), "orders_moved", "further than demand and stock explain: warehouse 'TX'"),
        (scaled("cover", 30, ITEMS["article"] == "A20"), "orders_moved", "stock explain: article 'A20'"),
        (scaled("cover", 3), "orders_moved", "further than demand and stock explain"),
    ],
)
def test_a_large_move_that_nothing_explains_stops_and_is_named(compare, change, check, words):
    problems = compare(change)[0].problems
    assert list(problems) == [check] and re.search(words, problems[check]), problems


@pytest.mark.parametrize(("name", "factor", "article"), [("rate", 0.1, "A12"), ("stock", 5, "A01")])
def test_a_local_move_is_a_warning_and_so_is_one_articles_forward_buy(compare, name, factor, article):
    found = compare(scaled(name, factor, ITEMS["article"] == article))[0]
    assert not found.problems and len(found.warnings) == 1 and f"article '{article}'" in found.warnings[0]


def test_moves_pass_that_follow_the_actuals_or_from_orders_that_were_not_placed(compare):
    last = ROWS["period"] == DECEMBER
    boom = ROWS.assign(quantity=ROWS["quantity"] * np.where(last, 2, 1))

    def after_boom(items):
        return items.assign(rate=2 * items["rate"], stock=items["stock"] - items["sold"])

    assert "forecast_moved" in compare(after_boom)[0].problems and not compare(after_boom, boom)[0].problems
    for found, *_ in (compare(), compare(lambda items: items.assign(stock=3 * items["rate"] - items["sold"]))):
        assert not found.problems and not found.warnings


def test_a_launch_may_move_by_any_amount(compare):
    young = ROWS[(ROWS["article"] != "A00") | (ROWS["period"] > DECEMBER - 3)]
    grown = scaled("rate", 5, ITEMS["article"] == "A00")
    assert "forecast_moved" in compare(grown)[0].problems and "forecast_moved" not in compare(grown, young)[0].problems


def test_the_summary_has_the_totals_their_change_and_the_largest_movers(compare, monkeypatch):
    monkeypatch.setattr(plans, "ITEMS_AT_ONCE", 50)
    kept = ITEMS["article"] != "A08"
    _, plan, lines = compare(lambda items: scaled("rate", 1.2, TX)(items)[kept], ROWS[ROWS["article"] != "A08"])
    value, factor = ITEMS["rate"] * ITEMS["price"], np.where(TX, 1.2, 1) * kept
    ordered = ((4 * ITEMS["rate"] * (factor - 1) + ITEMS["sold"]) * kept * ITEMS["price"]).sum()
    assert plan["forecast"] == pytest.approx(
        {"units": 6 * (ITEMS["rate"] * factor).sum(), "value": 6 * (value * factor).sum(), "before": 5 * value.sum()}
        | {"now": 5 * (value * factor).sum(), "change": (value * factor).sum() / value.sum() - 1}
    )
    assert [plan["orders"][name] for name in ("lines", "value", "before")] == pytest.approx([117, ordered, value.sum()])
    assert sum(unit["orders"]["value"] for unit in plan["units"].values()) == pytest.approx(ordered)
    gone = {
        "of": "forecast",
        "key": "article",
        "label": "A08",
        "before": 5 * value[~kept].sum(),
        "now": 0,
        "change": -1,
    }
    assert plan["movers"][0] == pytest.approx(gone)
    assert f"worth {ordered:,.0f} in 117 lines; {ordered / value.sum() - 1:+.1%} on" in lines[1]
    assert any(re.match(r"forecast, largest moves by warehouse: .*'TX' \+", line) for line in lines)


def test_a_renamed_label_is_compared_with_its_old_self(compare):
    rename = {"data__rename": {"warehouse": {"TX": "Dallas"}}}
    found, plan, _ = compare(lambda items: items.replace({"TX": "Dallas"}), ROWS.replace({"TX": "Dallas"}), **rename)
    assert not found.problems and plan["forecast"]["change"] == pytest.approx(0)
    assert {own["label"] for own in plan["movers"] if own["key"] == "warehouse"} == {"Dallas", "Ohio", "Utah"}


def test_a_branch_that_has_closed_may_leave_the_stock(compare):
    closed = ROWS[(ROWS["warehouse"] != "TX") | (ROWS["period"] < DECEMBER - 1)]
    assert not compare(scaled("stock", np.nan, TX), closed)[0].problems


@pytest.mark.parametrize(("kept", "problems"), [(1, []), (0.1, ["orders_moved"])])
def test_a_network_is_compared_as_one_stock_and_its_transfers_are_no_purchases(tmp_path, kept, problems):
    inventory = INVENTORY | {"supplied_by": {"warehouse": dict.fromkeys(set(ITEMS["warehouse"]) - {"TX"}, "TX")}}
    config = business(workspace=str(tmp_path), inventory=inventory, forecast={"horizon": HORIZON, "quantiles": [0.5]})
    items = ITEMS.assign(supplied_by=np.where(TX, None, "TX"), cover=4)
    whole = items.groupby("article")["rate"].transform("sum")
    # All stock has left the centre for the others, which no sale of its own explains.
    before = items.assign(stock=3 * whole * TX, cover=np.where(TX, 4 * whole / items["rate"], 4))
    now = before.assign(stock=kept * 3 * whole * ~TX / (~TX).groupby(items["article"]).transform("sum"))
    now["cover"] = np.where(TX, (4 - 3 * kept) * whole / items["rate"], 9)
    extracts = extract_of(ROWS, config), extract_of(ROWS[ROWS["period"] < DECEMBER], config)
    rows = written(config, DECEMBER, now), written(config, DECEMBER - 1, before)
    comparison = plans.PlanComparison(rows[0], extracts[0], rows[1], extracts[1], HORIZON - 1, ["article"])
    tallies = plans.merged([plans.examine(comparison, own) for own in comparison.slices({"garden", "tools"})])
    assert list(judge(tallies, config, "November", counts=True).problems) == problems
    plan = summary.summarise(tallies, config, "December", "November", HORIZON - 1)
    assert plan["orders"]["units"] == pytest.approx((4 - 3 * kept) * ITEMS["rate"].sum())
    assert plan["forecast"]["units"] == pytest.approx(HORIZON * ITEMS["rate"].sum())
