from datetime import date

import numpy as np
import pandas as pd
import pytest

from lisa_dist.config.schema import Scenarios
from lisa_dist.periods import Calendar
from lisa_dist.scoring.buckets import Buckets


def buckets_of(freq, day, horizon, **settings):
    calendar = Calendar(freq)
    return Buckets.of(Scenarios(**settings), calendar, calendar.index(day), horizon), calendar


def test_a_fiscal_year_has_its_past_months_and_one_that_the_horizon_cuts_is_left_out():
    found, calendar = buckets_of("month", date(2025, 12, 1), 18, buckets=["year", "quarter"], year_starts=11)
    assert [str(day) for day in found.days] == [
        "2025-11-01", "2025-11-01", "2026-02-01", "2026-05-01", "2026-08-01", "2026-11-01", "2027-02-01",
    ]  # fmt: skip
    assert calendar.label(found.first) == "2025-11-01" and found.steps == [1, 1, 2, 3, 4, 5, 6]
    assert found.shares[0].tolist() == [1] * 12 + [0] * 8


@pytest.mark.parametrize("freq, horizon, each", [("week", 30, 7), ("day", 200, 1), ("hour", 1000, 1 / 24)])
def test_a_quarter_has_each_of_its_days_once(freq, horizon, each):
    found, _ = buckets_of(freq, date(2024, 3, 10), horizon, buckets=["quarter"])
    np.testing.assert_allclose(found.shares.sum(1) * each, [91, 91, 92][: 1 + 2 * (freq != "hour") - (freq == "day")])


def test_business_days_are_whole():
    found, _ = buckets_of("business_day", date(2024, 3, 10), 100, buckets=["quarter"])
    assert found.shares.sum(1).tolist() == [len(pd.bdate_range("2024-01-01", "2024-03-31")), 65]


def test_a_short_horizon_has_no_year():
    assert not buckets_of("month", date(2025, 1, 1), 6, buckets=["year"])[0].kinds
