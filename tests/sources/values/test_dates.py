from collections import Counter
from datetime import date, datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lisa_dist.errors import LisaError
from lisa_dist.sources.values.dates import choose_dates
from lisa_dist.sources.values.spellings import readings

DAYS = st.lists(st.dates(date(1970, 1, 1), date(2068, 12, 1)), min_size=1, max_size=8)
BY_DAY = {
    "2024-01-31": date.isoformat,
    "31.01.2024": "{:%d.%m.%Y}".format,
    "31.01.24": "{:%d.%m.%y}".format,
    "31/01/2024": "{:%d/%m/%Y}".format,
    "31/01/24": "{:%d/%m/%y}".format,
    "24-01-31": "{:%y-%m-%d}".format,
    "1/31/2024": "{0.month}/{0.day}/{0.year}".format,
    "2-Jun-06": "{0.day}-{0:%b-%y}".format,
    "January 31, 2024": "{:%B %d, %Y}".format,
    "31JAN2024": lambda day: f"{day:%d%b%Y}".upper(),
    "20240131": "{:%Y%m%d}".format,
    "45322": lambda day: str((day - date(1899, 12, 30)).days),
}
BY_MONTH = ["%Y-%m", "%Y%m", "%b%y", "%b-%y", "%B %Y", "%m.%Y", "%m/%Y", "%YM%m"]


def meanings(texts, order=None):
    moments = choose_dates(Counter(texts), order, "orders.csv", "data.demand").moments
    return [moments[text].date() if text in moments else None for text in texts]


@pytest.mark.parametrize("spelling", BY_DAY)
@given(days=DAYS)
def test_days_round_trip_or_stop_until_the_order_is_given(spelling, days):
    texts = list(map(BY_DAY[spelling], days))
    order = {"1/31/2024": "mdy", "24-01-31": "ymd"}.get(spelling, "dmy")
    assert meanings(texts, order) == days
    try:
        assert meanings(texts) == days
    except LisaError as error:
        assert "data.demand.date_order" in str(error)


@pytest.mark.parametrize("spelling", BY_MONTH)
@given(days=DAYS)
def test_months_round_trip(spelling, days):
    assert meanings([day.strftime(spelling).upper() for day in days]) == [day.replace(day=1) for day in days]


@given(days=DAYS)
def test_iso_weeks_round_trip_to_their_monday(days):
    mondays = [date.fromisocalendar(*day.isocalendar()[:2], 1) for day in days]
    assert meanings([f"{day:%G-W%V}" for day in days]) == mondays
    assert meanings([f"{day:%G%V}" for day in days], "yw") == mondays


@pytest.mark.parametrize(
    ("text", "day"),
    [
        ("2024-Q2", (2024, 4, 1)),
        ("MÄR 24", (2024, 3, 1)),
        ("3. Okt. 2024", (2024, 10, 3)),
        ("KW 5 2024", (2024, 1, 29)),
    ],
)
def test_quarters_and_german_names_are_known(text, day):
    assert list(readings(text).values()) == [datetime(*day)]


@pytest.mark.parametrize("text", ["2024", "42", "2024-02-30", "00.00.0000", "24-Jan", "2023-W53", "Total", "1.5"])
def test_what_is_no_date_has_no_reading(text):
    assert not readings(text)


def test_one_late_day_settles_the_whole_column():
    assert meanings(["01/02/2024", "01/13/2024"])[0] == date(2024, 1, 2)
    assert meanings(["01/02/2024", "13/01/2024"])[0] == date(2024, 2, 1)


@pytest.mark.parametrize("others", [["01.03.2024"], ["13.01.2024", "14.01.2024", "01.13.2024"]])
def test_a_column_that_fits_both_orders_or_neither_stops(others):
    with pytest.raises(LisaError, match=r"'01.02.2024' can be 1 February 2024 or 2 January 2024.*dmy or mdy"):
        meanings(["01.02.2024", *others])


def test_one_mistyped_month_does_not_turn_the_rest_into_weeks():
    assert meanings(["202402", "202413"]) == [date(2024, 2, 1), None]


def test_dates_that_excel_half_converted_are_not_mixed():
    assert meanings(["1/13/2024", "1/14/2024", "2024-12-01"])[2] is None


def chosen(texts, order=None, mixed=False):
    return choose_dates(Counter(texts), order, "orders.csv", "data.demand", mixed)


def test_a_second_spelling_is_named_and_read_if_asked():
    texts = ["2024-01-20", "2024-02-01", "2024-02-03", "01.03.2024", "13.03.2024"]
    assert "3 rows like '2024-01-20' and 2 rows like '01.03.2024'" in chosen(texts).other
    assert chosen(texts).other.endswith("set data.demand.mixed_dates: true.")
    assert chosen(texts, mixed=True).moments["01.03.2024"] == datetime(2024, 3, 1)
    with pytest.raises(LisaError, match="date_order to dmy or mdy"):
        chosen(texts[:4], mixed=True)


def test_mixing_takes_in_neither_swapped_days_nor_a_quarter_among_months():
    swapped = chosen(["13/01/2024", "14/01/2024", "15/02/2024", "2024-11-01", "2024-12-02"], mixed=True)
    assert len(swapped.moments) == 3 and "swapped its days and months" in swapped.other
    assert list(chosen(["2024-01", "2024-02", "2024-Q1"], mixed=True).moments) == ["2024-01", "2024-02"]
