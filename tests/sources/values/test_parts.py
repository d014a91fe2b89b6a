"""Times in several parts, against the calendar."""

from collections import Counter, defaultdict
from datetime import date, datetime, timedelta

import pytest
from babel import Locale
from hypothesis import given
from hypothesis import strategies as st

from lisa_dist.config.sources import Source
from lisa_dist.errors import LisaError
from lisa_dist.sources.values.choice import choose_times
from lisa_dist.sources.values.words import LANGUAGES, month_of

DAYS = st.lists(st.dates(date(1990, 1, 1), date(2060, 1, 1)), min_size=1, max_size=20)


def meanings(titles, rows, freq="month"):
    texts = [" | ".join(map(str, row)) for row in rows]
    moments = choose_times(Counter(texts), titles, freq, Source(path="a.csv"), "a.csv", "data.demand").moments
    return list(map(moments.get, texts))


def midnight(day):
    return datetime(day.year, day.month, day.day)


@given(days=DAYS)
def test_every_form_round_trips_whatever_the_frequency(days):
    months, weeks = [midnight(day.replace(day=1)) for day in days], [day.isocalendar()[:2] for day in days]
    assert meanings(["Year", "Month"], [(day.year, day.month) for day in days], "quarter") == months
    assert meanings(["b", "a"], [(f"{day:%b}".upper(), f"{day.year}.0") for day in days]) == months
    assert meanings(["Jahr", "KW"], weeks) == [datetime.fromisocalendar(*week, 1) for week in weeks]
    assert meanings(["Año", "Trimestre"], [(f"{day:%y}", (day.month + 2) // 3) for day in days]) == [
        month.replace(month=month.month - (month.month - 1) % 3) for month in months
    ]
    assert meanings(["a", "b", "c"], [(day.year, day.month, day.day) for day in days]) == list(map(midnight, days))
    assert meanings(["a", "b"], [(day, day.day % 24) for day in days], "hour") == [
        midnight(day) + timedelta(hours=day.day % 24) for day in days
    ]


@pytest.mark.parametrize(
    "names",
    [
        "janv. févr. mars avr. mai juin juil. août sept. oct. nov. déc.",
        "JANVIER FEVRIER MARS AVRIL MAI JUIN JUILLET AOUT SEPTEMBRE OCTOBRE NOVEMBRE DECEMBRE",
        "Jän Feb Mrz Apr Mai Jun Jul Aug Sep Okt Nov Dez",
        "ENE FEB MAR ABR MAY JUN JUL AGO SEP OCT NOV DIC",
        "gen feb mar apr mag giu lug ago set ott nov dic",
        "JAN FEV MAR ABR MAI JUN JUL AGO SET OUT NOV DEZ",
        "januari februari mrt april mei juni juli augustus september oktober november december",
        "styczeń luty marzec kwiecień maj czerwiec lipiec sierpień wrzesień październik listopad grudzień",
        "OCAK ŞUBAT MART NİSAN MAYIS HAZİRAN TEMMUZ AĞUSTOS EYLÜL EKİM KASIM ARALIK",
        "январь февраль март апрель май июнь июль август сентябрь октябрь ноябрь декабрь",
    ],
)
def test_month_names_are_known_beside_a_year_and_in_a_date(names):
    year = [datetime(2016, month, 1) for month in range(1, 13)]
    assert meanings(["a", "b"], [(2016, name) for name in names.split()]) == year
    assert meanings(["date"], [(f"1 {name} 2016",) for name in names.split()]) == year


def test_no_name_is_two_months():
    months = defaultdict(set)
    for language in LANGUAGES:
        for widths in Locale.parse(language).months.values():
            for number, name in [*widths["wide"].items(), *widths["abbreviated"].items()]:
                months[number].add(month_of(name) or number)
    assert months == {number: {number} for number in range(1, 13)}


def numbered(last, years=(2023, 2024)):
    return [(year, number) for year in years for number in range(1, last + 1)]


@pytest.mark.parametrize(
    ("last", "freq", "fourth"),
    [
        (12, "month", (4, 1)),
        (13, "month", (4, 1)),
        (12, "quarter", (4, 1)),
        (4, "quarter", (10, 1)),
        (52, "month", (1, 23)),
    ],
)
def test_untitled_numbers_are_told_by_how_far_they_go(last, freq, fourth):
    assert meanings(["year", "period"], numbered(last), freq)[3] == datetime(2023, *fourth)


@pytest.mark.parametrize(("last", "freq", "likely"), [(4, "month", "quarter"), (12, "week", "month")])
def test_numbers_that_belie_the_frequency_stop(last, freq, likely):
    with pytest.raises(LisaError, match=f"'period' never passes {last} in 2 years.*Set data.freq: {likely}"):
        meanings(["year", "period"], numbered(last), freq)


def test_what_no_calendar_has_is_no_time():
    assert meanings(["year", "week"], [(2020, 53), (2021, 53), (2021, 0)]) == [datetime(2020, 12, 28), None, None]
    assert meanings(["year", "month"], [(2020, 1), (2020, 2), (2020, 13), (2020, "Q1")])[2:] == [None, None]


def test_hours_from_1_to_24_stay_in_their_day():
    assert [time.hour for time in meanings(["date", "hour"], [("2024-01-31", 1), ("2024-01-31", 24)])] == [0, 23]
    assert [time.hour for time in meanings(["date", "hour"], [("2024-01-31", "12 AM"), ("2024-01-31", "2pm")])] == [
        0,
        14,
    ]


def test_a_formats_letters_are_titles():
    assert meanings(["TT", "MM", "Jahr"], [(1, 3, 2024)]) == [datetime(2024, 3, 1)]
    assert meanings(["mm", "yy"], [(3, 11)]) == [datetime(2011, 3, 1)]


@pytest.mark.parametrize(("titles", "row"), [(["a", "b", "Year"], (1, 3, 2024)), (["Period", "No"], ("2024-01", 15))])
def test_parts_that_could_be_others_stop(titles, row):
    with pytest.raises(LisaError, match="Have each title say which it is"):
        meanings(titles, [row], "day")


def test_parts_that_make_no_time_are_shown():
    with pytest.raises(LisaError, match=r"'month' has 'Jan'; 'week' has '3', which make no time together"):
        meanings(["month", "week"], [("Jan", 3)])
