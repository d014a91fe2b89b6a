"""The one pass over a source that gathers all that is needed to choose its spellings."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import reduce
from operator import or_

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from lisa_dist.errors import LisaError
from lisa_dist.sources.columns.rejects import flaws
from lisa_dist.sources.columns.request import Wanted
from lisa_dist.sources.piece import OPEN_QUOTE
from lisa_dist.sources.values.cells import are_bare_keys, may_need_respelling
from lisa_dist.sources.values.marks import Evidence
from lisa_dist.sources.values.numbers import evidence
from lisa_dist.sources.values.times import day_text, has_clock

MAX_DAY_TEXTS = 250_000  # twice the days from 1900 to 2199


class Finding(IntEnum):
    NOTHING = 0
    DOUBT = 1
    OPEN_QUOTE = 2


@dataclass(frozen=True)
class Survey:
    rows: int
    doubtful: bool  # some row may be blank, or bad in any spelling
    open_quotes: bool
    days: dict[Wanted, dict[str, int]]  # the rows of each distinct text
    marks: dict[Wanted, set[Evidence]]
    bare: set[Wanted]  # no text has padding, a time of day, or anything else to take off
    unusual: set[Wanted]  # some text may have odd spaces, or an accent stored apart from its letter
    clocked: dict[
        Wanted, tuple[int, int]
    ]  # if times are to be converted: the rows not at midnight, and all with a time


def take_survey(frame: DataFrame, wanted: Sequence[Wanted], where: str, *, one_line: bool, zoned: bool) -> Survey:
    """`one_line` says that no cell can hold a line break."""
    times = [want for want in wanted if want.kind == "time"]
    numbers = [want for want in wanted if want.kind == "number"]
    keys = [want for want in wanted if want.is_key]
    texts = [want for want in wanted if want.kind == "text"]
    others = [want for want in wanted if not want.is_key]
    unusual = {want: F.col(f"unusual{want.slot}") for want in texts}
    frame = frame.withColumns({f"unusual{w.slot}": may_need_respelling(w.raw, one_line=one_line) for w in texts})
    bare_keys = are_bare_keys([want.raw for want in keys], [unusual[want] for want in keys])
    fault = F.when(F.col("fault") == OPEN_QUOTE, Finding.OPEN_QUOTE.value).otherwise(Finding.DOUBT.value)
    flawed = reduce(or_, (test for want in others for test, _ in flaws(want)), F.lit(False))
    finding = (
        F.when(F.col("fault").isNotNull(), fault)
        .when(~bare_keys | flawed, Finding.DOUBT.value)
        .otherwise(Finding.NOTHING.value)
    )
    facts = {
        "finding": finding,
        **{f"marks{want.slot}": evidence(want.text) for want in numbers},
        **{f"extras{want.slot}": _has_extras(want).cast("int") for want in [*times, *numbers]},
        **{f"unusual{want.slot}": unusual[want].cast("int") for want in texts},
    }
    counted = {f"clocked{want.slot}": has_clock(want.text, want.typed) for want in times if zoned}
    counted |= {f"dated{want.slot}": ~want.is_empty for want in times if zoned}
    sums = [*(F.bit_or(name).alias(name) for name in facts), *(F.count_if(name).alias(name) for name in counted)]
    groups = (
        frame.select(*(fact.alias(name) for name, fact in (facts | counted).items()), *_days(times))
        .groupBy("turn", "day")
        .agg(F.count("*").alias("rows"), *sums)
        .coalesce(1)  # or the limit would be tried on one partition, then on more, each time as a new job
        .limit(MAX_DAY_TEXTS + 1)
        .collect()
    )
    if len(groups) > MAX_DAY_TEXTS:
        names = " or ".join(repr(want.name) for want in times)
        raise LisaError(f"{where}: {names} has more distinct values than there are days. Name a column of dates.")
    bits = {name: reduce(or_, (group[name] or 0 for group in groups), 0) for name in facts}
    bare = {want for want in [*times, *numbers] if not bits[f"extras{want.slot}"]}
    counts = {name: sum(group[name] for group in groups if group["turn"] == 0) for name in ("rows", *counted)}
    return Survey(
        rows=counts["rows"],
        doubtful=bits["finding"] != Finding.NOTHING,
        open_quotes=bool(bits["finding"] & Finding.OPEN_QUOTE),
        days={
            want: {
                group["day"]: group["rows"] for group in groups if group["turn"] == turn and group["day"] is not None
            }
            for turn, want in enumerate(times)
        },
        marks={want: {kind for kind in Evidence if kind & bits[f"marks{want.slot}"]} for want in numbers},
        bare=bare if bits["finding"] else bare | set(keys),
        unusual={want for want in texts if bits[f"unusual{want.slot}"]},
        clocked={want: (counts[f"clocked{want.slot}"], counts[f"dated{want.slot}"]) for want in times if zoned},
    )


def _has_extras(want: Wanted) -> Column:
    touched = ~F.octet_length(want.raw).eqNullSafe(F.octet_length(want.text))
    return touched | want.text.contains(":") if want.kind == "time" else touched


def _days(times: Sequence[Wanted]) -> list[Column]:
    """`turn` and `day`. Several time columns take turns, since their combinations could be as many as the rows."""
    days = [day_text(want.text) for want in times] or [F.lit(None).cast("string")]
    if len(days) == 1:
        return [F.lit(0).alias("turn"), days[0].alias("day")]
    return [F.posexplode(F.array(*days)).alias("turn", "day")]
