"""On simulated years, of which `python -m benchmarks.verdicts` runs more."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.verdicts import campaigns, deals, shares
from lisa_dist.scoring.verdicts import hands


def test_useless_adjustments_seldom_get_a_verdict_though_a_test_over_cells_would_mostly_give_one():
    found = shares(campaigns, 100, true=0.5)
    assert found["good"] + found["bad"] <= 0.07 and found["t-test"] > 0.5


@pytest.mark.parametrize(("true", "right", "wrong"), [(1.5, "good", "bad"), (-0.5, "bad", "good")])
def test_good_and_bad_adjustments_get_their_verdict(true, right, wrong):
    found = shares(campaigns, 20, true=true)
    assert found[right] >= 0.8 and found[wrong] == 0


def test_a_dozen_deals_at_30_percent_may_all_fall_through_but_not_a_hundred():
    assert shares(deals, 10, true=0, rows=12)["bad"] == 0 and shares(deals, 10, true=0, rows=100)["bad"] == 1


def test_a_row_that_is_edited_each_month_is_still_one_row():
    sums = campaigns(np.random.default_rng(0), true=2)
    assert hands(sums).loc[0, ["rows", "verdict"]].tolist() == [40, "helped"]
    edits = [sums[sums["period"].between(month, month + 2)].assign(row=str(month), cluster=7) for month in range(10)]
    assert hands(pd.concat(edits, ignore_index=True)).loc[0, ["rows", "verdict"]].tolist() == [1, "too few"]
