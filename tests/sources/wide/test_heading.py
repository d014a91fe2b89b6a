"""Headers of wide sheets, as rows with `;` between their cells."""

import pytest

from lisa_dist.errors import LisaError
from lisa_dist.sources import Shape
from lisa_dist.sources.header import find_header
from lisa_dist.sources.piece import Piece
from lisa_dist.sources.wide.melt import melt_of

SHAPE = Shape(["Item"], ["date"], "quantity")
NUMBERS, NAMES = ["2012 | 11", "2012 | 12", "2013 | 1"], ["2012 | Nov", "2012 | Dez", "2013 | Jan"]


def understood(text, shape=SHAPE, year=None):
    """The key's position, the periods, and the first row of data."""
    rows = [line.split(";") for line in text.split("/")]
    header = find_header(rows, shape, year=year)
    melt = melt_of(Piece("a.csv", header.titles, None), shape, None)
    return header.titles.index("Item"), melt and list(melt.titles.values()), rows[header.rows[-1] + 1]


@pytest.mark.parametrize("values", ["5;6;7", "2012;;2013", "41000;42000;43000", "1;2;3"])
@pytest.mark.parametrize(
    ("header", "periods"),
    [
        (";2012;2012;2013/Item;11;12;1", NUMBERS),
        ("Item;2012;;2013/;11;12;1", NUMBERS),
        ("Item;2012;;2013/Item;Nov;Dez;Jan", NAMES),
        ("Sales;;;/from;01.11.2012;to;31.01.2013/;;;/;2012;;2013/;;;/Item;Nov;Dez;Jan", NAMES),
        ("Item;;;/;2012;;2013/;Nov;Dez;Jan", NAMES),
        (";2012;;2013/;Nov;Dez;Jan", NAMES),
        (";Sales 2012;;Sales 2013/Item;Nov;Dez;Jan", NAMES),
        ("Item;Nov;Dez;Jan/;2012;2012;2013", NAMES),
        (";2012;;2013/;Q4;;Q1/Item;Nov;Dez;Jan", NAMES),
        ("year;2012;2012;2013/week;11;12;1/Item;;;", ["2012 | W11", "2012 | W12", "2013 | W1"]),
        ("Item;Sales;;/;2012-11;2012-12;2013-01", ["2012-11", "2012-12", "2013-01"]),
        *[
            (f"{above}/Item;2012-11;2012-12;2013-01", ["2012-11", "2012-12", "2013-01"])
            for above in (";1;2;3", ";Nov;Dec;Jan", "Days;21;22;23", "from;01.11.2012;31.01.2013;", ";2013;;/;1;2;3")
        ],
        (";2012-11;2012-12;2013-01", ["2012-11", "2012-12", "2013-01"]),
    ],
)
def test_a_header_is_found_however_it_is_spread_and_whatever_stands_below(header, periods, values):
    first = f"a;{values}"
    assert understood(f"{header}/{first}/b;1;2;3/c;4;5;6") == (0, periods, first.split(";"))


def test_totals_and_spacers_among_the_periods_are_none():
    header = "Item;2012;;;2012 Total;;2013;TOTAL/;Nov;Dez;Q4;;;Jan;"
    assert understood(f"{header}/a;1;2;3;3;;4;7")[1] == NAMES
    assert understood("Item;2012-11;2012-12;2012-Q4;2012;2013-01/a;1;2;3;3;4")[1] == ["2012-11", "2012-12", "2013-01"]


def test_only_periods_that_span_columns_have_finer_ones_below():
    found = understood("Item;2012;;;;/;Jan;Feb;Mar;Mean;Peak/a;1;2;6;3;6/b;2;4;9;5;9")
    assert found[1:] == (["2012 | Jan", "2012 | Feb", "2012 | Mar"], list("a12636"))
    assert understood(";2012;;;/;Jan;;Feb;/Item;W4;W5;W6;W7/a;1;2;3;4")[1] == [f"2012 | W{n}" for n in range(4, 8)]


def test_the_year_may_come_from_the_sheets_name_or_a_column():
    assert understood("Item;Sales;;;TOTAL/;1;2;3;/a;1;2;3;6", year="2012")[1] == ["2012 | 1", "2012 | 2", "2012 | 3"]
    assert understood("Item;Year;Jan;Feb;Mar/a;2012;1;2;3", year="2020")[1] == ["Jan", "Feb", "Mar"]


@pytest.mark.parametrize("title", ["Sales 2011;;;", ";FY2013;;", ";Actual 2011;;Budget 2012"])
def test_the_sheets_name_never_overrules_the_sheet(title):
    with pytest.raises(LisaError, match="but not their year"):
        understood(f"{title}/Item;Jan;Feb;Mar/a;1;2;3", year="2012")


@pytest.mark.parametrize(
    "text", ["Item;2012;2013/a;1;2/b;3;4", "from;01.01.2024;to;31.12.2024/Item;Plant;Day;Sold/a;x;2024-01-01;1"]
)
def test_years_above_values_and_dates_in_a_title_are_no_periods(text):
    assert understood(text)[1] is None


@pytest.mark.parametrize(
    ("header", "message"),
    [
        (";2012;;;/Item;Jan;Fbe;Mar;Apr", "'Fbe' of column 3 stands among periods but is not one"),
        (";;2012;;/Item;Jan;Feb;Mar;Apr", "'Jan' of column 2 stands among periods but has no year above it"),
        (";2012;;;/Item;Nov;Dec;Jan;Feb", "'2012 | Jan' follows '2012 | Dec'"),
        (";2012;;2012;/Item;Mar;Apr;Mar;Apr", "2 columns for the period"),
        ("Item;Jan;Feb;Mar;Apr", "has the periods 'Jan', 'Feb', 'Mar' and 1 more, but not their year"),
        (";Actual 2012;;Budget 2013;/Item;Nov;Dec;Jan;Feb", "but not their year"),
        (";2012;;;/Item;Oct;Nov;Dec;Feb", "'2012 | Feb' follows '2012 | Dec'"),
        ("Fiscal year;2012;;;/Item;1;2;3;4", "but not their year"),
        (";March 2012;;;/Item;1;2;3;4", "but not their year"),
        (";FY2012;;;/Item;Apr;May;Jun;Jul", "but not their year"),
    ],
)
def test_a_header_that_would_lose_or_misplace_a_period_stops(header, message):
    with pytest.raises(LisaError) as error:
        understood(f"{header}/a;1;2;3;4")
    assert message in str(error.value)
