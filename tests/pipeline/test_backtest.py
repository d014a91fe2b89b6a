from datetime import date

import numpy as np
import pandas as pd
import pytest

import lisa_dist
from lisa_dist.config import load_config
from lisa_dist.lake.panel import Panel
from lisa_dist.pipeline.evaluating import backtest
from lisa_dist.pipeline.run import Run
from tests.pipeline.conftest import HOSTILE, UNITS, orders
from tests.support import read_delta

pytestmark = pytest.mark.usefixtures("ray_cluster")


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
    assert set(metrics["business_unit"]) == {None, *UNITS}
    assert {"tau_risk", "crps_sum", "lead_time coverage_80", "rollup total crps"} <= set(metrics["metric"])
    assert metrics.query("model == 'incumbent' and metric == 'fcb'")["value"].tolist() == pytest.approx(
        [10] * 8, abs=1e-3
    )
    assert metrics.query("model == 'naive' and metric == 'owe'")["value"].tolist() == pytest.approx([1] * 8)

    with open(lisa_dist.report(config), encoding="utf-8") as file:
        page = file.read()
    assert "The model beats the naive forecast" in page and "loses to the incumbent" in page
    assert HOSTILE[1] not in page and "&lt;script&gt;alert(1)&lt;/script&gt;" in page
    assert (
        "Zürich 日本" in page
        and "http:" not in page
        and "https:" not in page
        and "nan" not in page.split("</style>")[1]
    )


def test_with_no_model_settings_auto_and_the_untrained_prior_beat_empirical(config):
    defaults = {"model": {}, "train": {"batch_size": 32}, "backtest": {"horizon": 3, "origins": 3, "refit": False}}
    with Run(load_config(config, defaults | {"backtest.models": ["prior"]})) as run:
        backtest(run, Panel.open(run.workspace))
    rows = read_delta(config.parent / "out" / "backtests")
    errors = {u / 10: rows["actual"] - rows[f"p{10 * u}"] for u in range(1, 10)}
    loss = sum(np.maximum(u * error, (u - 1) * error) for u, error in errors.items()).groupby(rows["model"]).sum()
    assert max(loss["auto"], loss["prior"]) < loss["empirical"]


def test_an_ablation_fitted_once_sets_each_combination_beside_seasonal_naive(config):
    overrides = {"ablate.combinations": [[], ["ids", "time"]], "backtest.refit": False, "train.steps": 10}
    scores = lisa_dist.ablate(config, overrides=overrides).query("metric == 'mrmsse' and business_unit.isna()")
    assert set(scores["model"]) == {"none", "ids + time", "seasonal_naive"} and scores["value"].nunique() == 6
    assert len(read_delta(config.parent / "out" / "ablation")) and not (config.parent / "out" / "backtests").exists()
