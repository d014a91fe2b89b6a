"""`data.lifecycle`: reads and checks the table, and adds the items that it announces."""

from collections.abc import Iterator
from dataclasses import dataclass

import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from lisa_dist.errors import LisaError
from lisa_dist.panel.inputs import Inputs, describe, settled
from lisa_dist.panel.timeline import Timeline
from lisa_dist.periods import PER_YEAR

SHOWN, MOST_LINKS, DEEPEST = 3, 2_000_000, 24
Scope = tuple[str, ...]


@dataclass(frozen=True)
class Lifecycle:
    scope: list[str]  # the aliases of its keys, the article's first
    rows: DataFrame  # those, `like`, and as positions `first_on_sale`, `last_on_sale` and the predecessor's `handover`
    ancestors: DataFrame | None  # the scope, each `ancestor` in its chain, that one's `depth` and its whole `share`


def read_lifecycle(inputs: Inputs, timeline: Timeline) -> Lifecycle | None:
    if (source := inputs.lifecycle) is None:
        return None
    scope, frame = [inputs.alias[name] for name in source.scope], source.frame
    for wrong, fault in (
        (F.col("end") < F.col("start"), "end before they start. Correct the dates"),
        (F.col("share") <= 0, "have a share that is not above 0. Give a factor such as 0.5, or leave it empty"),
    ):
        if shown := frame.where(wrong).select(*scope).sort(*scope).take(SHOWN):
            examples = "; ".join(describe(source.scope, row) for row in shown)
            raise LisaError(f"{source.name}: {frame.where(wrong).count():,} rows, such as {examples}, {fault}.")
    end = F.col("end")
    whole_day = 23 * ((end == F.date_trunc("day", end)) & F.lit(inputs.data.freq == "hour")).cast("int")
    times = (
        timeline.position(F.col("start")).alias("first_on_sale"),
        (timeline.position(end) + whole_day).alias("last_on_sale"),
    )
    rows = frame.select(*scope, *times, "like")
    ends = rows.select(F.col(scope[0]).alias("like"), *scope[1:], F.col("last_on_sale").alias("handover"))
    return Lifecycle(scope, settled(rows.join(ends, ["like", *scope[1:]], "left")), _ancestors(inputs, scope))


def _ancestors(inputs: Inputs, scope: list[str]) -> DataFrame | None:
    assert inputs.lifecycle is not None
    source, article = inputs.lifecycle, inputs.keys[0]
    linked = source.frame.where(F.col("like").isNotNull())
    rows = linked.select(*scope, "like", F.coalesce("share", F.lit(1.0))).limit(MOST_LINKS + 1).collect()
    if not rows:
        return None
    if len(rows) > MOST_LINKS:
        raise LisaError(f"{source.name} has over {MOST_LINKS:,} rows with `like`. Give it by article, not by place.")
    unknown = linked
    for known in filter(None, (source, inputs.listing, inputs.demand)):
        unknown = unknown.join(known.frame.select(F.col(article).alias("like")).distinct(), "like", "anti")
    if shown := unknown.select(*scope, "like").sort(*scope).take(SHOWN):
        examples = "; ".join(f"{row[-1]!r} for {describe(source.scope, row[:-1])}" for row in shown)
        raise LisaError(
            f"{source.name} names a predecessor that no source has in {unknown.count():,} rows, such as {examples}. "
            f"`like` takes a value of {inputs.data.keys[0]!r}: correct it, or load that item's history."
        )
    links = {tuple(row[:-2]): (row[-2], row[-1]) for row in rows}
    if cycles := sorted(_cycles(links)):
        examples = "; ".join(" -> ".join(map(repr, [*cycle, cycle[0]][:9])) for cycle in cycles[:SHOWN])
        raise LisaError(
            f"{source.name} has {len(cycles):,} cycles of predecessors, such as {examples}. "
            "Leave `like` empty for the oldest item of each."
        )
    chains = [(*item, *step) for item in links for step in _chain(item, links)]
    table = pa.table(list(zip(*chains, strict=True)), names=[*scope, "ancestor", "depth", "share"])
    return source.frame.sparkSession.createDataFrame(table)


def _chain(item: Scope, links: dict[Scope, tuple[str, float]]) -> Iterator[tuple[str, int, float]]:
    share = 1.0
    for depth in range(DEEPEST):
        if item not in links:
            return
        like, share = links[item][0], share * links[item][1]
        yield like, depth, share
        item = (like, *item[1:])


def _cycles(links: dict[Scope, tuple[str, float]]) -> Iterator[list[str]]:
    seen: set[Scope] = set()
    for item in sorted(links):
        path = []
        while item in links and item not in seen:
            seen.add(item)
            path.append(item)
            item = (links[item][0], *item[1:])
        if item in path:
            yield [article for article, *_ in path[path.index(item) :]]


def with_announced(series: DataFrame, lifecycle: Lifecycle, inputs: Inputs, timeline: Timeline) -> DataFrame:
    """Adds the items that have no rows yet: where the table names them, else where their predecessor sells."""
    (article, *places), scope = inputs.keys, lifecycle.scope
    coming = lifecycle.rows.where(F.coalesce(F.col("last_on_sale") >= timeline.length, F.lit(True)))
    coming = coming.where(F.col("first_on_sale").isNotNull() | F.col("like").isNotNull())
    if len(scope) < len(inputs.keys) and inputs.data.items == "cross":
        # Crossing gives an article its places; a row without them only makes it known.
        coming = coming.join(series, article, "anti").select(article).distinct()
        coming = coming.withColumns(dict.fromkeys(places, F.lit(None).cast("string")))
    elif len(scope) < len(inputs.keys):
        if lifecycle.ancestors is None:
            return series
        older = series.select(F.col(article).alias("ancestor"), *places, "last_sale")
        successors = coming.join(lifecycle.ancestors, scope).join(older, ["ancestor", *scope[1:]])
        latest = successors.groupBy(*scope).agg(F.max("last_sale").alias("latest"))
        # A place that dropped the predecessor long before the others will not want the successor.
        coming = successors.join(latest, scope).where(
            F.col("last_sale") >= F.col("latest") - PER_YEAR[inputs.data.freq]
        )
    new = settled(coming.select(*inputs.keys).distinct().join(series, inputs.keys, "anti"))
    if new.isEmpty():
        return series
    new = settled(_with_borrowed_attributes(new, series, lifecycle, inputs)) if inputs.demand.static else new
    return series.unionByName(new.withColumn("listed", F.lit(timeline.length - 1)), allowMissingColumns=True)


def _with_borrowed_attributes(new: DataFrame, series: DataFrame, lifecycle: Lifecycle, inputs: Inputs) -> DataFrame:
    """Those that only demand rows carry: from the predecessor in that place, else from the nearest one elsewhere."""
    names = [inputs.alias[name] for name in inputs.demand.static]
    article, *places = inputs.keys
    analogues = new.withColumns({"ancestor": F.col(article), "depth": F.lit(-1)})
    if lifecycle.ancestors is not None:
        analogues = analogues.unionByName(new.join(lifecycle.ancestors, lifecycle.scope).drop("share"))
    theirs = series.select(F.col(article).alias("ancestor"), F.array(*places).alias("place"), *names)
    rank = F.struct(F.col("place") != F.array(*places), "depth", "place")
    found = analogues.join(theirs, "ancestor", "left").groupBy(*inputs.keys)
    return found.agg(*(F.min_by(name, F.when(F.col(name).isNotNull(), rank)).alias(name) for name in names))


def with_dates(items: DataFrame, lifecycle: Lifecycle | None, notice: int) -> DataFrame:
    """Adds the lifecycle's columns. A launch counts as planned from `notice` periods before it."""
    if lifecycle is None:
        times = dict.fromkeys(("first_on_sale", "last_on_sale", "handover"), F.lit(None).cast("int"))
        return items.withColumns(times | {"like": F.lit(None).cast("string")})
    items = items.join(lifecycle.rows, lifecycle.scope, "left")
    announced = F.when(F.col("first_on_sale").isNotNull(), F.greatest(F.col("first_on_sale") - notice, F.lit(0)))
    return items.withColumn("listed", F.least("listed", announced))


def lifecycle_counts(timeline: Timeline, horizon: int) -> dict[str, Column]:
    """Aggregates over the items, for `lifecycle_lines`."""
    first, last, unsold = F.col("first_on_sale"), F.col("last_on_sale"), F.col("start").isNull()
    before = F.slice("target", 1, F.greatest(first, F.lit(0)))
    after = F.slice("target", F.greatest(F.coalesce(last, F.lit(timeline.length)) + 2, F.lit(1)), timeline.length)
    return {
        "life_launched": F.count_if(first < timeline.length),
        "life_coming": F.count_if(first >= timeline.length),
        "life_ending": F.count_if(last < timeline.length + horizon - 1),
        "life_heirs": F.count("like"),
        "life_outside": F.count_if(F.array_max(F.concat(before, after)) > 0),
        "life_unplanned": F.count_if(unsold & first.isNull() & last.isNull() & F.col("like").isNull()),
    }


def lifecycle_lines(
    counts: dict[str, int], items: DataFrame, lifecycle: Lifecycle, inputs: Inputs, timeline: Timeline, notes: list[str]
) -> list[str]:
    assert inputs.lifecycle is not None
    if outside := counts["life_outside"]:
        notes.append(f"{outside:,} series sold before their `start` or after their `end`. Those sales are not learned.")
    if unplanned := counts["life_unplanned"]:
        notes.append(f"{unplanned:,} items have no history, `start` or `like`, and are not forecast as launches.")
    current = lifecycle.rows.where(F.coalesce(F.col("last_on_sale") >= timeline.length, F.lit(True)))
    homeless = current.join(items.select(*lifecycle.scope), lifecycle.scope, "anti")
    for row in homeless.select(*lifecycle.scope).sort(*lifecycle.scope).take(1):
        notes.append(
            f"{homeless.count():,} rows of {inputs.lifecycle.name} match no item, such as "
            f"{describe(inputs.lifecycle.scope, row)}. To forecast them, list them in data.items, or without a list "
            "give each a `like`, or a `start` and all the keys."
        )
    return [
        f"lifecycle: {counts['life_coming']:,} series start after the origin and {counts['life_launched']:,} before; "
        f"{counts['life_heirs']:,} take a predecessor's history; {counts['life_ending']:,} end before the horizon does"
    ]
