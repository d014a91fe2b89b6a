"""The page of two vintages that are written by hand, so that every figure on it is known."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect, sync_playwright
from scipy import stats

import lisa_dist
from lisa_dist import LisaError
from lisa_dist.config import load_config
from lisa_dist.lake.commits import DeltaRs
from lisa_dist.lake.schemas import ADDED, ORDER_FIGURES, quantile_column
from lisa_dist.lake.tables import FileWriter
from lisa_dist.reporting.forecast import page as forecast_page
from lisa_dist.scoring.outputs import outputs_of

EVIL = "</script><img src=x onerror=alert(1)><!--"
ARTICLES = ["Säge", "Lawn mower", EVIL, "Newcomer", *(f"Drill {number}" for number in range(1, 27))]
MONTHS = pd.date_range("2021-01-01", periods=48, freq="MS")
SEASON = 1 + 0.5 * np.cos(2 * np.pi * (MONTHS.month.to_numpy() - 5) / 12)
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]


def usual(article):
    return 100 * SEASON if article == "Lawn mower" else np.full(48, 50.0 - ARTICLES.index(article))


def unit_of(article):
    return "Tools" if article.startswith("Drill") else "A&B <Garden>"


def publish(config, origin, means):
    """In a file for each item, in another order each time, as no part of the page may count on more."""
    table, files, label = outputs_of(config).forecasts, [], str(MONTHS[origin].date())
    for article, mean in means.items():
        mean, writer = (
            mean[origin + 1 : origin + 13],
            FileWriter(table, label, {"business_unit": unit_of(article), "origin": label}),
        )
        levels = {quantile_column(level): stats.norm(mean, 5).ppf(level) for level in config.forecast.quantiles}
        steps = {"period": MONTHS[origin + 1 : origin + 13].date, "step": np.arange(1, 13), "cold_start": [False] * 12}
        writer.write({"article": [article] * 12, "mean": mean, "model_id": ["m"] * 12} | steps | levels)
        files += writer.close()
    DeltaRs().replace(table, files, {"origin": [label]}, {})


@pytest.fixture(scope="module")
def settings(spark, tmp_path_factory):
    folder = tmp_path_factory.mktemp("page")
    rows = pd.concat(
        pd.DataFrame({"article": name, "date": MONTHS.date, "sold": usual(name), "unit": unit_of(name), "promo": 0.0})
        for name in ARTICLES
    ).set_index(["article", "date"])
    rows["cost"], rows["in_stock"] = 1.0, True
    rows.loc[("Säge", MONTHS[35].date()), "sold"], rows.loc[("Säge", MONTHS[30].date()), "in_stock"] = 90, False
    rows.loc[("Säge", MONTHS[38].date()), "promo"], rows.loc["Drill 2", "cost"] = 1, 10
    rows.loc[[("Newcomer", month) for month in MONTHS[:34].date], "sold"] = 0
    rows.reset_index().to_parquet(folder / "sales.parquet")
    data = {"demand": {"path": str(folder / "sales.parquet")}, "time": "date", "target": "sold", "keys": ["article"]}
    data |= {"business_unit": "unit", "price": "cost", "in_stock": "in_stock", "covariates": {"known_real": ["promo"]}}
    settings = {"workspace": str(folder / "out"), "data": data, "forecast": {"horizon": 12}}
    lisa_dist.build_panel(settings | {"runtime": {"committer": "delta-rs"}}, as_of="2023-12-01")
    config, means = load_config(settings), {name: usual(name) for name in ARTICLES}
    publish(config, 34, means)
    changes = {
        "Drill 1": means["Drill 1"] + 20,
        "Drill 2": means["Drill 2"] - 10,
        "Säge": 50 + 30.0 * (np.arange(48) == 38),
    }
    publish(config, 35, means | changes)
    table = outputs_of(config).orders
    writer = FileWriter(table, "orders", {"business_unit": "Tools", "origin": "2023-12-01"})
    figures = {
        "stockout_risk": [0.8, 0],
        "expected_shortage": [30, 0],
        "on_hand": [5, 900],
        "reorder_point": [100, 100],
    }
    row = {"article": ["Drill 3", "Drill 4"], "arrival": MONTHS[37:39].date, "model_id": ["m"] * 2, "quantity": [95, 0]}
    writer.write({name: [0, 0] for name in ORDER_FIGURES} | dict.fromkeys(ADDED, [None] * 2) | figures | row)
    DeltaRs().replace(table, writer.close(), {}, {})
    return settings


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium") or shutil.which("google-chrome")):
        pytest.skip("Chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=QUIET)


@pytest.fixture
def visit(browser):
    page, troubles = browser.new_page(offline=True), []
    for event in ("pageerror", "dialog", "console"):
        page.on(event, lambda trouble: troubles.append(trouble))

    def visit(path, width=1200):
        page.set_viewport_size({"width": width, "height": 800})
        page.goto(Path(path).as_uri())
        return page

    yield visit
    assert not troubles and not page.locator("img").count()
    page.close()


def test_it_opens_with_what_to_look_at_ranked_by_value(settings, visit):
    page = visit(lisa_dist.report(settings))
    listed = {
        "changed": ["Drill 21,100495 → 385 (-22%) over 11 months", "Drill 1220506 → 726 (+43%) over 11 months"],
        "outside": ["Säge3490 in Dec 2023, where at most 56 was likely"],
        "launch": ["Newcomer564since Nov 2023; 564 expected"],
        "shortage": ["Drill 33080% risk, 30 short before an order arrives"],
        "excess": ["Drill 4800900 on hand or on order, where 100 would do"],
    }
    assert {kind: page.locator(f"#{kind} li").all_text_contents() for kind in listed} == listed
    garden = page.evaluate("totals.find((total) => total.unit == 'A&B <Garden>')")
    total = stats.norm(100 * SEASON[36] + 50 + 48 + 47, 5 * 2)
    first = [float(curve.split(",")[0]) for curve in garden["forecast"]]
    assert first == pytest.approx([total.mean(), *total.ppf([0.1, 0.3, 0.7, 0.9])], abs=1)
    page.click("#shortage a")
    expect(page.locator("#item")).to_be_focused()
    expect(page.locator("#order")).to_contain_text("Order now95")


@pytest.mark.parametrize("width", [1200, 360])
def test_the_search_works_by_keyboard_and_names_stay_text(settings, visit, width):
    page = visit(lisa_dist.report(settings), width)
    options, name = page.locator("#results li"), page.locator("#name")
    expect(options).to_have_count(30)
    page.keyboard.type("/drill 1")
    expect(options).to_have_count(12)
    expect(name).to_have_text("Drill 1 Tools")
    page.keyboard.press("ArrowDown")
    page.keyboard.press("Enter")
    expect(name).to_have_text("Drill 10 Tools")
    expect(page.locator("#item")).to_be_focused()

    page.keyboard.type("/SAGE")
    expect(page.locator("#why")).to_contain_text("about 50 per month")
    expect(page.locator("#why")).to_contain_text("no marked season; promo moves it by +60% in Mar 2024.")
    assert page.locator("#chart title").all_text_contents() == ["Jul 2023: out of stock, or unknown", "Mar 2024: promo"]
    page.fill("#search", "garden mower")
    expect(page.locator("#why")).to_contain_text("peaks in May 2024 (+50%) and is lowest in Nov 2024 (-50%)")
    page.fill("#search", "</script>")
    expect(options).to_have_text([EVIL])
    page.click("summary")
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    page.fill("#search", "no such thing")
    expect(page.locator("#found")).to_have_text("0 of the page's 30 items")
    expect(page.locator("#item")).to_be_hidden()


def test_a_page_that_is_full_holds_the_most_valuable_and_item_reaches_the_others(settings, visit, monkeypatch):
    monkeypatch.setattr(forecast_page, "MOST_ITEMS", 3)
    monkeypatch.setattr("lisa_dist.scoring.vintages.ROWS_AT_ONCE", 60)
    whole = lisa_dist.report(settings)
    page = visit(whole)
    held = {"Drill 1", "Drill 2", "Drill 3", "Drill 4", "Säge", "Newcomer", "Lawn mower", EVIL, "Drill 5"}
    assert set(page.locator("#results li").all_text_contents()) == held
    expect(page.locator("main")).to_contain_text("the 9 most valuable of 30 items")
    own = lisa_dist.report(settings, items=["drill 26", "mower"], units="Tools")
    assert own != whole and visit(own).locator("#results li").all_text_contents() == ["Drill 26"]
    with pytest.raises(LisaError, match="has all the words of 'hammer'"):
        lisa_dist.report(settings, items="hammer")
    monkeypatch.setattr(forecast_page, "MOST_BYTES", 5000)
    assert 0 < visit(lisa_dist.report(settings)).locator("#results li").count() < 9
