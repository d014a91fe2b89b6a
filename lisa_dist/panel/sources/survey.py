"""The one pass over a source that gathers all that is needed to choose its spellings."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from operator import or_

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from lisa_dist.errors import LisaError
from lisa_dist.panel.sources.numbers import Evidence, evidence
from lisa_dist.panel.sources.piece import OPEN_QUOTE
from lisa_dist.panel.sources.rejects import flaws
from lisa_dist.panel.sources.request import Wanted
from lisa_dist.panel.sources.times import day_text

MAX_DAY_TEXTS = 250_000  # twice the days from 1900 to 2199


@dataclass(frozen=True)
class Survey:
    rows: int
    flawed: bool  # some row is blank, or is bad in any spelling
    open_quotes: bool
    days: dict[Wanted, dict[str, int]]  # the rows of each distinct text
    marks: dict[Wanted, set[Evidence]]


def take_survey(frame: DataFrame, wanted: Sequence[Wanted], where: str) -> Survey:
    times = [want for want in wanted if want.kind == "time"]
    numbers = [want for want in wanted if want.kind == "number"]
    flawed = reduce(or_, (test for want in wanted for test, _ in flaws(want)), F.lit(False))
    # 0 for a sound row. The fault is looked at once, since finding it is most of the work on a text file.
    state = F.coalesce(
        F.when(F.col("fault").isNotNull(), 1 + (F.col("fault") == OPEN_QUOTE).cast("int")), flawed.cast("int")
    )
    facts = [state.alias("state"), *(evidence(want.text).alias(f"marks{want.slot}") for want in numbers)]
    groups = (
        frame.select(*facts, *_days(times))
        .groupBy("turn", "day")
        .agg(
            F.count("*").alias("rows"),
            F.max("state").alias("state"),
            *(F.bit_or(f"marks{want.slot}").alias(f"marks{want.slot}") for want in numbers),
        )
        .coalesce(1)  # or the limit would be tried on one partition, then on more, each time as a new job
        .limit(MAX_DAY_TEXTS + 1)
        .collect()
    )
    if len(groups) > MAX_DAY_TEXTS:
        names = " or ".join(repr(want.name) for want in times)
        raise LisaError(f"{where}: {names} has more distinct values than there are days. Name a column of dates.")
    worst = max((group["state"] or 0 for group in groups), default=0)
    bits = {want: reduce(or_, (group[f"marks{want.slot}"] for group in groups), 0) for want in numbers}
    return Survey(
        rows=sum(group["rows"] for group in groups if group["turn"] == 0),
        flawed=worst > 0,
        open_quotes=worst == 2,
        days={
            want: {
                group["day"]: group["rows"] for group in groups if group["turn"] == turn and group["day"] is not None
            }
            for turn, want in enumerate(times)
        },
        marks={want: {kind for kind in Evidence if kind & bits[want]} for want in numbers},
    )


def _days(times: Sequence[Wanted]) -> list[Column]:
    """`turn` and `day`. Several time columns take turns, since their combinations could be as many as the rows."""
    days = [day_text(want.text) for want in times] or [F.lit(None).cast("string")]
    if len(days) == 1:
        return [F.lit(0).alias("turn"), days[0].alias("day")]
    return [F.posexplode(F.array(*days)).alias("turn", "day")]
