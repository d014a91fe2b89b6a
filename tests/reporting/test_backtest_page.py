"""The page of a backtest whose forecasts and replays are made up, so that its answers are known."""

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect
from scipy import stats

from lisa_dist import kpis
from lisa_dist.config.schema import Kpi
from lisa_dist.lake.panel import Panel
from lisa_dist.lake.storage import Place
from lisa_dist.ordering import worth
from lisa_dist.reporting.backtest import page as backtest_page
from lisa_dist.reporting.backtest.percentiles import Percentiles
from lisa_dist.reporting.backtest.saving import Saving
from lisa_dist.reporting.backtest.summary import Summary
from lisa_dist.reporting.words import Steps
from lisa_dist.scoring.examples import Example
from lisa_dist.scoring.metrics import metric_rows
from tests.lake.test_released_workspace import RELEASED
from tests.reporting.reading import EVIL, downloaded, numbers, table

MANIFEST, ORIGINS = Panel.open(Place(str(RELEASED / "out"))).manifest, [640, 646]
LEVELS, LARGE, SMALL = kpis.required_levels(Kpi()), 500, 1500


def metrics(drift=0.29):
    """In the last two steps, the large items' demand lies `drift` deviations higher: 0.29 passes p90 in 16%."""
    random, sums = np.random.default_rng(0), {}
    rate = np.repeat([1000, 0.2], [LARGE, SMALL])[:, None] * np.ones(6)
    quantiles = np.concatenate(
        [stats.poisson(mean).ppf(LEVELS) * np.ones((size, 6, 1)) for mean, size in ((1000, LARGE), (0.2, SMALL))]
    )
    for origin in ORIGINS:
        history = random.poisson(np.tile(rate, 2)).astype(float)
        actual = random.poisson(rate + drift * np.sqrt(rate) * (rate > 1) * (np.arange(6) > 3)).astype(float)
        for model, shift in {"auto": 1, "empirical": 1.04, "naive": 1.2, "incumbent": 1.1}.items():
            outcome = kpis.Outcome(history, actual, np.ones(len(rate)), LEVELS, quantiles * shift, rate * shift)
            own = kpis.summarise(outcome, Kpi(), 12) | kpis.summarise_steps(outcome) | {"missing": np.array(0)}
            sums[model, origin, EVIL] = own | kpis.summarise_sizes(outcome, Kpi(), 12)
    return metric_rows(sums, LEVELS, Kpi(), MANIFEST.calendar)


def replays():
    """Each 100 units of stock cut the model's unmet demand to a tenth. The rules need twice and thrice that."""
    rows = [
        {"policy": policy, "setting": setting, "origin": str(origin), "business_unit": "all", "demand": 1000}
        | {"served": 1000 - 1000 * 0.1 ** (setting or 1.3), "holding_cost": costs[at], "shortage_cost": 0}
        | dict.fromkeys(["mean_stock", "mean_stock_value"], 100 * times * (setting or 1.3))
        for policy, times, costs in [
            ("auto", 1, (900, 1100)),
            ("cover", 2, (1000, 1500)),
            ("safety_stock", 3, (9000, 9000)),
        ]
        for setting in (None, 0.5, 1, 2)
        for at, origin in enumerate(ORIGINS)
    ]
    return worth.finished(pd.DataFrame(rows))


@pytest.fixture(scope="module")
def summary():
    fan = [[level] * 6 for level in (1, 2, 3, 4, 5)]
    example = Example(keys=[EVIL, "North"], value=1, miss=1, history=[3, None] * 12, actual=[4] * 6, fan=fan)
    fixed = {"run": "r", "model": "auto", "origins": ORIGINS, "horizon": 6, "refit": True, "kpi": Kpi()}
    return Summary(**fixed, metrics_version=1, manifest=MANIFEST, curves={}, member_weights={}, examples=[example])


@pytest.fixture(scope="module")
def path(summary, tmp_path_factory):
    path = tmp_path_factory.mktemp("backtest") / "page.html"
    path.write_text(backtest_page.render(summary, metrics(), replays()), encoding="utf-8")
    return path


def test_far_percentiles_get_a_verdict_with_the_large_items_apart(path, visit):
    page = visit(path)
    answer = page.locator("#percentiles .answer").text_content()
    assert "For large items, the far percentiles miss: p10, p90, p95 and p99 too low." in answer
    assert "too low. For the other items, the far percentiles hold." in answer
    assert "5 to 6 months ahead, 10% of the actuals should lie above p90. The share was 16% for large" in answer
    rows = table(page, "Percentiles").set_index("Items", append=True)
    assert (rows["Verdict"] == "hold").tolist() == [True, True, True, True, False, True]
    assert numbers(rows.loc["5-6", "How many"]) == [LARGE, SMALL]
    # Slow movers sit on their percentiles, so few pass them. That is no fault.
    passed = 100 * stats.poisson(0.2).sf(stats.poisson(0.2).ppf(0.9))
    assert numbers(rows.loc["5-6", "Above p90 (aim 10%)"]) == pytest.approx([16, passed], abs=1)


def test_percentiles_that_are_right_hold_and_an_older_backtest_is_judged_whole():
    rows, time = metrics(drift=0), Steps(MANIFEST.calendar, 0)
    assert Percentiles.of(rows, "auto", time).verdict.startswith("The far percentiles hold. Looking")
    older = Percentiles.of(rows[~rows["metric"].str.startswith("large_")], "auto", time)
    assert [(line.items, line.count) for line in older.lines] == [("all", LARGE + SMALL)] * 3
    assert Percentiles.of(rows[~rows["metric"].str.startswith("step_")], "auto", time) is None


def test_the_saving_is_against_the_best_rule_with_its_span_and_at_equal_service(path, visit):
    page = visit(path)
    expect(page.locator("h1")).to_contain_text("beats its best rival (empirical), with")
    answer = page.locator("#saving .answer").text_content()
    assert "Over 6 months, its orders cost 250 less (20%) than those of the cheapest rule (periods of cover)" in answer
    assert "the mean of 2 replays, whose savings run from 100 to 400" in answer
    assert "of 95.0% it needs 50% less stock than the leanest rule (periods of cover): 130 against 260" in answer
    saved = pd.read_csv(downloaded(page, "Download Ordering policies"), index_col=0)
    assert saved["The model saves"].tolist() == [0, 250, 8000]
    assert saved.iloc[:, -1].tolist() == pytest.approx([130, 260, 390])


def test_a_loss_is_called_one_and_rules_that_never_reach_the_service_are_not_compared(summary):
    rows = replays().replace({"auto": "cover", "cover": "auto"})
    sentences = " ".join(Saving.of(rows, summary).sentences)
    assert "cost 250 more (25%)" in sentences and "100% more stock" in sentences
    rows.loc[rows["policy"] != "auto", "served"] /= 2
    rows["holding_cost"] = np.nan
    assert Saving.of(rows, summary).sentences == [
        "No rule comes to the same fill rate, so stock cannot be compared at equal service."
    ]


@pytest.mark.parametrize("width", [1200, 390])
def test_fans_have_dates_in_their_forecast_and_terms_are_explained(path, visit, width):
    page = visit(path, width=width)
    fan = page.locator("#charts-value figure")
    expect(fan.locator("figcaption b")).to_have_text(EVIL)
    fan.locator(".plot").press("End")
    expect(fan.locator(".legend")).to_contain_text("May 2024 demand 4 p50 3 p5 to p95 1 to 5")
    for past in (24, 29):  # a forecast of one period too
        script = f"(width) => byLabel(Array(30).fill('18 May 2024'), {past}, width).ticks"
        assert past in page.evaluate(script, fan.bounding_box()["width"])
    assert {"Origin", "Step", "Vintage"} < {*page.locator("dt").all_text_contents()}
    assert table(page, "Models").loc[["auto", "empirical"], "It is"].str.len().min() > 20
    assert page.evaluate("document.documentElement.scrollWidth") <= width
