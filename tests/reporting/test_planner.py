"""A planner's questions, on two refreshes of generated demand whose causes are known."""

import re
import shutil

import numpy as np
import pandas as pd
import pytest
import yaml
from playwright.sync_api import expect

import lisa_dist
from tests.reporting.reading import EVIL, address, downloaded, numbers, table

pytestmark = pytest.mark.usefixtures("ray_cluster")
MONTHS, ORIGIN = pd.date_range("2019-01-01", periods=72, freq="MS"), 59  # December 2023
SEASON, ELASTICITY, LIFT = 1 + 0.4 * np.cos(2 * np.pi * (MONTHS.month.to_numpy() - 5) / 12), -2, 1.6
ODD = ["=1+1", "'=x", EVIL, 'a "b", c; 007']
ARTICLES = ["Mower", "Dearer", "Promoted", "Saw", "Plain", *ODD, *(f"Drill {number}" for number in range(9))]
FILES = {
    "life.csv": "article,start,end,like,share\nSaw,,2024-02-29,,\nSaw II,2024-03-01,,Saw,1.5\n",
    "adjustments.csv": "article,region,from,add,probability,author,reason\n"
    "Plain,North,2024-06,1000,50%,sales,=tender\n",
    "won.csv": "article,region,from,add,author,reason\nPlain,North,2024-06,1000,sales,=tender\n",
}


def history():
    random, rows = np.random.default_rng(0), []
    for article in [*ARTICLES, "Saw II"]:
        past = np.arange(72) <= ORIGIN
        price = np.where(past, random.choice([8, 10, 12], 72, p=[0.12, 0.76, 0.12]), 10)
        promo = past * (random.random(72) < 0.15) * 1
        price[ORIGIN + 3], promo[ORIGIN + 4] = (12 if article == "Dearer" else 10), article == "Promoted"
        promo[ORIGIN + 6] = article == "Saw"  # after its end
        rate = 400 * (price / 10) ** ELASTICITY * LIFT**promo * (SEASON if article == "Mower" else 1)
        for region in ("North", "South"):
            sold = np.where(past, random.poisson(rate), np.nan)
            own = {"article": article, "region": region, "date": MONTHS.date, "sold": sold, "price": price}
            rows.append(pd.DataFrame(own | {"promo": promo, "in_stock": True}))
    rows = pd.concat(rows, ignore_index=True)
    rows.loc[(rows["article"] == "Plain") & (rows["date"] == MONTHS[54].date()), ["sold", "in_stock"]] = 37, False
    return rows


@pytest.fixture(scope="module")
def config(spark, ray_cluster, tmp_path_factory):
    folder, rows, names = tmp_path_factory.mktemp("planner"), history(), [*ARTICLES, "Saw II"]
    sales = rows[rows["sold"].notna() & (rows["article"] != "Saw II")]
    sales.drop(columns=["price", "promo"]).to_parquet(folder / "sales.parquet")
    rows.query("region == 'North'")[["article", "date", "price", "promo"]].to_parquet(folder / "plan.parquet")
    division = ["tools" if name.startswith("Drill") else "garden" for name in names]
    pd.DataFrame({"article": names, "division": division, "cost": 5.0}).to_parquet(folder / "articles.parquet")
    pd.DataFrame({"article": names, "on_hand": 1900}).to_parquet(folder / "stock.parquet")
    for name, text in FILES.items():
        (folder / name).write_text(text)
    data = {"demand": {"path": "sales.parquet"}, "time": "date", "target": "sold", "keys": ["article", "region"]}
    data |= {"business_unit": "division", "price": "cost", "in_stock": "in_stock", "lifecycle": {"path": "life.csv"}}
    data["joins"] = [
        {"path": "articles.parquet", "keys": ["article"]},
        {"path": "plan.parquet", "keys": ["article", "date"]},
    ]
    data["covariates"] = {"known_real": ["promo"], "prices": {"column": "price"}, "siblings": False}
    settings = {
        "workspace": "out",
        "data": data,
        "forecast": {"horizon": 12, "context": 12},
        "train": {"steps": 16, "batch_size": 32, "validation": 0},
        "scenarios": {"rollups": [["region"], ["business_unit"]], "buckets": ["year"], "reconcile": False},
        "adjustments": {"path": "adjustments.csv"},
        "inventory": {"stock": {"path": "stock.parquet"}, "keys": ["article"], "lead_time": 2, "service_level": 0.9},
        "runtime": {"committer": "delta-rs"},
    }
    (path := folder / "lisa.yaml").write_text(yaml.safe_dump(settings))
    lisa_dist.build_panel(path)
    lisa_dist.train(path, as_of="2023-11-01")
    lisa_dist.score(path, as_of="2023-11-01")
    lisa_dist.run(path, stored_panel=True, overrides={"train.start": "skip"})
    shutil.copy(folder / "out" / "reports" / "forecast.html", folder / "of_the_run.html")
    lisa_dist.what_if(path, "won", overrides={"adjustments.path": str(folder / "won.csv")})
    lisa_dist.report(path)
    return path


@pytest.fixture
def open_(config, visit):
    return lambda address="", width=1200: visit(config.parent / "out" / "reports" / "forecast.html", address, width)


def item(article, region="North"):
    return address("item", article=article, region=region)


def said(page):
    return page.locator("#why li").all_text_contents()


def figures_in(page, pattern):
    (found,) = filter(None, (re.fullmatch(pattern, text) for text in said(page)))
    return numbers(found.groups())


def test_the_sentences_name_the_causes_that_made_the_demand(open_):
    season = r"At its strongest, the season adds (\d+)% in May 2024, and takes off (\d+)% in Nov 2024\."
    assert figures_in(open_(item("Mower")), season) == pytest.approx([40, 40], abs=6)
    rise = r"The plan has price at 12 in Mar 2024, usually 10\. That takes off (\d+)%\."
    assert figures_in(open_(item("Dearer")), rise) == pytest.approx([100 - 100 * 1.2**ELASTICITY], abs=3)
    promo = r"The plan has promo at 1 in Apr 2024, usually 0\. That adds (\d+)%\."
    assert figures_in(open_(item("Promoted")), promo) == pytest.approx([100 * LIFT - 100], abs=6)
    page = open_(item("Plain"))
    assert figures_in(page, r"Its level is about (\d+) per month .*") == pytest.approx([400], rel=0.05)
    assert said(page)[1:3] == [
        "Over 12 months, the season moves it by less than 10%.",
        "An adjustment by sales (add 1,000, 50% likely) adds 500 in all, for Jun 2024. Reason: =tender",
    ]


def test_an_item_that_ends_says_so_and_its_successor_names_and_draws_it(open_):
    page = open_()
    page.keyboard.type("/saw north\n")
    expect(page.locator("h1")).to_have_text("Saw · North")
    assert said(page)[0] == "It is last on sale in Feb 2024." and not re.search(
        "promo|adds|takes", " ".join(said(page))
    )
    page.click("p:has-text('Succeeded by') a")
    expect(page.locator("h1")).to_have_text("Saw II · North")
    assert said(page)[:2] == ["It goes on sale in Mar 2024.", "It is forecast from the history of Saw."]
    sold = history().query("article == 'Saw' and region == 'North'")["sold"]
    assert figures_in(page, r"Its level is about (\d+) per month .*") == pytest.approx([1.5 * sold.mean()], rel=0.1)
    page.locator(".plot").first.press("ArrowLeft")
    shown = re.search(r"Dec 2023.*Saw, times its share ([\d,]+)", page.locator(".legend").first.text_content())
    assert numbers(shown.groups()) == pytest.approx([1.5 * sold.iloc[ORIGIN]], abs=0.5)


def test_every_sentence_is_one_that_explain_gives_also_on_the_page_that_the_run_wrote(config, visit):
    names = ["Mower", "Dearer", "Saw", "Saw II", "Plain", "Drill 3"]
    told = lisa_dist.explain(config, [f"{name}, North" for name in names])["summary"]
    page = visit(config.parent / "of_the_run.html")
    for name in names:
        page.evaluate("(address) => (location.hash = address)", item(name))
        expect(page.locator("h1")).to_have_text(f"{name} · North")
        assert page.locator(".sentences li").all_text_contents() == [*told.query("article == @name")["sentence"]]
        expect(page.locator("#why .note")).to_have_count(0)


@pytest.mark.parametrize("how", ["hover", "tap"])
def test_p50_is_in_the_table_and_under_the_pointer_beside_the_other_forecasts(config, open_, how):
    page, keys = open_(item("Plain")), {"article": "Plain", "region": "North"}
    rows, shown = lisa_dist.read(config, keys=keys).sort_values("step"), table(page, "Forecast")
    assert [*shown.index[[0, -1]]] == ["Jan 2024", "Dec 2024"]
    for title, column in {"p50": "p50", "p95": "p95", "Mean": "mean"}.items():
        assert numbers(shown[title]) == pytest.approx(rows[column].tolist(), abs=0.501)
    statistical, final, won = numbers(shown.loc["Jun 2024", ["Statistical", "Mean", "What-if won"]])
    assert [final - statistical, won - statistical] == pytest.approx([500, 1000], abs=1)
    assert table(page, "Factors").loc["Jun 2024", "Adjustment"] == "+500"
    assert [*table(page, "Sales").loc["Jul 2023"]] == ["37", "out of stock, or demand unknown"]
    plot = page.locator(".u-over").first
    getattr(plot, how)(position={"x": plot.bounding_box()["width"] - 3, "y": 50})
    expect(page.locator(".legend").first).to_contain_text(re.compile(f"Dec 2024.*p50 {rows['p50'].iloc[-1]:,.0f} "))


def test_on_a_phone_headings_stay_and_a_cut_column_is_announced(open_):
    page = open_(item("Plain"), 390)
    page.set_viewport_size({"width": 390, "height": 400})
    box = page.get_by_role("region", name="Forecast", exact=True)
    expect(page.locator(".list", has=box).locator(".hint")).to_be_visible()
    box.evaluate("(box) => { box.scrollIntoView(); box.scrollTo(9999, 9999); }")
    expect(page.locator(".list", has=box).locator(".hint")).to_be_hidden()
    for text in ("Month", "p99", "Dec 2024"):
        expect(box.get_by_text(text, exact=True)).to_be_in_viewport()
    expect(box.get_by_text("Jan 2024")).not_to_be_in_viewport()
    for view in ("", "#totals", "#orders", "#adjustments", "#what-ifs", "#terms", item(EVIL)):
        assert open_(view, 390).evaluate("document.documentElement.scrollWidth") <= 390


def test_next_years_total_of_a_region_or_a_unit_is_the_published_one_on_the_way_down(config, open_):
    years = lisa_dist.read(config, "buckets")
    years = years.set_index([years["labels"].map(lambda own: "".join(dict(own).values())), "measure"])

    def assert_published(name, measure="units"):
        row = table(page, "Years and quarters").loc["2024"]
        assert numbers(row[["Mean", "p10", "p90"]]) == pytest.approx(
            [*years.loc[(name, measure), ["mean", "p10", "p90"]]], abs=0.501
        )
        assert row["Band"] == "published"

    page = open_()
    expect(page.locator(".tile").first).to_contain_text(f"2024, by cost{years.loc[('', 'value'), 'mean']:,.0f}")
    page.click("text=Totals")
    assert_published("")
    parts = numbers(table(page, "By division")["Next 12 months"])
    assert sum(parts) == pytest.approx(years.loc[("", "units"), "mean"], abs=1.5)
    page.select_option("#split select", label="region")
    page.click("#split >> text=South")
    assert_published("South")
    months = lisa_dist.read(config, "rollups", keys={"region": "South"}).sort_values("step")
    assert numbers(table(page, "Forecast")["p90"]) == pytest.approx(months["p90"].tolist(), abs=0.501)
    page.click(".trail a")
    page.click("#split >> text=garden")
    page.select_option(".tiles select", "value")
    assert_published("garden", "value")
    page.click("#split >> text=Mower")
    page.click("#split >> text=Mower · South")
    expect(page.locator("#why")).to_contain_text("season adds")


def test_an_order_says_why_it_is_so_much_and_when_it_arrives(config, open_):
    order = lisa_dist.read(config, "orders").set_index("article").loc["Dearer"]
    page = open_("#orders")
    page.click("tbody >> text=Dearer")
    text = page.locator(".sentences").text_content()
    assert (
        f"Order {order['quantity']:,.0f} now. It is there at the start of Mar 2024, with a lead time of 2 months."
        in text
    )
    assert (
        f"it needs {order['reorder_point']:,.0f}: demand of" in text and "It has 1,900 on hand and 0 on order" in text
    )
    *parts, total = numbers(page.locator(".sum .number").all_text_contents())
    assert total == order["quantity"] > 0 and sum(parts) == pytest.approx(total, abs=2)
    plan, shown = lisa_dist.read(config, "planned_orders").query("article == 'Dearer'"), table(page, "Schedule")
    assert numbers(shown["Order"]) == plan["quantity"].tolist() and shown["Arrives"].iloc[-1] == "Feb 2025"
    assert numbers(shown["Stock at its end"]) == pytest.approx(plan["mean"].tolist(), abs=0.501)
    expect(page.locator("canvas")).to_have_count(1)
    assert [*table(page, "Items").index.sort_values()] == ["Dearer · North", "Dearer · South"]


def test_one_articles_cases_take_one_row_and_lead_to_the_rest(open_):
    page = open_()
    launch = table(page, "Cases").query("What == 'Launch'")
    assert [*launch.index] == ["Saw II"] and launch["Why"].item().startswith("2 items, such as ")
    page.fill("[placeholder=Filter]", "launch south")
    assert [*table(page, "Cases").index] == ["Saw II · South"]
    page.fill("[placeholder=Filter]", "")
    page.click("tr:has-text('Launch') a")
    stakes = table(page, "Cases").query("What == 'Launch'").iloc[:, 0]
    assert len(stakes) == 2 and sum(numbers(stakes)) == pytest.approx(numbers(launch.iloc[:, 0])[0], abs=1)


def test_a_what_if_stands_beside_the_vintage_and_terms_are_explained(open_):
    page = open_("#what-ifs")
    assert table(page, "What-if won").loc["demand in units", "Difference"] == "+500"
    assert table(page, "Differences of won").loc["Plain · North", "Difference"] == "+500"
    expect(page.locator(".note")).to_have_count(0)
    page.click("text=Terms")
    assert {"Origin", "Step", "Vintage", "auto, empirical"} < {*page.locator("dt").all_text_contents()}


def test_drafts_are_saved_as_the_file_that_a_score_reads_and_names_stay_text(config, open_, visit, tmp_path):
    def draft(where, operation, figure, last=None):
        page = open_(where)
        page.click("text=Draft an adjustment")
        page.select_option("[name=from]", label="Feb 2024")
        page.select_option("[name=to]", label=last or "Feb 2024")
        page.select_option("[name=operation]", operation)
        page.fill("[name=figure]", figure)
        page.fill("[name=reason]", "@home")
        page.keyboard.press("Enter")
        return page.locator(".draft [role=status]").text_content()

    for name in ODD:
        assert "add 100 in each of 1 month. The forecast for that time is " in draft(item(name), "add", "100")
    assert "such a row already" in draft(item(ODD[0]), "add", "100")
    assert "more than 100%" in draft(item(ODD[0]), "factor", "-120")
    draft(address("totals", division="tools", region="South"), "factor", "12.5", "Mar 2024")
    draft(item("Mower"), "set", "1")
    page = open_("#adjustments")
    page.locator("text=Remove").last.click()
    saved = downloaded(page, "Save adjustments.csv")
    cells = pd.read_csv(saved, dtype=str).stack()
    assert not cells.str.match("[=+@-]").any() and len(cells.unstack()) == 6

    copy = shutil.copytree(config.parent, tmp_path / "copy") / "lisa.yaml"
    shutil.copy(saved, copy.parent / "adjustments.csv")
    lisa_dist.score(copy)
    before, after = (
        lisa_dist.read(own).set_index(["article", "region", "step"])["mean"].sort_index() for own in (config, copy)
    )
    expected, south = before.copy(), pd.IndexSlice[[name for name in ARTICLES if "Drill" in name], "South", [2, 3]]
    expected.loc[ODD, "North", 2] += 100
    expected.loc[south] *= 1.125
    np.testing.assert_allclose(after, expected, rtol=1e-4)
    old, new = (lisa_dist.read(own, "adjustments") for own in (config, copy))
    assert {*old["id"]} < {*new["id"]} and {*new["reason"]} == {"=tender", "@home"}
    stored = page.evaluate("localStorage.getItem(drafts.key())")
    page = visit(lisa_dist.report(copy), "#what-ifs")
    expect(page.locator(".note")).to_contain_text("scored again since")
    page.evaluate("(text) => localStorage.setItem(drafts.key(), text)", stored)  # as if it were the same workspace
    page.click("nav >> text=Adjustments")
    assert table(page, "Drafts").empty and len(pd.read_csv(downloaded(page, "Save adjustments.csv"))) == 6
