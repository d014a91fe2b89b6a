import re
from datetime import date

import numpy as np
import pandas as pd
import pytest

import lisa_dist
from lisa_dist.commands.backtest import backtest, for_backtest
from lisa_dist.config import load_config
from lisa_dist.lake.panel import Panel
from lisa_dist.pipeline.run import Run
from lisa_dist.scoring.metrics import by_stretch, fair
from tests.pipeline.conftest import HOSTILE, UNITS, orders
from tests.reporting.reading import content_of
from tests.support import read_delta

pytestmark = pytest.mark.usefixtures("ray_cluster")
KEYS = ["article", "customer group"]


def test_a_backtest_scores_the_model_the_baselines_and_the_incumbent_and_is_reported(config):
    out, sold = config.parent / "out", orders()
    # The plan made before the first origin is 10% high; the one made after the last knows the answer.
    early = sold.assign(made=date(2023, 9, 15), plan=1.1 * sold["quantity"])
    late = sold.assign(made=date(2024, 2, 1), plan=sold["quantity"])
    pd.concat([early, late]).to_parquet(config.parent / "plan.parquet")
    incumbent = {"path": "plan.parquet", "forecast": "plan", "origin": "made"}
    overrides = {
        "backtest.incumbent": incumbent,
        "backtest.models": ["ets"],
        "scenarios": {"lead_time": 2, "rollups": [[]]},
    }
    lisa_dist.backtest(config, overrides=overrides)

    rows, metrics = read_delta(out / "backtests"), read_delta(out / "metrics")
    models = {"deepar", "naive", "seasonal_naive", "empirical", "ets", "incumbent"}
    assert rows.groupby(["model", "origin"]).size().to_dict() == {
        (m, o): 120 for m in models for o in ("2023-10-01", "2024-01-01")
    }
    joined = rows.merge(
        sold, left_on=["article", "customer group", "period"], right_on=["article", "customer group", "date"]
    )
    assert len(joined) == len(rows) and (joined["actual"] == joined["quantity"]).all()
    assert rows.query("model == 'deepar'")["model_id"].nunique() == 2
    assert not (out / "models").exists()

    def wql(part):
        errors = {u / 10: part["actual"] - part[f"p{10 * u}"] for u in range(1, 10)}
        return np.mean([2 * np.maximum(u * e, (u - 1) * e).sum() for u, e in errors.items()]) / part["actual"].sum()

    for score in metrics[metrics["metric"].isin(["wql", "step_wql"])].itertuples():
        part = rows[(rows["model"] == score.model) & (rows["origin"] == score.origin)]
        part = part if score.business_unit is None else part[part["business_unit"] == score.business_unit]
        assert score.value == pytest.approx(
            wql(part if np.isnan(score.step) else part[part["step"] == score.step]), rel=1e-5
        )
    points = metrics["model"].isin(["incumbent", "naive", "seasonal_naive"])
    only_with_percentiles = set(metrics["metric"][points]) - set(fair(metrics[points])["metric"])
    assert only_with_percentiles == {
        *("wspl", "wspl_m5", "wql", "crps", "crps_sum", "coverage_miss", "quantile_loss", "tau_risk", "share_below"),
        *("share_at_or_below", "step_wql", "step_loss", "step_coverage_80", "step_coverage_miss", "step_width"),
        *("step_width_80", "step_share_below", "step_share_at_or_below", "lead_time crps", "lead_time coverage_80"),
        *("rollup total crps", "rollup total coverage_80", "large_share_below", "large_share_at_or_below"),
        *("wspl_known", "wspl_m5_known"),
    }
    revised = metrics.query("metric == 'revision'")
    assert set(revised["model"]) == {"deepar"} and revised["value"].between(0.001, 0.3).all()
    errors = metrics.query("model == 'incumbent' and metric == 'step_wape'")["value"]
    assert errors.tolist() == pytest.approx([0.1] * 24, abs=1e-5)
    assert set(metrics["business_unit"]) == {None, *UNITS}
    assert {"tau_risk", "crps_sum", "lead_time coverage_80", "rollup total crps"} <= set(metrics["metric"])
    assert metrics.query("model == 'incumbent' and metric == 'fcb'")["value"].tolist() == pytest.approx(
        [10] * 8, abs=1e-3
    )
    assert metrics.query("model == 'naive' and metric == 'owe'")["value"].tolist() == pytest.approx([1] * 8)

    with open(path := lisa_dist.report(config), encoding="utf-8") as file:
        page = file.read()
    assert "its best rival (" in page and "loses to the incumbent" in page
    assert "plan was made 93 days before the start" in page  # midway between 47 and 139
    assert HOSTILE[1] not in page and HOSTILE[1] in [fan["title"] for fan in content_of(path)["value"]]
    assert "Zürich 日本" in page and not re.search(r"\bnan\b", re.sub("<[^>]*>", " ", page.split("<script")[0]))


def test_with_no_model_settings_auto_and_the_untrained_prior_beat_empirical(config):
    defaults = {"model": {}, "train": {"batch_size": 32}, "backtest": {"horizon": 3, "origins": 3, "refit": False}}
    with Run(load_config(config, defaults | {"backtest.models": ["prior"]})) as run:
        backtest(run, Panel.open(run.workspace))
    rows = read_delta(config.parent / "out" / "backtests")
    errors = {u / 10: rows["actual"] - rows[f"p{10 * u}"] for u in range(1, 10)}
    loss = sum(np.maximum(u * error, (u - 1) * error) for u, error in errors.items()).groupby(rows["model"]).sum()
    assert max(loss["auto"], loss["prior"]) < loss["empirical"]


def test_a_backtest_judges_the_refreshs_model_and_its_far_steps_apart_from_the_headline(config):
    out, sold = config.parent / "out", orders().pivot(index=KEYS, columns="date", values="quantity")
    changes = {"model.kind": "empirical", "forecast.horizon": 9, "backtest": {"horizon": 2}}
    with Run(load_config(config, changes)) as run:
        assert for_backtest(run.config) == run.config
        metrics = backtest(run, Panel.open(run.workspace)).query("model == 'empirical' and business_unit.isna()")
    origins = {"2023-07-01": 9, "2023-10-01": 6, "2023-12-01": 4, "2024-02-01": 2}
    assert metrics.groupby("origin")["step"].max().to_dict() == origins
    assert metrics.query("metric == 'cells'").set_index("origin")["value"].to_dict() == dict.fromkeys(
        [*origins][1:], 80
    )
    assert read_delta(out / "backtests")["step"].max() == 2

    low, high = np.quantile(sold.iloc[:, -21:-9], [0.1, 0.9], axis=1)
    last, actual = metrics.query("step == 9 and level.isna()").set_index("metric")["value"], sold.iloc[:, -1]
    assert last["step_coverage_80"] == pytest.approx(actual.between(low, high).mean(), abs=0.03)
    assert last["step_width_80"] == pytest.approx((high - low).sum() / actual.sum(), rel=1e-4)
    assert by_stretch(metrics, "empirical")["origins"].to_dict() == {"1-3": 4, "4-6": 3, "7-9": 1}
    with open(lisa_dist.report(config), encoding="utf-8") as file:
        assert "<th>7-9</th>" in file.read()


def test_an_ablation_fitted_once_sets_each_combination_beside_seasonal_naive(config):
    overrides = {"ablate.combinations": [[], ["ids", "time"]], "backtest.refit": False, "train.steps": 10}
    scores = lisa_dist.ablate(config, overrides=overrides).query("metric == 'mrmsse' and business_unit.isna()")
    assert set(scores["model"]) == {"none", "ids + time", "seasonal_naive"} and scores["value"].nunique() == 6
    assert len(read_delta(config.parent / "out" / "ablation")) and not (config.parent / "out" / "backtests").exists()
