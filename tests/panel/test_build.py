from datetime import date, datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from pyspark.sql import functions as F

from lisa_dist import LisaError
from lisa_dist.lake.panel import Part
from lisa_dist.panel.timeline import main_range, period_index
from lisa_dist.periods import SEASON, Calendar
from tests.panel.orders import NAN, ORDERS, by_item
from tests.support import read_delta


def test_demand_is_bucketed_netted_floored_and_padded_to_one_origin(build):
    panel = build(business_unit="division")
    shard, manifest = panel.read(), panel.manifest
    expected = {"drill/shops": [7, 3, 0, 0, 1], "saw/online": [0, 3, 0, 0, 0], "hose/online": [0, 0, 8, NAN, 9]}
    np.testing.assert_equal(by_item(shard, shard.target), expected)
    assert by_item(shard, shard.start) == {"drill/shops": 0, "saw/online": 1, "hose/online": 2}
    assert manifest.calendar.label(manifest.origin) == "2024-05-01"
    assert (manifest.findings.returns, manifest.findings.unknown, manifest.findings.zeros) == (1, 1, 5)
    assert manifest.units["Zürich 日本"].recent_demand == [7, 6, 0, 0, 1]
    assert sorted(i for index in range(5) for i in panel.read(Part(index, 5)).ids) == sorted(shard.ids)
    assert panel.read(Part(unit="garden")).labels["article"].tolist() == ["hose"]


def test_covariates_are_joined_filled_and_stored_once_per_owner(build, tmp_path):
    files = {
        "articles.csv": "article,family,cost\ndrill,power,90.5\nsaw,power,40\n",
        "promotions.csv": "article,date,discount\ndrill,2024-02-01,0.1\ndrill,2024-02-15,0.3\ndrill,2024-07-01,0.5\n",
        "calendar.csv": "date,event,heat\n" + "".join(f"2024-0{m}-01,{'Easter' * (m == 3)},{m}\n" for m in range(1, 7)),
    }
    keys = {"articles.csv": ["article"], "promotions.csv": ["article", "date"], "calendar.csv": ["date"]}
    covariates = {"static_categorical": ["family"], "static_real": ["cost"], "known_real": ["discount"]}
    covariates |= {"known_categorical": ["event"], "past_real": ["heat"], "fill": {"discount": 0}}
    joins = [{"path": name, "keys": keys[name]} for name in files]
    panel = build(files=files, joins=joins, covariates=covariates, price="cost", absent="unknown")
    shard = panel.read()
    discount, event, heat = (shard.tracks[name] for name in ("discount", "event", "heat"))

    np.testing.assert_equal(by_item(shard, shard.target)["saw/online"], [NAN, 3, NAN, NAN, NAN])
    assert by_item(shard, shard.labels["family"]) == {"drill/shops": "power", "saw/online": "power", "hose/online": ""}
    assert by_item(shard, shard.price) == {"drill/shops": 90.5, "saw/online": 40, "hose/online": 1}
    assert by_item(shard, discount.values[discount.owner])["drill/shops"] == pytest.approx([0, 0.2, 0, 0, 0, 0, 0.5])
    assert [event.labels[int(code)] for code in event.values[0, :6]] == ["", "", "Easter", "", "", ""]
    np.testing.assert_equal(heat.values, [[1, 2, 3, 4, 5, NAN, NAN]])
    assert read_delta(tmp_path / "out" / "covariates")["name"].tolist().count("event") == 1
    assert any("articles.csv) matches only 2 of 3" in note for note in panel.manifest.findings.notes)
    for part in ("'event'", "article='drill'", "2024-07-01", "data.covariates.fill.event"):
        assert part in panel.manifest.missing_future


def test_crossing_stays_within_each_business_unit(build):
    shard = build(items="cross", business_unit="division").read()
    cold = {"drill/shops": False, "drill/online": True, "saw/shops": True, "saw/online": False, "hose/online": False}
    assert by_item(shard, shard.cold) == cold
    assert by_item(shard, shard.listed)["saw/shops"] == 1


def test_a_list_decides_the_items_and_later_rows_are_never_seen(build):
    files = {"items.csv": "article,customer group\ndrill,shops\nnew,shops\n"}
    panel = build(files=files, items={"path": "items.csv"}, as_of=date(2024, 2, 3))
    assert by_item(panel.read(), panel.read().target) == {"drill/shops": [7, 3], "new/shops": [0, 0]}
    assert "1 series in the demand are not in" in panel.manifest.findings.notes[1]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"files": {"a.csv": "article,x\ndrill,1\ndrill,2\n"}, "joins": [{"path": "a.csv", "keys": ["article"]}]},
            r"would duplicate rows.*article='drill' \(2 rows\)",
        ),
        (
            {"orders": ORDERS + "saw,online,2024-03-01,1,garden\n", "business_unit": "division"},
            "two business units.*article='saw'.*'Zürich 日本' and 'garden'",
        ),
        ({"items": "cross", "max_items": 5}, "would make 6 items.*3 articles x 2"),
        ({"business_unit": "divison"}, "Did you mean 'division'"),
        ({"orders": ORDERS + "saw,online,2042-03-01,1,garden\n"}, "far outside the rest.*2042-03-01"),
        ({"orders": ORDERS.splitlines()[0]}, "has no known 'quantity'"),
        ({"covariates": {"holidays": {"country": "Atlantis"}}}, "no public holidays are known for 'Atlantis'"),
    ],
)
def test_what_cannot_be_right_is_refused_with_an_example(build, tmp_path, changes, message):
    with pytest.raises(LisaError, match=message):
        build(**changes)
    assert not (tmp_path / "out").exists()


def test_stray_and_bad_rows_can_be_set_aside_and_a_weeks_first_day_is_inferred(build, tmp_path):
    sundays = [date(2020, 12, 6) + timedelta(weeks=week) for week in range(8)]
    rows = [f"a,b,{day},{week + 1}" for week, day in enumerate(sundays)] + ["a,b,2041-01-06,1", "a,b,2020-12-06,many"]
    panel = build("article,customer group,date,quantity\n" + "\n".join(rows), freq="week", max_rejected_share=0.25)
    assert (str(panel.manifest.calendar), panel.read().target.tolist()) == ("weeks from Sunday", [list(range(1, 9))])
    assert sorted(value[:10] for value in read_delta(tmp_path / "out" / "rejects")["value"]) == ["2041-01-06", "many"]


def test_order_lines_become_the_weekly_on_time_share(build):
    lines = """vendor,due,arrived,ordered,delivered,placed
v,2024-01-01,2024-01-07,10,10,2023-12-22
v,2024-01-02,2024-01-08,10,10,2023-12-13
v,2024-01-03,2024-01-03,10,9,
v,2024-01-04,,30,,
v,2024-01-15,2024-01-14,5,5,
v,2024-01-22,2024-01-22,5,5,
v,2024-02-19,,5,,
v,2024-04-01,2024-01-23,5,5,
"""
    columns = {
        "delivered_date": "arrived",
        "order_date": "placed",
        "ordered_quantity": "ordered",
        "delivered_quantity": "delivered",
    }
    covariates = {"past_real": ["mean_lead_time", "mean_demand"]}
    panel = build(
        lines, time="due", target="share", keys=["vendor"], freq="week", deliveries=columns, covariates=covariates
    )
    shard = panel.read()
    assert "last delivery was on 2024-01-23" in panel.manifest.findings.notes[0]  # of a line due ten weeks later
    np.testing.assert_equal(shard.target, [[0.25, NAN, 0, 1]])
    assert (shard.absent, shard.tracks["mean_lead_time"].values[0, 0]) == ("carry_forward", 15)
    assert shard.tracks["mean_demand"].values[0, :4].tolist() == [15, 15, 5, 5]


def test_spark_numbers_periods_as_the_calendar_does(spark):
    moments = [
        datetime(1969, 12, 20) + timedelta(hours=int(h)) for h in np.random.default_rng(0).integers(0, 500_000, 300)
    ]
    calendars = [*map(Calendar, SEASON), Calendar("week", "sunday")]
    frame = spark.createDataFrame(pd.DataFrame({"text": map(str, [datetime(1969, 12, 28), *moments])}))
    rows = frame.select("text", *(period_index(calendar, F.col("text").cast("timestamp")) for calendar in calendars))
    for text, *found in rows.collect():
        assert found == [calendar.index(datetime.fromisoformat(text)) for calendar in calendars]


@pytest.mark.parametrize(
    ("rows_in", "per_year", "expected"),
    [
        (dict.fromkeys(range(24), 100) | {35: 1}, 12, (0, 23)),
        (dict.fromkeys(range(24), 100) | {-800: 3, 300: 1, 900: 1}, 12, (0, 23)),
        (dict.fromkeys([*range(12), *range(20, 24)], 100), 12, (0, 23)),  # a shutdown
        (dict.fromkeys(range(0, 3000, 30), 1) | {3080: 1}, 365, (0, 3080)),  # a slow mover
        ({0: 1, 50: 1}, 12, (0, 50)),
    ],
)
def test_only_a_few_rows_beyond_an_unusual_gap_are_strays(rows_in, per_year, expected):
    assert main_range(rows_in, per_year) == expected
