"""The page of two vintages that are written by hand, so that every figure on it is known."""

import html
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect
from scipy import stats

import lisa_dist
from lisa_dist import LisaError
from lisa_dist.config import load_config
from lisa_dist.lake.commits import DeltaRs
from lisa_dist.lake.schemas import ADDED, ORDER_FIGURES, quantile_column
from lisa_dist.lake.tables import FileWriter
from lisa_dist.reporting.forecast import page as forecast_page
from lisa_dist.scoring.outputs import outputs_of
from tests.reporting.reading import EVIL, address, downloaded, numbers, table

GARDEN = "A&B <Garden>"
ARTICLES = ["Säge", "Lawn mower", EVIL, "Newcomer", *(f"Drill {number}" for number in range(1, 27))]
MONTHS = pd.date_range("2021-01-01", periods=48, freq="MS")
SEASON = 1 + 0.5 * np.cos(2 * np.pi * (MONTHS.month.to_numpy() - 5) / 12)


def usual(article):
    return 100 * SEASON if article == "Lawn mower" else np.full(48, 50.0 - ARTICLES.index(article))


def unit_of(article):
    return "Tools" if article.startswith("Drill") else GARDEN


def publish(config, origin, means, steps_of_tools=12):
    """In a file for each item, in another order each time, as no part of the page may count on more."""
    stored, files, label = outputs_of(config).forecasts, [], str(MONTHS[origin].date())
    for article, mean in means.items():
        mean, writer = (
            mean[origin + 1 : origin + 13],
            FileWriter(stored, label, {"business_unit": unit_of(article), "origin": label}),
        )
        levels = {quantile_column(level): stats.norm(mean, 5).ppf(level) for level in config.forecast.quantiles}
        steps = {"period": MONTHS[origin + 1 : origin + 13].date, "step": np.arange(1, 13), "cold_start": [False] * 12}
        rows = {"article": [article] * 12, "mean": mean, "model_id": ["m"] * 12} | steps | levels
        writer.write({name: own[: steps_of_tools if "Drill" in article else 12] for name, own in rows.items()})
        files += writer.close()
    DeltaRs().replace(stored, files, {"origin": [label]}, {})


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
    stored = outputs_of(config).orders
    writer = FileWriter(stored, "orders", {"business_unit": "Tools", "origin": "2023-12-01"})
    figures = {
        "stockout_risk": [0.8, 0],
        "expected_shortage": [30, 0],
        "expected_excess": [0, 800],
        "on_hand": [5, 900],
        "reorder_point": [100, 0],  # Drill 4 ends, after it has sold 100 more
    }
    row = {"article": ["Drill 3", "Drill 4"], "arrival": MONTHS[37:39].date, "model_id": ["m"] * 2, "quantity": [95, 0]}
    writer.write({name: [0, 0] for name in ORDER_FIGURES} | dict.fromkeys(ADDED, [None] * 2) | figures | row)
    DeltaRs().replace(stored, writer.close(), {}, {})
    return settings


def test_one_ranked_list_in_money_is_on_the_first_screen(settings, visit):
    page = visit(lisa_dist.report(settings))
    assert table(page, "Cases").reset_index().to_numpy().tolist() == [
        ["Drill 2", "1,100", "Changed", "495 → 385 (-22%) over 11 months", "Tools"],
        ["Drill 4", "800", "Excess stock", "900 on hand or on order, where 100 would do", "Tools"],
        ["Newcomer", "564", "Launch", "since Nov 2023; 564 expected", GARDEN],
        ["Drill 1", "220", "Changed", "506 → 726 (+43%) over 11 months", "Tools"],
        ["Säge", "33.6", "Outside its band", "90 in Dec 2023, where at most 56 was likely", GARDEN],
        ["Drill 3", "30", "May run out", "80% risk, 30 short before an order arrives", "Tools"],
    ]
    expect(page.locator("thead")).to_contain_text("At stake, by cost")
    expect(page.locator("tbody tr").last).to_be_in_viewport(ratio=1)
    page.select_option("[aria-label='Kind of case']", label="Changed (2)")
    assert [*table(page, "Cases").index] == ["Drill 2", "Drill 1"]


def test_without_summed_paths_a_years_band_is_estimated_and_says_so(settings, visit):
    """Four independent items, each with a deviation of 5 in each of twelve independent months."""
    page = visit(lisa_dist.report(settings), address("totals", unit=GARDEN))
    year, total = (
        table(page, "Years and quarters").loc["2024"],
        stats.norm(1200 + 12 * (50 + 48 + 47) + 30, 5 * 48**0.5),
    )
    assert numbers(year[["Mean", "p10", "p50", "p90"]]) == pytest.approx(total.ppf([0.5, 0.1, 0.5, 0.9]), abs=1.5)
    assert year["Band"] == "estimated"
    first = stats.norm(100 * SEASON[36] + 50 + 48 + 47, 5 * 2)
    assert numbers(table(page, "Forecast").loc["Jan 2024", ["p10", "p90"]]) == pytest.approx(
        first.ppf([0.1, 0.9]), abs=1
    )


def test_every_list_is_sorted_filtered_extended_and_saved_as_it_is_shown(settings, visit):
    page = visit(lisa_dist.report(settings), "#items")
    expect(page.locator("tbody tr")).to_have_count(25)
    page.click("text=Show more")
    expect(page.locator("tbody tr")).to_have_count(30)
    expect(page.locator("tbody a").nth(25)).to_be_focused()
    page.get_by_role("button", name="Item", exact=True).click()
    assert [*table(page, "Items").index[:4]] == [EVIL, "Drill 1", "Drill 2", "Drill 3"]
    page.fill("[placeholder=Filter]", "garden")
    page.click("text=Next 12 months")
    saved = pd.read_csv(downloaded(page, "Download Items"))
    assert saved[["article", "Next 12 months"]].to_numpy().tolist() == [
        ["Lawn mower", 1200], ["Säge", 630], [EVIL, 576], ["Newcomer", 564]
    ]  # fmt: skip


@pytest.mark.parametrize("width", [1200, 360])
def test_a_search_by_keyboard_sets_an_address_that_holds_in_another_vintage(settings, visit, width):
    page = visit(lisa_dist.report(settings), width=width)
    page.keyboard.type("/drill 1")
    expect(page.locator("tbody tr")).to_have_count(12)
    page.keyboard.press("ArrowDown")
    page.keyboard.press("ArrowDown")
    page.keyboard.press("Enter")
    expect(page.locator("h1")).to_have_text("Drill 10")
    expect(page.locator("h1")).to_be_focused()
    copied = page.evaluate("location.hash")
    page.go_back()
    expect(page.get_by_role("link", name="Drill 10")).to_be_focused()
    expect(page.locator("#search")).to_have_value("drill 1")
    page.go_back()
    expect(page.locator("h1")).to_have_text("What to look at")
    expect(page.locator("#search")).to_be_focused()
    page.keyboard.press("Tab")

    for text, name in {"SAGE": "Säge", "garden mower": "Lawn mower", "</script>": EVIL}.items():
        page.keyboard.type(f"/{text}\n")
        expect(page.locator("h1")).to_have_text(name)
        assert page.evaluate("document.documentElement.scrollWidth") <= width
    page.fill("#search", "no such thing")
    expect(page.locator("main")).to_contain_text("No item has all of these words.")
    earlier = visit(lisa_dist.report(settings, as_of="2023-11-01"), copied)
    expect(earlier.locator("h1")).to_have_text("Drill 10")
    expect(earlier.locator("header")).to_contain_text("Forecast from Nov 2023")
    assert "Forecast from Dec 2023" in Path(settings["workspace"], "reports", "forecast.html").read_text()


def test_a_hidden_or_tiny_frame_waits_until_there_is_room(settings, visit, tmp_path):
    source = Path(lisa_dist.report(settings)).as_uri() + "#totals"
    (tmp_path / "portal.html").write_text(f'<iframe src="{source}" style="display: none; width: 80px"></iframe>')
    page = visit(tmp_path / "portal.html")
    frame, style = page.frame_locator("iframe"), "(text) => (document.querySelector('iframe').style = text)"
    expect(frame.locator("h1")).to_contain_text("All items")
    page.evaluate(style, "width: 80px")
    expect(frame.locator("h1")).to_be_visible()
    expect(frame.locator("canvas")).to_have_count(0)
    page.evaluate(style, "width: 700px")
    expect(frame.locator("canvas")).to_have_count(1)


def test_it_works_as_text_in_a_notebooks_sandboxed_frame(settings, visit, tmp_path):
    text = html.escape(Path(lisa_dist.report(settings)).read_text(encoding="utf-8"))
    frame = f'<meta charset="utf-8"><iframe sandbox="allow-scripts" width="900" height="700" srcdoc="{text}"></iframe>'
    (tmp_path / "notebook.html").write_text(frame, encoding="utf-8")
    frame = visit(tmp_path / "notebook.html").frame_locator("iframe")
    expect(frame.locator("h1")).to_have_text("What to look at")
    frame.locator("#search").fill("mower")
    frame.locator("tbody a").click()
    expect(frame.locator("h1")).to_have_text("Lawn mower")


def test_a_page_that_is_full_keeps_its_totals_whole_and_item_reaches_the_others(settings, visit, monkeypatch):
    monkeypatch.setattr("lisa_dist.reporting.forecast.digest.MOST_ITEMS", 5)
    monkeypatch.setattr("lisa_dist.scoring.overlaps.ROWS_AT_ONCE", 60)
    page = visit(whole := lisa_dist.report(settings), "#items")
    assert {"Drill 1", "Drill 2", "Newcomer", "Lawn mower"} < {*table(page, "Items").index}
    expect(page.locator("main")).to_contain_text("holds 5 of these 30 items")
    page.click("text=Totals")
    drills = 12 * (sum(range(21, 47)) + 20 - 10)
    assert numbers(table(page, "By unit").loc["Tools", ["Next 12 months", "Items"]]) == [drills, 26]
    expect(visit(whole, address("item", article="Drill 26")).locator("main")).to_contain_text("is not on this page")

    own = lisa_dist.report(settings, items=["drill 26", "mower"], units="Tools")
    assert own != whole and [*table(visit(own, "#items"), "Items").index] == ["Drill 26"]
    page = visit(own, address("totals", unit="Tools"))
    expect(page.locator(".note")).to_contain_text("the group may have others")
    with pytest.raises(LisaError, match="has all the words of 'hammer'"):
        lisa_dist.report(settings, items="hammer")
    monkeypatch.undo()
    monkeypatch.setattr(forecast_page, "MOST_BYTES", 4200)
    assert 0 < len(table(visit(lisa_dist.report(settings), "#items"), "Items")) < 25


def test_a_total_ends_where_one_of_its_units_does(settings, visit, tmp_path):
    own = settings | {"workspace": str(shutil.copytree(settings["workspace"], tmp_path / "out"))}
    publish(load_config(own), 35, {name: usual(name) for name in ARTICLES}, steps_of_tools=3)
    page = visit(lisa_dist.report(own), "#totals")
    assert [*table(page, "Years and quarters").index] == ["Q1 2024"]
    assert (table(page, "Forecast")["Mean"] != "").tolist() == [True] * 3 + [False] * 9
    page.click("#split >> text=Garden")
    expect(page.locator(".tile").first).to_contain_text("2024, by cost")
