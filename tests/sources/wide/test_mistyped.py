import pytest

from lisa_dist import LisaError
from lisa_dist.sources.wide.periods import period_columns


@pytest.mark.parametrize(
    ("header", "mistyped"),
    [
        ("Jan 2012, Febuary 2012, Mar 2012", "Febuary 2012"),
        ("Janaury 2012, February 2012, March 2012", "Janaury 2012"),
        ("Okt 2012, Nov 2012, Dezmber 2012", "Dezmber 2012"),
        ("Jan 2012, Feb 2011, Mar 2012, Apr 2012", "Feb 2011"),
        ("2012-04, 2012-03, second, 2012-01", "second"),
        ("2012-01-02, 2012-01-09, 16th, 2012-01-23", "16th"),
    ],
)
def test_a_mistyped_period_is_refused_by_name(header, mistyped):
    with pytest.raises(LisaError, match=f"the header '{mistyped}' of column"):
        period_columns(["Article", *header.split(", ")], None, "plan.xlsx")


@pytest.mark.parametrize(
    "header",
    [
        "Nov 2012, Dec 2012, Average 2012, Jan 2013",
        "Jan 2012, Feb 2012, Marge 2012, Mar 2012, Comment",
        "Jul 2012, Oct 2012, Average, Jan 2013",
        "2024-01-04, 2024-01-05, Average, 2024-01-08",
        "Mar 2012, Jan 2012, Average, Feb 2012",
    ],
)
def test_other_columns_may_stand_where_no_period_is_lacking(header):
    assert period_columns(["Market", *header.split(", ")], None, "plan.xlsx") == [1, 2, 4]
