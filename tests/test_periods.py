from datetime import date, datetime

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lisa_dist.periods import Calendar, last_complete

moments = st.datetimes(datetime(1950, 1, 1), datetime(2100, 1, 1))


@pytest.mark.parametrize(
    ("calendar", "pandas_freq"),
    [
        (Calendar("hour"), "h"),
        (Calendar("day"), "D"),
        (Calendar("week"), "W-SUN"),
        (Calendar("week", "sunday"), "W-SAT"),
        (Calendar("month"), "M"),
        (Calendar("quarter"), "Q"),
    ],
)
@given(moment=moments)
def test_periods_begin_where_pandas_says(calendar, pandas_freq, moment):
    period, index = pd.Period(moment, pandas_freq), calendar.index(moment)
    assert pd.Timestamp(calendar.label(index)) == period.start_time
    assert pd.Timestamp(calendar.label(index + 1)) == (period + 1).start_time


@given(moment=moments)
def test_a_weekend_belongs_to_its_friday(moment):
    calendar = Calendar("business_day")
    assert calendar.label(calendar.index(moment)) == str(pd.offsets.BDay().rollback(moment).date())


def test_week_53_is_an_ordinary_week():
    weeks = [Calendar("week").index(date.fromisocalendar(*week, 3)) for week in [(2020, 52), (2020, 53), (2021, 1)]]
    assert weeks == [weeks[0], weeks[0] + 1, weeks[0] + 2]


@pytest.mark.parametrize(
    ("freq", "label"),
    [("hour", "2024-01-01T01:00:00"), ("business_day", "2023-12-29"), ("week", "2023-12-21"), ("month", "2023-12-01")],
)
def test_the_last_complete_period_is_the_one_before_the_running_one(freq, label):
    calendar = Calendar(freq, "thursday")
    assert calendar.label(calendar.index(last_complete(freq, datetime(2024, 1, 1, 2, 30)))) == label
