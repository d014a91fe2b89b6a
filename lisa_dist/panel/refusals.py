"""Panels that must not be built."""

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from lisa_dist.config import Config
from lisa_dist.data.dates import refuse_unknown_country
from lisa_dist.errors import LisaError
from lisa_dist.panel.inputs import Inputs, describe
from lisa_dist.panel.items import refuse_two_units
from lisa_dist.panel.timeline import Timeline

MAX_CELLS = 20_000_000_000


def check_items(items: DataFrame, inputs: Inputs, timeline: Timeline, config: Config) -> None:
    torn = F.col("unit_low") != F.col("unit_high") if "unit_low" in items.columns else F.lit(False)
    series, in_two_units = items.agg(F.count("*"), F.count_if(torn)).collect()[0]
    if in_two_units:
        refuse_two_units(items, inputs)
    _refuse_too_large(series, timeline, config)
    _refuse_unknown_countries(items, inputs)
    _refuse_bad_lead_times(items, inputs, config)


def _refuse_too_large(series: int, timeline: Timeline, config: Config) -> None:
    if not series:
        raise LisaError("data.items lists no items. Add rows to it, or use `items: observed`.")
    if series > config.data.max_items:
        raise LisaError(f"There are {series:,} items, past data.max_items. Check data.keys, or raise the limit.")
    if series * timeline.length > MAX_CELLS:
        raise LisaError(
            f"{series:,} series of {timeline.length:,} periods exceed the limit of {MAX_CELLS:,} values. "
            "Use a coarser data.freq, or drop the oldest rows."
        )


def _refuse_unknown_countries(items: DataFrame, inputs: Inputs) -> None:
    if (holidays := inputs.data.covariates.holidays) is None:
        return
    codes = [holidays.country]
    if holidays.column:
        codes = [row[0] for row in items.select(inputs.alias[holidays.column]).distinct().limit(1000).collect()]
    for code in filter(None, codes):
        refuse_unknown_country(code)


def _refuse_bad_lead_times(items: DataFrame, inputs: Inputs, config: Config) -> None:
    if not isinstance(name := config.scenarios.lead_time, str):
        return
    periods, horizon = F.col(inputs.alias[name]).try_cast("double"), config.forecast.horizon
    bad = items.where(periods.isNull() | ~periods.between(0, horizon))
    for *keys, value in bad.sort("keys").select(*inputs.keys, periods).take(1):
        raise LisaError(
            f"{bad.count():,} items have a lead time ({name!r}) that is missing or not within 0 to {horizon} periods, "
            f"such as {describe(config.data.keys, keys)} with {value}. Correct them, or raise forecast.horizon."
        )
