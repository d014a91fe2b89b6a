"""Builds the panel: reads, checks and summarises first, and writes only if asked."""

import hashlib
import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from datetime import date

from pyspark.sql import Column, DataFrame, Row, SparkSession
from pyspark.sql import functions as F

from lisa_dist.config import Config
from lisa_dist.errors import LisaError
from lisa_dist.features.shard import UNIT
from lisa_dist.lake import schemas
from lisa_dist.lake.commits import Committer, Trace
from lisa_dist.lake.manifest import Findings, Manifest, UnitInfo
from lisa_dist.lake.storage import Place, new_id
from lisa_dist.lake.tables import Table, open_table
from lisa_dist.panel.arrays import dense, identity
from lisa_dist.panel.inputs import Inputs
from lisa_dist.panel.items import UNASSIGNED, observed_series, select_items
from lisa_dist.panel.refusals import check_items
from lisa_dist.panel.timeline import Timeline, find_timeline
from lisa_dist.panel.tracks import Tracks, build_tracks, check_coverage

CELLS_PER_FILE = 4_000_000
MAX_UNITS, MAX_VALUE = 1_000, 1e15


@dataclass(frozen=True)
class Draft:
    """A checked panel that has not been written."""

    manifest: Manifest
    panel: DataFrame
    covariates: DataFrame
    rejects: DataFrame | None

    def write(self, folder: Place, committer: Committer, trace: Trace) -> int:
        """The panel is committed last, and names the version of the covariates that belongs to it."""
        manifest = self.manifest
        if self.rejects is not None:
            committer.overwrite(Table(folder / "rejects", schemas.REJECTS), self.rejects, trace)
        elif open_table(folder / "rejects"):
            committer.replace(Table(folder / "rejects", schemas.REJECTS), [], {}, trace)
        files = math.ceil(manifest.series * (manifest.length + 20) / CELLS_PER_FILE)
        covariates = _sorted(self.covariates, files, "track", "owner")
        version = committer.overwrite(Table(folder / "covariates", schemas.COVARIATES), covariates, trace)
        manifest = manifest.model_copy(update={"covariates_version": version})
        (folder / "manifests" / f"{manifest.build}.json").write(manifest.model_dump_json(indent=1).encode())
        panel = _sorted(self.panel, files, UNIT, "series_id")
        return committer.overwrite(Table(folder / "panel", schemas.PANEL), panel, trace)


def _sorted(frame: DataFrame, files: int, *columns: str) -> DataFrame:
    """In ranges, so that a worker can skip the files that hold none of its series."""
    return (frame.repartitionByRange(files, *columns) if files > 1 else frame.coalesce(1)).sortWithinPartitions(
        *columns
    )


@contextmanager
def draft_panel(spark: SparkSession, config: Config, as_of: date | None = None) -> Iterator[Draft]:
    with ExitStack() as stack:

        def cached(frame: DataFrame) -> DataFrame:
            stack.callback(frame.unpersist)
            return frame.persist()

        notes: list[str] = []
        horizon, build = config.forecast.horizon, new_id()
        inputs = Inputs(spark, config)
        timeline = find_timeline(inputs, as_of, notes)
        series = observed_series(inputs, timeline)
        items = cached(
            select_items(series if config.data.items == "observed" else cached(series), inputs, timeline, notes)
        )
        check_items(items, inputs, timeline, config)

        tracks = build_tracks(items, inputs, timeline, horizon)
        covariates = cached(tracks.frame)
        columns = _panel_columns(inputs, tracks, timeline)
        units = _summarise_units(items, columns, inputs, timeline)
        recent, covariates_hash = _recent_demand(covariates, timeline)
        missing_future = check_coverage(items, tracks, inputs, timeline, horizon, notes)
        content = (timeline, tracks.infos, covariates_hash, sorted((unit[UNIT], unit.hash) for unit in units))
        manifest = Manifest(
            build=build,
            data=config.data,
            calendar=timeline.calendar,
            first=timeline.first,
            origin=timeline.origin,
            last_with_data=timeline.last_with_data,
            horizon=horizon,
            labels=inputs.labels,
            numbers=inputs.numbers,
            tracks=tracks.infos,
            units={
                unit[UNIT]: UnitInfo(series=unit.series, recent_demand=recent.get(unit.owner, [])) for unit in units
            },
            sources=inputs.infos,
            findings=_findings(units, inputs, notes),
            missing_future=missing_future,
            fingerprint=hashlib.sha256(repr(content).encode()).hexdigest()[:16],
        )
        panel = items.select(*(value.alias(name) for name, value in (columns | {"build": F.lit(build)}).items()))
        yield Draft(manifest, panel, covariates, inputs.rejected_rows())


def _panel_columns(inputs: Inputs, tracks: Tracks, timeline: Timeline) -> dict[str, Column]:
    data, alias = inputs.data, inputs.alias
    absent = F.lit(0 if data.absent == "zero" else None).cast("float")
    price = F.col(alias[data.price]).try_cast("double") if data.price else F.lit(None)
    return {
        "series_id": identity(*inputs.keys),
        UNIT: F.col(UNIT),
        "keys": F.array(*inputs.keys),
        "labels": F.array(*(F.coalesce(alias[name], F.lit("")) for name in inputs.labels)).cast("array<string>"),
        "numbers": F.array(*(F.col(alias[name]).try_cast("double") for name in inputs.numbers)).cast("array<double>"),
        "price": F.when(price >= 0, price).otherwise(1.0),
        "start": F.col("start"),
        "listed": F.col("listed"),
        "target": dense(F.col("entries"), "value", timeline.length, absent),
        "owners": tracks.owners,
    }


def _summarise_units(items: DataFrame, columns: dict[str, Column], inputs: Inputs, timeline: Timeline) -> list[Row]:
    """Everything that is counted over items, in one pass."""
    data, values = inputs.data, F.col("entries.value")
    alive = F.slice(columns["target"], F.coalesce(F.col("start"), F.lit(timeline.length)) + 1, timeline.length)
    items = items.withColumns({"alive": alive, "hash": F.xxhash64(F.to_json(F.struct(*columns.values())))})
    priced = F.col(inputs.alias[data.price]).try_cast("double") >= 0 if data.price else F.lit(True)
    totals = {
        "series": F.count("*"),
        "owner": F.first(identity(UNIT)),
        "hash": F.bit_xor("hash"),
        "cells": F.sum(F.size("alive")),
        "zeros": F.sum(F.size(F.filter("alive", lambda value: value == 0))),
        "unknown": F.sum(F.size(F.filter("alive", lambda value: value.isNull()))),
        "returns": F.sum("returns"),
        "partly_known": F.sum("partly_known"),
        "cold_starts": F.count_if(F.col("start").isNull()),
        "fractional": F.count_if(F.exists(values, lambda value: value != F.rint(value))),
        "peak": F.max(F.array_max(values)),
        "priced": F.count_if(priced),
        **{name: F.count(name) for name in items.columns if name.startswith("matched_")},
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


def _recent_demand(covariates: DataFrame, timeline: Timeline) -> tuple[dict[int, list[float | None]], int]:
    """Each business unit's latest totals, by owner; and a hash of all covariates."""
    keep = min(timeline.length, max(25, 4 * timeline.calendar.season + 1))
    unit_totals = F.when(F.col("track") == 0, F.struct("owner", F.slice("values", -keep, keep)))
    content = F.xxhash64(F.to_json(F.struct("track", "owner", "values", "labels")))
    totals, digest = covariates.agg(F.collect_list(unit_totals), F.bit_xor(content)).collect()[0]
    return dict(map(tuple, totals)), digest


def _findings(units: list[Row], inputs: Inputs, notes: list[str]) -> Findings:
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
        notes=notes,
    )
