"""Periods whose sales are not demand: stock-outs, exclusions, and a first period that is cut off."""

from datetime import datetime, time
from functools import reduce
from operator import and_, or_

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from lisa_dist.config.data import Exclusion
from lisa_dist.data.shard import UNIT
from lisa_dist.errors import LisaError
from lisa_dist.panel.arrays import dense, entries
from lisa_dist.panel.inputs import IN_STOCK, TIME, Inputs
from lisa_dist.panel.items import demand_array, history
from lisa_dist.panel.timeline import Timeline

MOSTLY = 0.5  # from this share in stock, sales are scaled up to an estimate of demand
RECENT = 12


def with_masks(items: DataFrame, inputs: Inputs, timeline: Timeline) -> DataFrame:
    """Makes such periods unknown in `entries`.

    Adds `estimated`, the positions that were scaled up, and with either setting `hidden`, a flag for each period,
    which is null for a series that has none. `masked` has the positions of both, and `masked_sales` what sold in them.
    """
    data, unknown = inputs.data, F.lit(None).cast("float")
    if timeline.cut_first:
        later = F.filter("entries", lambda entry: entry["t"] > 0)
        blank = F.array(F.struct(F.lit(0).alias("t"), unknown.alias("value")))
        items = items.withColumn("entries", F.coalesce(F.concat(blank, later), blank))
    if not data.in_stock and not data.exclude:
        kinds = {"estimated": "int", "masked": "int", "masked_sales": "float"}
        return items.withColumns({name: F.lit(None).cast(f"array<{kind}>") for name, kind in kinds.items()})

    items = _with_stock(items, inputs, timeline)
    rules = [(_matches(rule, inputs), *_positions(rule, timeline)) for rule in data.exclude]
    touched = reduce(or_, (matches for matches, *_ in rules), F.col("stock").isNotNull())

    def share(in_stock: Column, t: Column) -> Column:
        excluded = reduce(or_, (matches & t.between(low, high) for matches, low, high in rules), F.lit(False))
        return F.when(excluded, 0.0).otherwise(in_stock)

    def entry(cell: Column, t: Column) -> Column:
        sales, estimate = cell["sales"], cell["sales"] / cell["shares"]
        estimate = F.when(sales == F.rint(sales), F.rint(estimate)).otherwise(estimate)
        return F.struct(t.alias("t"), F.when(cell["shares"] >= MOSTLY, estimate).cast("float").alias("value"))

    shares = F.transform(dense(F.col("stock"), "share", timeline.length, F.lit(1.0)), share)
    items = items.withColumns({"shares": F.when(touched, shares), "sales": demand_array(inputs, timeline)})
    partly = F.transform("shares", lambda value, t: F.when((value >= MOSTLY) & (value < 1), t))
    masked = F.array_compact(F.transform("shares", lambda value, t: F.when(value < 1, t)))
    items = items.withColumns(
        {
            "masked": masked,
            "masked_sales": F.transform(masked, lambda t: F.get("sales", t)),
            "entries": F.coalesce(F.transform(F.arrays_zip("sales", "shares"), entry), "entries"),
            "estimated": F.array_compact(partly),
            "hidden": F.transform("shares", lambda value: value < MOSTLY),
        }
    )
    begun = F.filter("entries", lambda entry: entry["value"] > 0 if data.absent == "zero" else entry["value"] >= 0)
    return items.withColumn("start", F.get(begun, 0)["t"]).drop("sales", "shares")


def _with_stock(items: DataFrame, inputs: Inputs, timeline: Timeline) -> DataFrame:
    """Adds `stock`: the periods up to the origin that were not wholly in stock, with their share."""
    if (source := inputs.stock) is None:
        return items.withColumn("stock", F.lit(None).cast("array<struct<t:int,share:double>>"))
    flag, scope = F.col(IN_STOCK), [inputs.alias[name] for name in source.scope]
    rows = history(source, timeline)
    for value, count in rows.where(~flag.between(0, 1)).agg(F.max(flag), F.count("*")).collect():
        if count:
            raise LisaError(
                f"{inputs.data.in_stock!r} of {source.name} lies outside 0 to 1 in {count:,} rows, such as {value:g}. "
                "data.in_stock takes true or false, or the share of the period in stock, not a quantity or percent."
            )
    share = F.avg(flag)
    if source is not inputs.demand and _lists_days_out(rows, scope, timeline):
        rows = rows.groupBy(*scope, "t", F.to_date(TIME).alias(TIME)).agg(share.alias(IN_STOCK))
        share = 1 - F.sum(1 - flag) / _days_in_period(F.min(TIME), timeline)
    short = rows.groupBy(*scope, "t").agg(F.round(share, 6).alias("share")).where("share < 1")
    stock = short.groupBy(*scope).agg(entries(share=F.col("share")).alias("stock")).where(F.size("stock") > 0)
    return items.join(stock, scope or F.lit(True), "left")


def _lists_days_out(rows: DataFrame, scope: list[str], timeline: Timeline) -> bool:
    """Whether the table goes by day within longer periods, and has no row for a day in stock."""
    if timeline.calendar.freq not in ("week", "month", "quarter"):
        return False
    periods = rows.groupBy(*scope, "t").agg(
        F.max(IN_STOCK).alias("best"), (F.datediff(F.max(TIME), F.min(TIME))).alias("span")
    )
    return bool(periods.agg((F.max("best") < 1) & (F.max("span") > 0)).collect()[0][0])


def _days_in_period(day: Column, timeline: Timeline) -> Column:
    if (freq := timeline.calendar.freq) == "week":
        return F.lit(7)
    return F.datediff(F.add_months(F.trunc(day, freq), 3 if freq == "quarter" else 1), F.trunc(day, freq))


def _matches(rule: Exclusion, inputs: Inputs) -> Column:
    def has_any(name: str, values: list[str]) -> Column:
        spelt_as = name if name in inputs.alias else inputs.data.business_unit or UNIT
        names = [inputs.speller.name(spelt_as, value) for value in values]
        return F.coalesce(F.col(inputs.alias.get(name, UNIT)), F.lit("")).isin([*values, *names])

    return reduce(and_, (has_any(name, values) for name, values in rule.where.items()), F.lit(True))


def _positions(rule: Exclusion, timeline: Timeline) -> tuple[int, int]:
    """Every period that the dates touch."""
    start = rule.start if isinstance(rule.start, datetime) else datetime.combine(rule.start, time.min)
    return timeline.calendar.index(start) - timeline.first, timeline.calendar.index(rule.to) - timeline.first


def bridged(items: DataFrame, keys: list[str], *kept: str) -> DataFrame:
    """Rows of `kept`, `t` and `value` for totals, in which a hidden period counts as its series' recent mean."""
    if "hidden" not in items.columns:
        return items.select(*kept, F.inline("entries"))
    plain = items.where(F.col("hidden").isNull()).select(*kept, F.inline("entries"))
    cells = items.select(*{*keys, *kept}, F.inline(F.arrays_zip("entries", "hidden"))).select("*", "entries.*")
    before = Window.partitionBy(*keys).orderBy("t")
    recent = F.when(F.col("value").isNotNull(), F.avg("value").over(before.rowsBetween(1 - RECENT, 0)))
    stand_in = F.when(F.col("hidden"), F.last("recent", ignorenulls=True).over(before)).otherwise(F.col("value"))
    return plain.unionByName(cells.withColumn("recent", recent).select(*kept, "t", stand_in.alias("value")))


def mask_counts(inputs: Inputs) -> dict[str, Column]:
    """Aggregates over the items, for `mask_lines`."""
    counts = {}
    if inputs.data.in_stock:
        counts["stock_series"] = F.count("stock")
        counts["stock_periods"] = F.sum(F.array_size("stock"))
        counts["stock_estimates"] = F.sum(F.array_size("estimated"))
    for index, rule in enumerate(inputs.data.exclude):
        counts[f"excluded_{index}"] = F.count_if(_matches(rule, inputs))
    return counts


def mask_lines(counts: dict[str, int], inputs: Inputs, timeline: Timeline, notes: list[str]) -> list[str]:
    lines, label = [], timeline.calendar.label
    if inputs.data.in_stock:
        estimates = counts["stock_estimates"]
        lines.append(
            f"in_stock: {counts['stock_series']:,} series were out of stock in {counts['stock_periods']:,} periods, "
            "which are not learned or scored as demand"
            + f"; {estimates:,} of them were mostly in stock, and are learned from as scaled up"
            * bool(estimates)
        )
    for index, rule in enumerate(inputs.data.exclude):
        low, high = _positions(rule, timeline)
        low, high, series = max(low, 0), min(high, timeline.length - 1), counts[f"excluded_{index}"]
        if low > high or not series:
            cause = "Its dates lie outside the history" if series else "No series matches its `where`"
            notes.append(f"data.exclude.{index} masks nothing. {cause}.")
        else:
            span = f"{high - low + 1:,} periods from {label(timeline.first + low)} to {label(timeline.first + high)}"
            lines.append(f"exclude: {span} are unknown in {series:,} series")
    return lines
