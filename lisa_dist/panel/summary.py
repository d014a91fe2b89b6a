"""What a panel holds, counted for the manifest and for `lisa check`."""

from pyspark.sql import Column, DataFrame, Row
from pyspark.sql import functions as F

from lisa_dist.data.dates import public_holidays
from lisa_dist.data.demand import FEWEST_ROWS, MOST_GAPS
from lisa_dist.data.shard import UNIT
from lisa_dist.errors import LisaError
from lisa_dist.lake.manifest import Findings, TrackInfo
from lisa_dist.panel.arrays import identity, placed
from lisa_dist.panel.inputs import Inputs
from lisa_dist.panel.items import UNASSIGNED
from lisa_dist.panel.siblings import sibling_columns
from lisa_dist.panel.timeline import Timeline

MAX_UNITS, MAX_VALUE = 1_000, 1e15


def summarise_units(
    items: DataFrame, columns: dict[str, Column], more: dict[str, Column], inputs: Inputs, timeline: Timeline
) -> list[Row]:
    """Everything that is counted over items, in one pass."""
    data, values = inputs.data, F.col("entries.value")
    alive = F.slice("target", F.coalesce(F.col("start"), F.lit(timeline.length)) + 1, timeline.length)
    short = F.to_json(F.struct(*(value for name, value in columns.items() if name != "target")))
    items = items.withColumns({"alive": alive, "hash": F.xxhash64(short, placed(F.col("target")))})
    gaps = F.array_contains("alive", F.lit(-1).cast("float")).isNull()
    priced = F.col(inputs.alias[data.price]).try_cast("double") >= 0 if data.price else F.lit(True)
    totals = {
        "series": F.count("*"),
        "owner": F.first(identity(UNIT)),
        "hash": F.bit_xor("hash"),
        "cells": F.sum(F.size("alive")),
        "zeros": F.sum(F.size("alive") - F.size(F.array_remove("alive", F.lit(0).cast("float")))),
        "unknown": F.sum(F.when(gaps, F.size(F.filter("alive", lambda value: value.isNull())))),
        "returns": F.sum("returns"),
        "partly_known": F.sum("partly_known"),
        "cold_starts": F.count_if(F.col("start").isNull()),
        "fractional": F.count_if(values != values.try_cast("array<long>").cast("array<float>")),
        "peak": F.max(F.array_max(values)),
        "priced": F.count_if(priced),
        **{name: F.count(name) for name in items.columns if name.startswith("matched_")},
        "irregular": F.count_if((F.col("recorded") < FEWEST_ROWS) | (F.col("gaps") > MOST_GAPS * F.col("recorded"))),
        "selling_now": F.count_if(F.col("sold") > 0),
        "with_country": F.count(inputs.alias[h.column])
        if (h := data.covariates.holidays) and h.column
        else F.count("*"),
        **more,
    }
    summary = items.groupBy(UNIT).agg(*(F.coalesce(value, F.lit(0)).alias(name) for name, value in totals.items()))
    units = sorted(summary.limit(MAX_UNITS + 1).collect())
    if len(units) > MAX_UNITS:
        raise LisaError(f"{data.business_unit!r} has over {MAX_UNITS:,} values. Choose a coarser data.business_unit.")
    if any(unit[UNIT] == "__HIVE_DEFAULT_PARTITION__" for unit in units):
        raise LisaError("Delta reads the business unit '__HIVE_DEFAULT_PARTITION__' as null. Give it a real name.")
    if max(unit.peak for unit in units) > MAX_VALUE:
        raise LisaError(
            f"{data.target!r} exceeds {MAX_VALUE:g} in some period. Check data.target, or use a larger unit."
        )
    return units


def recent_demand(covariates: DataFrame, timeline: Timeline) -> tuple[dict[int, list[float | None]], int]:
    """Each business unit's latest totals, by owner; and a hash of all covariates."""
    keep = min(timeline.length, max(25, 4 * timeline.calendar.season + 1))
    unit_totals = F.when(F.col("track") == 0, F.struct("owner", F.slice("values", -keep, keep)))
    content = F.xxhash64("track", "owner", placed(F.col("values")), placed(F.col("labels")))
    totals, digest = covariates.agg(F.collect_list(unit_totals), F.bit_xor(content)).collect()[0]
    return dict(map(tuple, totals)), digest


def findings(units: list[Row], inputs: Inputs, applied: list[str], notes: list[str]) -> Findings:
    def total(name: str) -> int:
        return sum(unit[name] for unit in units)

    data, series = inputs.data, total("series")
    for index, join in enumerate(inputs.joins):
        if join.static and (matched := total(f"matched_{index}")) < series:
            notes.append(f"{join.name} matches only {matched:,} of {series:,} items. Check its keys.")
    notes += [
        f"{unit.series:,} items have no {data.business_unit!r}, and are in the business unit {UNASSIGNED!r}."
        for unit in units
        if unit[UNIT] == UNASSIGNED
    ]
    if unpriced := series - total("priced"):
        notes.append(f"{unpriced:,} items have no usable {data.price!r}, and weigh in the KPIs at a price of 1.")
    if partial := total("partly_known"):
        notes.append(f"{partial:,} periods have rows with and without a {data.target!r}; the known rows were summed.")
    return Findings(
        **{name: total(name) for name in ("cells", "zeros", "unknown", "returns", "cold_starts")},
        whole_numbers=not total("fractional"),
        peak=max(unit.peak for unit in units),
        applied=applied,
        notes=notes,
    )


def covariate_lines(
    counts: dict[str, int], tracks: list[TrackInfo], inputs: Inputs, timeline: Timeline, notes: list[str]
) -> list[str]:
    data, lines = inputs.data, []
    if counts["irregular"] and (names := [repr(track.name) for track in tracks if track.with_sales]):
        notes.append(
            f"Periods without a sale have no row, so {', '.join(names)} would give away when something sold. "
            f"Up to {counts['irregular']:,} series with few rows or many gaps go without. To use it, give it in a join."
        )
    if timeline.running:
        label = timeline.calendar.label(timeline.origin + 1)
        lines.append(f"running period: {counts['selling_now']:,} series have already sold in the one from {label}")
    if holidays := data.covariates.holidays:
        whose = f"each one's {holidays.column!r}"
        if holidays.country:
            year = timeline.calendar.starts([timeline.origin])[0].item().year
            whose = f"{holidays.country}, {len(public_holidays(holidays.country, [year]))} days in {year}"
        lines.append(f"holidays: {counts['with_country']:,} series have those of {whose}")
    if names := [repr(track.name) for track in tracks if track.kind == "siblings"]:
        alike = ", ".join([UNIT, *sibling_columns(data)])
        lines.append(f"siblings: {counts['series']:,} series see {', '.join(names)} of those with the same {alike}")
    return lines
