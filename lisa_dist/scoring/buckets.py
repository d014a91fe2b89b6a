"""Totals over quarters and fiscal years, in units and in money: sums of paths, and of the actuals so far."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np
import pyarrow as pa

from lisa_dist.config.schema import Scenarios
from lisa_dist.data.shard import Shard
from lisa_dist.features.forecasting import Batch
from lisa_dist.hierarchy.totals import rollup_name
from lisa_dist.lake.tables import DataFile, FileWriter
from lisa_dist.periods import Calendar
from lisa_dist.scoring.plan import Plan, Result
from lisa_dist.scoring.rows import tidy
from lisa_dist.scoring.scenarios import distribution
from lisa_dist.scoring.staging import Combiner, slice_of_groups

MONTHS = {"quarter": 3, "year": 12}
STAGED = "buckets of "


@dataclass(frozen=True)
class Buckets:
    """Those that the forecast reaches into, and to whose end it reaches. A part of a year must not pass for one."""

    kinds: list[str]
    steps: list[int]
    days: np.ndarray  # on which each begins
    first: int  # the first period of `shares`
    shares: np.ndarray  # (bucket, period): a week that lies in two is divided by its days

    @classmethod
    def of(cls, settings: Scenarios, calendar: Calendar, origin: int, horizon: int) -> Self:
        begin, end = calendar.starts([origin + 1, origin + horizon + 1]).astype("datetime64[h]")
        kinds, steps, edges = list[str](), list[int](), list[tuple[np.datetime64, np.datetime64]]()
        for kind in dict.fromkeys(settings.buckets):
            month = begin.astype("datetime64[M]")
            month -= (month.astype(int) - settings.year_starts + 1) % MONTHS[kind]
            months = np.arange(month, end.astype("datetime64[M]") + 1, MONTHS[kind]).astype("datetime64[h]")
            kinds, steps = kinds + [kind] * (len(months) - 1), [*steps, *range(1, len(months))]
            edges += pairwise(months)
        opens, closes = np.array(edges, "datetime64[h]").reshape(-1, 2).T
        first = calendar.index(opens.min(initial=begin).item())
        starts = calendar.starts(np.arange(first, origin + horizon + 2)).astype("datetime64[h]")
        stops = starts[:-1] + 24 if calendar.freq == "business_day" else starts[1:]
        overlap = np.minimum(closes[:, None], stops) - np.maximum(opens[:, None], starts[:-1])
        return cls(kinds, steps, opens.astype("datetime64[D]"), first, (overlap / (stops - starts[:-1])).clip(min=0))


def _measures(plan: Plan) -> list[str]:
    return ["units", *["value"] * bool(plan.config.data.price)]


def _groupings(plan: Plan) -> list[tuple[str, ...]]:
    return list(dict.fromkeys([(), *plan.rollups]))


def _buckets(plan: Plan) -> Buckets:
    return Buckets.of(plan.config.scenarios, plan.panel.manifest.calendar, plan.vintages[0].origin, plan.horizon)


def add_to_buckets(plan: Plan, shard: Shard, batch: Batch, sums: Combiner) -> None:
    """Each group's values are (measure, bucket, sample + 3): the paths, mean, actuals and unknown periods."""
    assert batch.paths is not None
    if not (buckets := _buckets(plan)).kinds:
        return
    origin, series = plan.vintages[0].origin, shard.take(batch.rows)
    past, ahead = np.split(buckets.shares.astype(np.float32), [origin + 1 - buckets.first], axis=1)
    sold, time = series.stretch(buckets.first, origin), np.arange(buckets.first, origin + 1) - shard.first
    unknown = (np.isnan(series.actual(buckets.first, origin)) & ((time >= series.start[:, None]) | (time < 0))).astype(
        np.float32
    ) @ (past > 0).T
    actual = (np.nan_to_num(sold) @ past.T)[..., None]
    units = np.concatenate([ahead @ batch.paths + actual, ahead @ batch.mean[..., None] + actual, actual], 2)
    values = [
        np.concatenate([units * price, unknown[..., None]], 2, dtype=np.float32)
        for price in (1, series.price[:, None, None])[: len(_measures(plan))]
    ]
    for columns in _groupings(plan):
        sums.add(0, columns, batch.rows, np.stack(values, 1), STAGED + rollup_name(columns))


def finish_buckets(plan: Plan, partials: Sequence[DataFile], index: int, count: int) -> Result:
    (vintage,), buckets, measures = plan.vintages, _buckets(plan), _measures(plan)
    writer = FileWriter(plan.outputs.buckets, plan.run, {"origin": plan.panel.manifest.calendar.label(vintage.origin)})
    names = [STAGED + rollup_name(columns) for columns in _groupings(plan)]
    for groups in slice_of_groups(plan, partials, index, count, names):
        sums = groups.values.reshape(len(groups.keys), len(measures), len(buckets.kinds), -1)
        group, measure, bucket = np.indices(sums.shape[:3]).reshape(3, -1)
        writer.write(
            {
                "rollup": pa.repeat(groups.rollup.removeprefix(STAGED), len(group)),
                "labels": groups.maps.take(group),
                "bucket": pa.array(buckets.kinds).take(bucket),
                "measure": pa.array(measures).take(measure),
                "period": buckets.days[bucket],
                "step": np.take(buckets.steps, bucket),
                "actual": tidy(sums[..., -2]),
                "unknown_periods": sums[..., -1].ravel(),
                **distribution(sums[..., :-3], plan.config, vintage.model.card.model_id, sums[..., -3]),
            }
        )
    return Result(files={"buckets": writer.close()})
