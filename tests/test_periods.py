from datetime import date, datetime

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lisa_dist.periods import Calendar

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
