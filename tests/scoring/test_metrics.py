import numpy as np
import pytest

from lisa_dist import kpis
from lisa_dist.config.schema import Kpi
from lisa_dist.periods import Calendar
from lisa_dist.scoring.metrics import by_stretch, metric_rows

LEVELS = kpis.required_levels(Kpi())


def metrics_of(*origins):
    """From each origin's actuals and point forecasts, (series, step)."""
    sums = {}
    for origin, (actual, point) in enumerate(origins, 600):
        outcome = kpis.Outcome(
            actual, actual, np.ones(len(actual)), LEVELS, point[..., None] + 0 * np.array(LEVELS), point
        )
        sums["model", origin, "all"] = kpis.summarise_steps(outcome)
    return metric_rows(sums, LEVELS, Kpi(), Calendar("month"))


def test_a_stretch_pools_its_steps_so_that_a_nearly_empty_one_does_not_swamp_it():
    long, short = np.array([[1000.0, 1, 1000, 1000]]), np.array([[500.0, np.nan]])
    table = by_stretch(
        metrics_of((long, long + np.array([0, 49, 0, 100])), (short, np.full((1, 2), 500.0))), "model", 2
    )
    assert table["bias"].to_dict() == pytest.approx({"1-2": 49 / 1501, "3-4": 100 / 2000})
    assert table["coverage_80"].tolist() == pytest.approx([2 / 3, 1 / 2]) and table["origins"].tolist() == [2, 1]


def test_what_was_forecast_for_a_step_without_demand_counts_against_its_stretch():
    actual = np.array([[100.0, 0, 0, 0]])
    table = by_stretch(metrics_of((actual, np.array([[100.0, 30, 5, 5]]))), "model", 2)
    assert table.loc["1-2", ["bias", "wql"]].tolist() == pytest.approx([0.3, 0.3])
    assert table.loc["3-4", ["bias", "wql"]].isna().all()


def test_a_backtest_from_before_the_metrics_by_step_has_no_stretches():
    metrics = metrics_of((np.ones((1, 2)), np.ones((1, 2))))
    assert by_stretch(metrics[metrics["metric"].isin(["step_wql", "step_bias"])], "model").empty
