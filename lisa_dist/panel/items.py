"""One row per item: its history as sparse entries, its business unit and its attributes."""

from collections.abc import Sequence

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from lisa_dist.data.shard import UNIT
from lisa_dist.errors import LisaError
from lisa_dist.panel import deliveries
from lisa_dist.panel.arrays import dense, entries
from lisa_dist.panel.inputs import TARGET, TIME, Input, Inputs, describe
from lisa_dist.panel.timeline import Timeline

UNASSIGNED = "unassigned"
ROWS_PER_TASK, MOST_TASKS = 400_000, 10_000


def history(source: Input, timeline: Timeline, beyond: int = 0) -> DataFrame:
    """A dated source's rows with their position `t`, from the first period to `beyond` periods after the origin."""
    rows = source.frame.withColumn("t", timeline.position(F.col(TIME)))
    return rows.where(F.col("t").between(0, timeline.length - 1 + beyond))


def demand_array(inputs: Inputs, timeline: Timeline) -> Column:
    absent = F.lit(0 if inputs.data.absent == "zero" else None).cast("float")
    return dense(F.col("entries"), "value", timeline.length, absent)


def _latest(name: str) -> Column:
    return F.max(F.when(F.col(name).isNotNull(), F.struct(TIME, F.col(name).alias("value"))))["value"].alias(name)


def _unit_range(inputs: Inputs, source: Input) -> list[Column]:
    """The lowest and highest business unit among an item's rows, which differ if it is in two."""
    if inputs.data.business_unit not in source.static:
        return []
    unit = inputs.alias[inputs.data.business_unit]
    return [F.min(unit).alias("unit_low"), F.max(unit).alias("unit_high")]


def observed_series(inputs: Inputs, timeline: Timeline) -> DataFrame:
    """The demand, netted within each period and then floored at zero."""
    data, rows = inputs.data, history(inputs.demand, timeline, beyond=timeline.running)
    if data.deliveries:
        rows = rows.withColumn(TARGET, deliveries.on_time(F.col("t"), timeline.position(F.col(deliveries.DELIVERED))))
    total = (F.avg if data.deliveries else F.sum)(TARGET)
    # Rounded, so that the order of a sum cannot show and 0.1 + 0.2 - 0.3 is no sale. That is slow, so only if needed.
    net = F.when(total == F.rint(total), total).otherwise(F.round(total, 9))
    # One shuffle serves both sums.
    by_series = rows.repartition(1 + min(inputs.infos[0].rows // ROWS_PER_TASK, MOST_TASKS), *inputs.keys)
    cells = by_series.groupBy(*inputs.keys, "t").agg(
        net.alias("net"),
        F.bool_or(F.isnull(TARGET)).alias("has_null"),
        (F.bit_xor(F.xxhash64(TIME, TARGET)) == 0).alias("paired"),  # equal rows cancel
    )
    value = F.when(F.col("net") < 0, 0).otherwise(F.col("net")).cast("float")
    begun = F.col("net") > 0 if data.absent == "zero" else F.col("net").isNotNull()
    past = F.col("t") < timeline.length
    series = cells.groupBy(*inputs.keys).agg(
        entries(past, value=value).alias("entries"),
        F.min(F.when(begun & past & (F.col("t") >= int(timeline.cut_first)), F.col("t"))).alias("start"),
        F.max(F.when(past & (F.col("net") > 0), F.col("t"))).alias("last_sale"),
        F.least(F.min("t"), F.lit(timeline.length - 1)).alias("listed"),
        F.max(F.when(~past, value)).alias("sold"),
        F.sort_array(F.collect_list(F.when(past & F.col("paired") & (F.col("net") > 0), F.col("t")))).alias("paired"),
        F.count_if(past).alias("recorded"),
        (timeline.length - F.min("t") - F.count_if(past)).alias("gaps"),
        F.count_if(past & (F.col("net") < 0)).alias("returns"),
        F.count_if(F.col("has_null") & F.col("net").isNotNull()).alias("partly_known"),
    )
    if not inputs.demand.static:
        return series
    return series.join(_attributes(rows, inputs.demand, inputs), inputs.keys or F.lit(True))


def _attributes(rows: DataFrame, source: Input, inputs: Inputs) -> DataFrame:
    """The latest known value of each. Repeats are dropped first, since Spark sorts all rows to compare texts."""
    scope, names = ([inputs.alias[name] for name in part] for part in (source.scope, source.static))
    distinct = rows.groupBy(*scope, *names).agg(F.max(TIME).alias(TIME))
    return distinct.groupBy(*scope).agg(*map(_latest, names), *_unit_range(inputs, source))


def with_attributes(items: DataFrame, inputs: Inputs, timeline: Timeline) -> DataFrame:
    """Adds what the joins give, a flag `matched_N` for each, and the business unit."""
    for index, join in enumerate(inputs.joins):
        scope, names = [inputs.alias[name] for name in join.scope], [inputs.alias[name] for name in join.static]
        if missing := [name for name in join.scope if inputs.alias[name] not in items.columns]:
            raise LisaError(
                f"{join.name} is joined on {missing[0]!r}, which only a later join gives. Reorder the joins."
            )
        if not names:
            continue
        side = join.frame
        if join.dated:
            side = _attributes(side.where(timeline.position(F.col(TIME)) < timeline.length), join, inputs)
        side = side.withColumn(f"matched_{index}", F.lit(True))
        items = items.join(side, scope, "left") if scope else items.crossJoin(side)
    if UNIT in items.columns:
        return items
    unit = inputs.data.business_unit
    return items.withColumn(UNIT, F.coalesce(inputs.alias[unit], F.lit(UNASSIGNED)) if unit else F.lit("all"))


def select_items(series: DataFrame, inputs: Inputs, timeline: Timeline, notes: list[str]) -> DataFrame:
    """The items that `data.items` asks for, whether or not they have history.

    With a lifecycle the other series stay, with `wanted` false, since an item may inherit from them.
    """
    keys = inputs.keys
    if inputs.listing:
        if left_out := series.where(F.col("entries").isNotNull()).join(inputs.listing.frame, keys, "anti").count():
            notes.append(f"{left_out:,} series in the demand are not in {inputs.listing.name}, and are not forecast.")
        listing = inputs.listing.frame.withColumn("wanted", F.lit(True))
        series = listing.join(series, keys, "full" if inputs.lifecycle else "left").withColumn("listed", F.lit(0))
        return with_attributes(series.fillna(False, "wanted"), inputs, timeline)
    if inputs.data.items == "cross" and len(keys) > 1:
        series = _crossed(series, inputs, timeline)
    return with_attributes(series.withColumn("wanted", F.lit(True)), inputs, timeline)


def _crossed(series: DataFrame, inputs: Inputs, timeline: Timeline) -> DataFrame:
    """Within each unit: every article (the first key) with every combination of the other keys seen there."""
    article, *others = inputs.keys
    observed = with_attributes(series, inputs, timeline)
    inherited = [inputs.alias[name] for name in inputs.demand.static]
    places = observed.dropna(subset=others).groupBy(UNIT, *others).agg(F.min("listed").alias("place_listed"))
    articles = observed.groupBy(UNIT, article).agg(
        F.min("listed").alias("article_listed"), *(F.max(name).alias(f"article_{name}") for name in inherited)
    )
    refuse_two_units(observed, inputs)
    counts = articles.groupBy(UNIT).count().join(places.groupBy(UNIT).agg(F.count("*").alias("places")), UNIT).collect()
    if (size := sum(a * b for _, a, b in counts)) > inputs.data.max_items:
        largest = sorted(counts, key=lambda row: -row[1] * row[2])[:3]
        examples = "; ".join(f"{unit!r}: {a:,} articles x {b:,} combinations" for unit, a, b in largest)
        raise LisaError(
            f"`items: cross` would make {size:,} items ({examples}), past the limit of {inputs.data.max_items:,}. "
            "Use `items: observed` or a list, or raise data.max_items."
        )
    crossed = articles.join(places, UNIT)
    units = crossed.groupBy(*inputs.keys).agg(F.min(UNIT).alias("unit_low"), F.max(UNIT).alias("unit_high"))
    refuse_two_units(units, inputs)
    return crossed.join(series, inputs.keys, "left").withColumns(
        {"listed": F.greatest("article_listed", "place_listed")}
        | {name: F.coalesce(name, f"article_{name}") for name in inherited}
    )


def refuse_two_units(items: DataFrame, inputs: Inputs) -> None:
    if "unit_low" not in items.columns:
        return
    torn = items.where(F.col("unit_low") != F.col("unit_high"))
    columns = [*inputs.keys, "unit_low", "unit_high"]
    shown: Sequence[tuple[str, ...]] = torn.select(*columns).sort(*columns).take(3)
    if shown:
        examples = "; ".join(f"{describe(inputs.data.keys, row[:-2])} in {row[-2]!r} and {row[-1]!r}" for row in shown)
        raise LisaError(
            f"{torn.count():,} items are in two business units, such as {examples}. Take {inputs.data.business_unit!r} "
            "from a join with one row per article, or add it to data.keys."
        )
