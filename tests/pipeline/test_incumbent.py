"""Which of the planning system's plans counts for an origin, and that storing them loses none."""

from dataclasses import replace
from datetime import date

import pandas as pd
import pytest

from lisa_dist.config import load_config
from lisa_dist.lake.panel import Panel
from lisa_dist.pipeline.incumbent import keep_plans, plans_for_backtest
from lisa_dist.pipeline.run import Run
from tests.pipeline.test_live import publish
from tests.support import read_delta

JANUARY = 648  # of 2024
DATED = {"origin": "made"}


@pytest.fixture
def running(config):
    def running(plans, as_of=None, **source):
        """`plans` are (article, when it was made, its figure for every month of 2024)."""
        rows = pd.DataFrame(plans, columns=["article", "made", "forecast"]).assign(**{"customer group": "shops"})
        rows = rows.merge(pd.DataFrame({"date": pd.date_range("2024-01-01", periods=12, freq="MS")}), "cross")
        rows.to_csv(config.parent / "plan.csv", index=False)
        return Run(load_config(config, {"backtest.incumbent": {"path": "plan.csv"} | source}), as_of)

    return running


def keep(run, month):
    """As the refresh from that month of 2024 does. Returns the first figure of each origin's month and article."""
    with run:
        panel = Panel.open(run.workspace)
        keep_plans(run, replace(panel, manifest=panel.manifest.model_copy(update={"origin": JANUARY + month - 1})))
    assert run.facts["warnings"] == []
    publish(run.config, f"2024-{month:02}-01")
    rows = read_delta(run.workspace / "incumbent_plans").dropna(subset="origin")
    assert all(list(row.period) == [row.origin + step for step in (1, 2, 3)] for row in rows.itertuples())
    return {(int(row.origin) - JANUARY + 1, row.keys[0]): row.plan[0] for row in rows.itertuples()}


def test_a_plan_of_the_third_counts_for_the_month_just_closed_only_with_an_offset(running):
    plans = [("0001", "2024-01-03", 1), ("0001", "2024-02-03", 2), ("0001", "2024-02-04", 3)]
    for offset, expected, said in [(0, 1, ["29 days before", "offset: 3."]), (3, 2, ["2 days after"])]:
        with running(plans, offset=offset, **DATED) as run:
            panel = Panel.open(run.workspace)
            files, notes = plans_for_backtest(run, panel, [JANUARY], 0)
        values = pd.DataFrame(panel.incumbent(files, JANUARY, panel.read().ids, 3)).dropna()
        assert values.to_numpy().tolist() == [[expected] * 3]
        assert all(text in note for text, note in zip(said, notes, strict=True))


def test_a_file_that_holds_only_each_items_latest_plan_loses_none(running):
    assert keep(running([("0001", "2024-01-20", 1), ("0002", "2024-02-03", 2)], **DATED), 1) == {(1, "0001"): 1}
    # The plan of 3 February missed January's origin, and is gone from the file when February's comes.
    later = running([("0001", "2024-02-20", 3), ("0002", "2024-03-03", 4)], **DATED)
    assert keep(later, 2) == {(1, "0001"): 1, (2, "0001"): 3, (2, "0002"): 2}


def test_an_undated_plan_is_kept_for_the_new_origin_alone(running):
    publish(running([]).config, "2024-01-01")
    assert keep(running([("0001", "", 1)]), 2) == {(2, "0001"): 1}
    stored = {(2, "0001"): 1, (3, "0001"): 2}
    assert keep(running([("0001", "", 2)]), 3) == stored
    assert keep(running([("0001", "", 3)]), 2) == stored
    assert keep(running([("0001", "", 3)], as_of=date(2024, 4, 30)), 4) == stored


def test_a_broken_file_is_a_warning(running):
    with running([("0001", "2024-01-20", 1)], forecast="planned", **DATED) as run:
        keep_plans(run, Panel.open(run.workspace))
    (warning,) = run.facts["warnings"]
    assert "was not stored, and the run goes on" in warning and "planned" in warning
