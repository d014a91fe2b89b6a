"""Covariates over time, stored once per owner: a calendar has one owner, an article's promotions one per article."""

from dataclasses import dataclass
from functools import reduce

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from lisa_dist.data.shard import UNIT
from lisa_dist.lake.manifest import TrackInfo
from lisa_dist.panel.analogues import Analogues
from lisa_dist.panel.arrays import dense, entries, identity
from lisa_dist.panel.inputs import Input, Inputs, describe
from lisa_dist.panel.items import history
from lisa_dist.panel.masks import bridged
from lisa_dist.panel.siblings import sibling_changes, sibling_scope
from lisa_dist.panel.timeline import Timeline

LOW_MATCH = 0.5


@dataclass(frozen=True)
class Tracks:
    infos: list[TrackInfo]
    scopes: list[list[str]]  # for each track, the item columns that identify its owner
    frame: DataFrame  # as lake.schemas.COVARIATES

    @property
    def owners(self) -> Column:
        return F.array(*(identity(*scope) for scope in self.scopes))


def build_tracks(
    items: DataFrame, analogues: list[Analogues], inputs: Inputs, timeline: Timeline, horizon: int
) -> Tracks:
    data = inputs.data
    # The gate reads each unit's total. Each article's lets a model see what the article does elsewhere.
    totals = {UNIT: UNIT} | ({"article": inputs.keys[0]} if len(data.keys) > 1 else {})
    infos = [TrackInfo(name=name, kind="total") for name in totals]
    scopes = [[alias] for alias in totals.values()]
    frames = [_totals(items, list(totals.values()), inputs, timeline)]

    for source in (source for source in (inputs.demand, *inputs.joins) if source.dynamic):
        first, scope = len(infos), [inputs.alias[name] for name in source.scope]
        infos += [_info(name, source, inputs) for name in source.dynamic]
        scopes += [scope] * len(source.dynamic)
        frames.append(rows := _from_source(source, infos[first:], first, inputs, timeline, horizon))
        if not data.keys or data.keys[0] not in source.scope or data.covariates.siblings is False:
            continue
        shared = {first + n: info for n, info in enumerate(infos[first:]) if info.name in data.covariates.planned_reals}
        if shared:
            changes = sibling_changes(items, rows, shared, scope, inputs, timeline.length).withColumn(
                "track", F.col("track") + len(infos)
            )
            frames.append(_packed(changes, timeline.length + horizon, 0))
            infos += [TrackInfo(name=info.name, kind="siblings") for info in shared.values()]
            scopes += [sibling_scope(inputs)] * len(shared)
    for part in analogues:
        frames.append(_packed(part.cells.withColumn("track", F.col("track") + len(infos)), timeline.length, None))
        infos += [TrackInfo(name=name, kind="lent") for name in part.names]
        scopes += [part.scope] * len(part.names)
    names = F.array(*(F.lit(info.name) for info in infos))
    frame = reduce(DataFrame.unionByName, frames)
    return Tracks(
        infos, scopes, frame.select("track", F.get(names, "track").alias("name"), "owner", "values", "labels")
    )


def _info(name: str, source: Input, inputs: Inputs) -> TrackInfo:
    data, from_demand = inputs.data, source is inputs.demand
    return TrackInfo(
        name=name,
        kind="categorical" if inputs.kinds[name] == "text" else "real",
        fill=data.covariates.fill.get(name, "previous" if from_demand else None),
        with_sales=from_demand and data.absent == "zero" and name in data.covariates.known,
    )


def _totals(items: DataFrame, columns: list[str], inputs: Inputs, timeline: Timeline) -> DataFrame:
    owners = F.posexplode(F.array(*map(identity, columns))).alias("track", "owner")
    cells = bridged(items, inputs.keys, *columns).select(owners, "t", "value").groupBy("track", "owner", "t")
    # Where absent rows are unknown a sum would dip with them, so the mean stands in for it.
    combine, filler = (F.sum, 0) if inputs.data.absent == "zero" else (F.avg, None)
    return _packed(cells.agg(combine("value").alias("value")), timeline.length, filler)


def _packed(cells: DataFrame, length: int, filler: int | None) -> DataFrame:
    """From rows of `track`, `owner`, `t` and `value`."""
    sparse = cells.groupBy("track", "owner").agg(entries(value=F.col("value").cast("float")).alias("entries"))
    values = dense(F.col("entries"), "value", length, F.lit(filler).cast("float"))
    return sparse.select("track", "owner", values.alias("values"), F.lit(None).cast("array<string>").alias("labels"))


def _from_source(
    source: Input, infos: list[TrackInfo], first_track: int, inputs: Inputs, timeline: Timeline, horizon: int
) -> DataFrame:
    """Several rows in one period are averaged; of several labels the last in sort order stands."""
    cells, rows = {}, []
    for track, info in enumerate(infos, first_track):
        name = info.name
        alias, text = inputs.alias[name], inputs.kinds[name] == "text"
        # An empty label on a row that exists is a category of its own: no event.
        value = F.max(F.coalesce(alias, F.lit(""))) if text else F.avg(alias).cast("float")
        if info.with_sales and inputs.data.covariates.prices and name == inputs.data.covariates.prices.column:
            value = F.when(value != 0, value)  # as revenue over quantity is, where nothing sold
        elif info.with_sales and not text and isinstance(info.fill, float):  # an empty cell is no missing row
            value = F.coalesce(value, F.lit(info.fill).cast("float"))
        cells[alias] = (
            F.when(F.col("t") < timeline.length, value) if name in inputs.data.covariates.past_real else value
        )
        array = dense(
            F.col("entries"), alias, timeline.length + horizon, F.lit(None).cast("string" if text else "float")
        )
        values = F.lit(None).cast("array<float>") if text else array
        labels = array if text else F.lit(None).cast("array<string>")
        rows.append(F.struct(F.lit(track).alias("track"), values.alias("values"), labels.alias("labels")))
    owner = identity(*(inputs.alias[name] for name in source.scope)).alias("owner")
    by_period = history(source, timeline, horizon).groupBy(owner, "t")
    by_owner = by_period.agg(*(value.alias(alias) for alias, value in cells.items())).groupBy("owner")
    sparse = by_owner.agg(entries(**{alias: F.col(alias) for alias in cells}).alias("entries"))
    return sparse.select("owner", F.inline(F.array(*rows)))


def _varied(infos: list[TrackInfo], length: int) -> Column:
    """Whether an owner's history has two values. Its gaps are one of them only if they are filled with another."""
    fills = [None if info.with_sales or info.fill == "previous" else info.fill for info in infos]
    labels = [fill if info.kind == "categorical" else None for info, fill in zip(infos, fills, strict=True)]
    by_column = {
        "values": [F.lit(fill if isinstance(fill, float) else None).cast("float") for fill in fills],
        "labels": [F.lit(f"{fill:g}" if isinstance(fill, float) else fill).cast("string") for fill in labels],
    }
    counts = []
    for name, own in by_column.items():
        seen = F.array_distinct(F.slice(name, 1, length))
        fill = F.when(F.size(F.array_compact(seen)) < F.size(seen), F.get(F.array(*own), "track"))
        counts.append(F.size(F.array_compact(F.array_union(seen, F.array(fill)))))
    return F.greatest(*counts) > 1


def check_coverage(
    items: DataFrame, tracks: Tracks, inputs: Inputs, timeline: Timeline, horizon: int, notes: list[str]
) -> str | None:
    """Notes covariates that reach few items or never varied, and says which known one first lacks a future value."""
    covariates = inputs.data.covariates
    if not covariates.dynamic:
        return None
    missing = F.coalesce(
        *(F.transform(F.slice(c, timeline.length + 1, horizon), F.isnull) for c in ("values", "labels"))
    )
    given = F.col("track").isin([at for at, info in enumerate(tracks.infos) if info.kind in ("real", "categorical")])
    gaps = tracks.frame.where(given).select(
        "track",
        "owner",
        F.array_position(missing, True).alias("gap"),
        _varied(tracks.infos, timeline.length).alias("varied"),
    )
    owned = items.select("keys", F.posexplode(tracks.owners).alias("track", "owner")).where(given)
    step, joined = F.coalesce("gap", F.lit(1)), owned.join(gaps, ["track", "owner"], "left")
    found = joined.groupBy("track").agg(F.count("*"), F.count("gap"), F.count_if("varied"), F.count_if(step > 0))
    problem = None
    for track, total, matched, varied, lacking in sorted(found.collect()):
        name = tracks.infos[track].name
        if matched < LOW_MATCH * total:
            notes.append(f"{name!r} has values for only {matched:,} of {total:,} items. Check the keys of its join.")
        if name in covariates.known and not varied:
            notes.append(
                f"The known covariate {name!r} never varied in any item's history, so no effect can be learned, and "
                "planning it can have no effect. To say what a deal or a campaign will do, use `adjustments`."
            )
        if lacking and name in covariates.known and name not in covariates.fill and not problem:
            own = joined.where((F.col("track") == track) & (step > 0))
            example = own.agg(F.min(F.struct("keys", step))).collect()[0][0]
            problem = (
                f"The known covariate {name!r} has no value for {describe(inputs.data.keys, example[0])} in the period "
                f"from {timeline.calendar.label(timeline.origin + example[1])}; {lacking:,} items lack one within the "
                f"horizon. Add the rows, or set data.covariates.fill.{name} to a value, `previous` or `unknown`."
            )
    return problem
