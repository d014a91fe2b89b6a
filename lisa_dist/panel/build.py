"""Builds the panel: reads, checks and summarises first, and writes only if asked."""

import hashlib
import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from datetime import date

from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

from lisa_dist.config import Config
from lisa_dist.data.shard import UNIT
from lisa_dist.lake import schemas
from lisa_dist.lake.commits import Committer, Trace
from lisa_dist.lake.manifest import Manifest, UnitInfo
from lisa_dist.lake.ownership import is_ours, require_own_tables
from lisa_dist.lake.storage import Place, new_id
from lisa_dist.lake.tables import Table, open_table
from lisa_dist.panel.analogues import analogue_histories
from lisa_dist.panel.arrays import series_id
from lisa_dist.panel.clustering import cluster_counts, clustered_by, rollup_order, with_clusters
from lisa_dist.panel.inputs import SMALL, Inputs
from lisa_dist.panel.items import demand_array, observed_series, select_items
from lisa_dist.panel.lifecycle import lifecycle_counts, lifecycle_lines, read_lifecycle, with_announced, with_dates
from lisa_dist.panel.masks import mask_counts, mask_lines, with_masks
from lisa_dist.panel.refusals import check_items
from lisa_dist.panel.spelling import Speller
from lisa_dist.panel.summary import covariate_lines, findings, recent_demand, summarise_units
from lisa_dist.panel.timeline import find_timeline
from lisa_dist.panel.tracks import Tracks, build_tracks, check_coverage
from lisa_dist.panel.twins import spelling_lines, twin_notes
from lisa_dist.runtime.spark import is_local

CELLS_PER_FILE = 4_000_000


@dataclass(frozen=True)
class Draft:
    """A checked panel that has not been written."""

    manifest: Manifest
    panel: DataFrame
    covariates: DataFrame
    rejects: DataFrame | None
    speller: Speller

    @property
    def files(self) -> int:
        return _file_count(self.manifest)

    def write(self, folder: Place, committer: Committer, trace: Trace) -> int:
        """The panel is committed last, and names the version of the covariates that belongs to it."""
        manifest, files = self.manifest, self.files
        if self.rejects is not None:
            require_own_tables([folder / "rejects"])
            committer.overwrite(Table(folder / "rejects", schemas.REJECTS), self.rejects, trace)
        elif (earlier := open_table(folder / "rejects")) and is_ours(earlier):
            committer.replace(Table(folder / "rejects", schemas.REJECTS), [], {}, trace)
        covariates = _sorted(self.covariates, files, ["track", "owner"], "track", "owner")
        version = committer.overwrite(Table(folder / "covariates", schemas.COVARIATES), covariates, trace)
        manifest = manifest.model_copy(update={"covariates_version": version})
        (folder / "manifests" / f"{manifest.build}.json").write(manifest.model_dump_json(indent=1).encode())
        panel = _sorted(
            self.panel, files, [UNIT, "cluster" if manifest.clustered_by else "series_id"], UNIT, "series_id"
        )
        return committer.overwrite(Table(folder / "panel", schemas.PANEL), panel, trace)


def _file_count(manifest: Manifest) -> int:
    return math.ceil(manifest.series * (manifest.length + 20) / CELLS_PER_FILE)


def _sorted(frame: DataFrame, files: int, ranges: list[str], *order: str) -> DataFrame:
    """In ranges, so that a worker can skip the files and row groups that hold none of its series."""
    return (frame.repartitionByRange(files, *ranges) if files > 1 else frame.coalesce(1)).sortWithinPartitions(*order)


@contextmanager
def draft_panel(spark: SparkSession, config: Config, as_of: date | None = None) -> Iterator[Draft]:
    with ExitStack() as stack:

        def cached(frame: DataFrame) -> DataFrame:
            if brief:  # without its plan, which Spark would go through again at every use
                return frame.localCheckpoint(eager=False)
            stack.callback(frame.unpersist)
            return frame.persist()

        horizon, build = config.forecast.horizon, new_id()
        inputs = Inputs(spark, config).read()
        notes = list(inputs.cautions)
        # A checkpoint would not survive an executor, and a large one is not compressed.
        brief = is_local(spark) and sum(info.rows for info in inputs.infos) <= SMALL
        timeline = find_timeline(inputs, as_of, notes)
        lifecycle, series = read_lifecycle(inputs, timeline), observed_series(inputs, timeline)
        series = cached(series) if lifecycle or config.data.items != "observed" else series
        series = with_announced(series, lifecycle, inputs, timeline) if lifecycle else series
        everything = with_masks(select_items(series, inputs, timeline, notes), inputs, timeline)
        everything = with_dates(everything, lifecycle, notice=max(horizon, config.backtest.horizon))
        everything = everything.withColumn("target", demand_array(inputs, timeline))
        everything = cached(inputs.speller.with_keys(everything, inputs.keys))
        items = everything.where("wanted")
        check_items(items, inputs, timeline, config)
        notes += twin_notes(everything, series if inputs.listing else None, inputs)

        analogues = analogue_histories(everything, lifecycle, inputs) if lifecycle else []
        tracks = build_tracks(items, analogues, inputs, timeline, horizon)
        covariates = cached(tracks.frame)
        columns = _panel_columns(inputs, tracks)
        more = mask_counts(inputs) | (lifecycle_counts(timeline, horizon) if lifecycle else {})
        units = summarise_units(items, columns, more | cluster_counts(config, inputs), inputs, timeline)
        counts = {name: sum(unit[name] for unit in units) for name in units[0].asDict() if name != UNIT}
        applied = spelling_lines(inputs) + covariate_lines(counts, tracks.infos, inputs, timeline, notes)
        applied += mask_lines(counts, inputs, timeline, notes)
        applied += lifecycle_lines(counts, items, lifecycle, inputs, timeline, notes) if lifecycle else []
        recent, covariates_hash = recent_demand(covariates, timeline)
        missing_future = check_coverage(items, tracks, inputs, timeline, horizon, notes)
        content = (timeline, tracks.infos, covariates_hash, sorted((unit[UNIT], unit.hash) for unit in units))
        manifest = Manifest(
            build=build,
            data=config.data,
            calendar=timeline.calendar,
            first=timeline.first,
            origin=timeline.origin,
            last_with_data=timeline.last_with_data,
            running=timeline.running,
            horizon=horizon,
            labels=inputs.labels,
            numbers=inputs.numbers,
            tracks=tracks.infos,
            units={
                unit[UNIT]: UnitInfo(series=unit.series, recent_demand=recent.get(unit.owner, [])) for unit in units
            },
            sources=inputs.infos,
            findings=findings(units, inputs, applied, notes),
            missing_future=missing_future,
            clustered_by=clustered_by(config, counts),
            fingerprint=hashlib.sha256(repr(content).encode()).hexdigest()[:16],
        )
        order = rollup_order(config, counts) if _file_count(manifest) > 1 else []  # or it would not repay the sorting
        items = with_clusters(items, manifest.clustered_by, order, inputs)
        columns |= {"build": F.lit(build), "cluster": F.col("cluster")}
        panel = items.select(*(value.alias(name) for name, value in columns.items()))
        yield Draft(manifest, panel, covariates, inputs.rejected_rows(), inputs.speller)


def _panel_columns(inputs: Inputs, tracks: Tracks) -> dict[str, Column]:
    data, alias = inputs.data, inputs.alias
    price = F.col(alias[data.price]).try_cast("double") if data.price else F.lit(None)
    return {
        "series_id": series_id(len(data.keys)),
        UNIT: F.col(UNIT),
        "keys": F.col("keys"),
        "labels": F.array(*(F.coalesce(alias[name], F.lit("")) for name in inputs.labels)).cast("array<string>"),
        "numbers": F.array(*(F.col(alias[name]).try_cast("double") for name in inputs.numbers)).cast("array<double>"),
        "price": F.when(price >= 0, price).otherwise(1.0),
        "start": F.col("start"),
        "listed": F.col("listed"),
        "target": F.col("target"),
        "owners": tracks.owners,
        "predecessor": F.col("like"),
        **{name: F.col(name) for name in ("estimated", "masked", "masked_sales", "paired", "last_sale", "sold")},
        **{name: F.col(name) for name in ("first_on_sale", "last_on_sale", "handover")},
    }
