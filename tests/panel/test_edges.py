from datetime import date

import numpy as np
import pandas as pd
import pytest

from lisa_dist.panel.edges import SLOT, cut_at
from lisa_dist.periods import Calendar
from tests.panel.orders import NAN, by_item


def cut(times, freq="month", end=True, each=30, country=None):
    """The day, or the time, at which the extract is cut; each time has that many rows."""
    rows = pd.DatetimeIndex(times).floor(f"{SLOT[freq]}min").value_counts() * each
    calendar = Calendar(freq)
    first, last = (calendar.index(moment.to_pydatetime()) for moment in (rows.index.min(), rows.index.max()))
    found = cut_at(rows.to_dict(), calendar, first, last, end, country)
    return found and str(found).removesuffix(" 00:00:00")


def without(times, *days):
    return times[~times.strftime("%m-%d").isin(days) & ~times.strftime("%Y-%m-%d").isin(days)]


SHUTDOWN = [f"12-{day}" for day in range(23, 32)]
GOOD_FRIDAYS = ["2022-04-15", "2023-04-07", "2024-03-29"]
HOURS = pd.date_range("2024-01-01", "2024-03-20 23:00", freq="h")
OPEN = HOURS[(HOURS.hour >= 8) & (HOURS.hour < 20)]


@pytest.mark.parametrize(
    ("times", "freq", "each"),
    [
        (pd.date_range("2022-01-01", "2024-03-20"), "month", 30),
        (pd.date_range("2022-01-01", "2024-03-30"), "month", 1),
        (pd.bdate_range("2022-01-01", "2024-03-01"), "month", 1),
        (pd.bdate_range("2024-01-01", "2024-02-20"), "month", 1),
        (pd.bdate_range("2021-01-01", "2024-02-29"), "quarter", 5),
        (without(pd.bdate_range("2022-01-01", "2024-06-24"), *SHUTDOWN), "month", 30),
        (without(pd.bdate_range("2022-01-01", "2024-12-13"), *SHUTDOWN), "month", 30),
        (without(pd.bdate_range("2022-01-01", "2024-06-13"), *SHUTDOWN), "week", 30),
        (pd.date_range("2022-01-01", "2024-07-15", freq="W-MON"), "month", 30),
        (pd.date_range("2021-01-01", "2025-10-01", freq="MS"), "quarter", 1),
        (pd.date_range("2021-01-01", "2025-11-30", freq="ME"), "quarter", 500),
        (pd.date_range("2022-01-01", "2024-03-01", freq="SMS"), "month", 30),
        (OPEN[:-5], "day", 3),
    ],
)
def test_an_extract_made_within_a_period_is_unfinished(times, freq, each):
    assert cut(times, freq, each=each) == str(times[-1]).removesuffix(" 00:00:00")


@pytest.mark.parametrize(
    ("times", "freq"),
    [
        (pd.date_range("2022-01-01", "2024-02-29"), "month"),
        (pd.bdate_range("2022-01-01", "2024-06-28"), "month"),  # Saturday and Sunday are left
        (pd.bdate_range("2022-01-01", "2024-06-28"), "week"),
        (pd.date_range("2022-01-01", "2024-03-01", freq="MS"), "month"),
        (pd.date_range("2022-01-01", "2024-03-01", freq="BMS"), "month"),
        (pd.date_range("2022-01-01", "2024-03-15", freq="SMS"), "month"),
        (pd.date_range("2022-01-01", "2024-03-31", freq="ME"), "month"),
        (pd.date_range("2022-01-01", "2024-03-31", freq="W-MON"), "month"),
        (pd.date_range("2022-01-01", "2024-03-31", freq="W-WED"), "week"),
        (
            without(
                pd.date_range("2022-01-01", "2024-03-31"), *(f"{m:02}-{d}" for m in range(13) for d in (29, 30, 31))
            ),
            "month",
        ),
        (without(pd.bdate_range("2022-01-01", "2024-12-31"), *SHUTDOWN), "month"),
        (without(pd.bdate_range("2022-01-01", "2024-03-31"), *GOOD_FRIDAYS), "week"),
        (pd.date_range("2024-01-01", "2024-03-20"), "day"),
        (pd.date_range("2021-01-01", "2025-12-01", freq="MS"), "quarter"),
        (pd.date_range("2021-01-01", "2025-10-01", freq="QS"), "quarter"),
        (pd.bdate_range("2021-01-01", "2024-06-28"), "quarter"),
        (OPEN, "day"),
        (HOURS, "hour"),
    ],
)
def test_weekends_holidays_and_coarse_rows_leave_both_ends_whole(times, freq):
    assert cut(times, freq) is None and cut(times, freq, end=False) is None


def test_a_named_holiday_is_no_gap_the_first_time_it_is_seen():
    times = pd.bdate_range("2023-06-01", "2024-03-28")
    assert cut(times, "week") == "2024-03-28" and cut(times, "week", country="DE") is None


@pytest.mark.parametrize("share", [0.03, 0.2, 0.6])
def test_a_sparse_file_is_not_unfinished(share):
    days, random = pd.date_range("2022-01-01", "2024-03-31"), np.random.default_rng(0)
    files = [days[random.random(len(days)) < share] for _ in range(20)]
    assert not any(cut(times, freq, each=3) for times in files for freq in ("month", "week"))


def test_a_few_orders_dated_ahead_do_not_finish_a_month():
    times = pd.date_range("2022-01-01", "2024-03-20").repeat(50).append(pd.DatetimeIndex(["2024-03-27", "2024-03-31"]))
    assert cut(times, each=1) == "2024-03-20"


DAILY = "article,customer group,date,quantity\nnew,shops,2024-04-19,7\n" + "".join(
    f"drill,shops,{day.date()},0.1\n" for day in pd.date_range("2024-01-17", "2024-04-20").repeat(20)
)


def test_the_running_month_is_a_floor_and_the_cut_off_first_one_is_unknown(build):
    panel = build(DAILY + "drill,shops,2024-05-31,9\n")  # dated ahead
    shard, found = panel.read(), panel.manifest.findings
    np.testing.assert_equal(by_item(shard, shard.target), {"drill/shops": [NAN, 58, 62], "new/shops": [NAN, 0, 0]})
    assert by_item(shard, shard.sold) == {"drill/shops": 40, "new/shops": 7}
    assert len(shard.until(shard.origin)) == 2 and shard.until(shard.origin - 1).sold is None
    assert panel.manifest.units["all"].recent_demand == [None, 58, 62]
    assert "begin on 2024-01-17" in found.notes[0] and "end on 2024-04-20" in found.notes[1]
    assert found.applied == ["running period: 2 series have already sold in the one from 2024-04-01"]


def test_an_explicit_origin_in_the_running_month_is_obeyed_with_a_warning(build):
    panel = build(DAILY, as_of=date(2024, 4, 20))
    shard = panel.read()
    assert by_item(shard, shard.target[:, -1]) == {"drill/shops": 40, "new/shops": 7} and shard.sold is None
    assert "is unfinished. --as-of is obeyed" in panel.manifest.findings.notes[1]
