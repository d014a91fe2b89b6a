"""Time columns in Spark: the day is looked up, the time of day is computed."""

from datetime import datetime, timedelta

import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from lisa_dist.sources.values.dates import Dates
from lisa_dist.sources.values.flaws import FIRST_YEAR, LAST_YEAR
from lisa_dist.sources.values.spellings import CLOCK

OFFSET = r":\d\d[^+-]*([+-])(\d\d):?(\d\d)?$"


def day_text(text: Column) -> Column:
    """The text without its time of day."""
    return F.when(text.contains(":"), F.regexp_replace(text, CLOCK, "")).otherwise(text)


def is_stray(moment: Column) -> Column:
    return ~F.year(moment).between(FIRST_YEAR, LAST_YEAR)


def midnight(day: Column) -> Column:
    """By arithmetic, which is quicker than a cast that consults the time zone."""
    return F.timestamp_seconds(F.unix_date(day).cast("long") * 86400)


def with_moments(frame: DataFrame, name: str, text: Column, dates: Dates) -> DataFrame:
    """Adds the timestamp that each text spells, or null. The clock is taken as written, whatever its offset."""
    if dates.spelling is None:
        return frame.withColumn(name, F.lit(None).cast("timestamp"))
    seconds = [(moment - datetime(1970, 1, 1)) // timedelta(seconds=1) for moment in dates.moments.values()]
    lookup = frame.sparkSession.createDataFrame(pa.table({"day": list(dates.moments), "midnight": seconds}))
    joined = frame.join(F.broadcast(lookup), day_text(text) == F.col("day"), "left")
    return joined.withColumn(name, F.timestamp_seconds(F.col("midnight") + _seconds(text))).drop("day", "midnight")


def has_clock(text: Column, typed: Column) -> Column:
    return (_seconds(text) != 0) | (F.unix_seconds(typed) % 86400 != 0)


def in_zone(moment: Column, text: Column, zone: str) -> Column:
    """What the zone's clock shows at a moment that is in UTC, unless its text has another offset."""
    sign, hours, minutes = (F.regexp_extract(text, OFFSET, part) for part in (1, 2, 3))
    offset = F.concat(sign, hours).try_cast("int") * 3600 + F.concat(sign, F.lit("0"), minutes).try_cast("int") * 60
    utc = F.timestamp_seconds(F.unix_seconds(moment) - F.coalesce(offset, F.lit(0)))
    local = F.from_utc_timestamp(utc, zone)
    # When clocks go back, an hour comes twice. A microsecond keeps its two rows from passing for duplicates.
    return F.timestamp_micros(F.unix_micros(local) + (F.to_utc_timestamp(local, zone) != utc).cast("int"))


def _seconds(text: Column) -> Column:
    hour, minute, second = (F.concat(F.lit("0"), F.regexp_extract(text, CLOCK, part)).cast("int") for part in (1, 2, 3))
    half = F.upper(F.regexp_extract(text, CLOCK, 4))
    hour = F.when(half == "", hour).otherwise(hour % 12 + F.when(half == "P", 12).otherwise(0))
    return F.when(text.contains(":"), hour * 3600 + minute * 60 + second).otherwise(0)
