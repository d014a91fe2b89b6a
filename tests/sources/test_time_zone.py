"""A shop that opens at nine by its own clock, on the days around a change of the clocks."""

import pandas as pd
import pytest

import lisa_dist
from lisa_dist import LisaError
from lisa_dist.config.sources import Source
from lisa_dist.lake.panel import Panel
from lisa_dist.lake.storage import Place
from lisa_dist.sources import Shape, open_source
from tests.sources.twins import rows_of
from tests.support import settings

ZONE = "America/New_York"
LOCAL = pd.to_datetime(["2024-03-12 09:00", "2024-03-12 20:00", "2024-03-09 09:00"])
MOMENTS = LOCAL.tz_localize(ZONE)
UTC = MOMENTS.tz_convert("UTC")


def read(spark, source, time=("when",)):
    shape = Shape(time=time, value="sold", freq="hour", zone=ZONE)
    table = open_source(spark, Source.model_validate(source), "data.demand", shape)
    return sorted(row[0] for row in rows_of(table.read({shape.time_name: "time"}, [shape.time_name]).frame))


@pytest.mark.parametrize(
    "stamps",
    [
        UTC.strftime("%Y-%m-%dT%H:%M:%SZ"),
        [str(own.tz_localize(None)).removesuffix(" 00:00:00") for own in UTC],
        [
            own.tz_convert(zone).isoformat()
            for own, zone in zip(UTC, ["Asia/Kolkata", "America/St_Johns", ZONE], strict=True)
        ],
        pd.Series([MOMENTS[0], MOMENTS[1].tz_convert("Asia/Tokyo"), MOMENTS[2]]),
        UTC.tz_localize(None),
        MOMENTS.tz_convert("Europe/Berlin"),
    ],
)
def test_stamps_of_any_kind_are_read_by_the_zones_clock(spark, tmp_path, stamps):
    frame = pd.DataFrame({"when": stamps, "sold": 1})
    assert read(spark, frame) == sorted(LOCAL)
    if frame["when"].dtype != object:
        frame.to_parquet(tmp_path / "a.parquet")
        assert read(spark, {"path": str(tmp_path / "a.parquet")}) == sorted(LOCAL)


def test_a_date_and_an_hour_are_converted_and_dates_alone_are_not(spark):
    parts = pd.DataFrame({"date": UTC.strftime("%Y-%m-%d"), "hour": UTC.hour, "sold": 1})
    assert read(spark, parts, ("date", "hour")) == sorted(LOCAL)
    days = pd.date_range("2024-03-01", periods=2)
    for dates in (days, days.astype(str)):
        assert read(spark, pd.DataFrame({"when": dates, "sold": 1})) == [*days]
    with pytest.raises(LisaError, match="a time of day in only 1 of 3 rows"):
        read(spark, pd.DataFrame({"when": [*days.astype(str), "2024-03-15 14:30"], "sold": 1}))


def test_the_hour_that_comes_twice_is_summed_and_is_no_duplicate_in_a_join(spark, tmp_path):
    hours = pd.date_range("2024-11-03 04:00", periods=8, freq="h", tz="UTC")
    data = {"demand": pd.DataFrame({"when": hours, "sold": 1}), "time": "when", "target": "sold", "keys": []}
    data |= {"joins": [{"table": pd.DataFrame({"when": hours, "heat": range(8)}), "keys": ["when"]}]}
    data |= {"freq": "hour", "time_zone": ZONE, "covariates": {"past_real": ["heat"]}}
    lisa_dist.build_panel({"workspace": str(tmp_path), "data": data, "runtime": {"committer": "delta-rs"}})
    shard = Panel.open(Place(str(tmp_path))).read()
    assert shard.calendar.label(shard.first) == "2024-11-03T00:00:00"
    assert shard.target[0, :3].tolist() == [1, 2, 1] and shard.tracks["heat"].values[0, :3].tolist() == [0, 1.5, 3]


@pytest.mark.parametrize("name", ["berlin", "Europe/Berlim"])
def test_an_unknown_zone_is_refused_with_the_nearest(name):
    with pytest.raises(LisaError, match="such as Europe/Berlin"):
        settings(data__time_zone=name)
