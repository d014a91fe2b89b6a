"""Scores a published vintage against the actuals that have arrived since, a few files at a time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from statistics import NormalDist

import numpy as np
import pyarrow as pa

from lisa_dist import kpis
from lisa_dist.config import Config
from lisa_dist.config.schema import Gate
from lisa_dist.data.groups import group_keys
from lisa_dist.lake.panel import Panel, Part
from lisa_dist.lake.renaming import rows_today
from lisa_dist.lake.schemas import key_columns, quantile_column
from lisa_dist.lake.storage import Place
from lisa_dist.lake.tables import DataFile, read_file

SIGMAS = 3
ROWS_AT_ONCE = 1_000_000  # each batch of files costs one scan of its unit's panel


@dataclass(frozen=True)
class Scored:
    steps: int = 0
    kpis: dict[str, float] | None = None
    bias_by_chance: float = np.inf  # the standard deviation that the forecasts themselves give their total's error
    lacks_levels: bool = False  # the median, or another percentile to tell chance from drift

    def drift(self, gate: Gate) -> dict[str, float]:
        """The scores that are beyond what is tolerated, and beyond what chance explains."""
        if not self.kpis:
            return {}
        # A series' steps may all err together, so each series counts as one draw.
        miss_by_chance = 0.5 / np.sqrt(self.kpis["series"])
        limits = {
            "bias": max(gate.warn_bias, SIGMAS * self.bias_by_chance),
            "coverage_miss": max(gate.warn_coverage_miss, SIGMAS * miss_by_chance),
        }
        return {name: self.kpis[name] for name, limit in limits.items() if abs(self.kpis[name]) > limit}


def score_vintage(table: Place, files: Sequence[DataFile], panel: Panel, config: Config, until: int) -> Scored:
    """At those KPI levels that the vintage holds, or failing them at its own. It needs the median."""
    manifest, keys = panel.manifest, panel.manifest.data.keys
    origin = manifest.calendar.index(datetime.fromisoformat(files[0].partition["origin"]))
    if not manifest.first <= origin < until:
        return Scored()
    steps, judged = min(until - origin, config.backtest.horizon), {0.5, *config.kpi.levels}
    levels = sorted({*judged, *config.forecast.quantiles})
    for file in files:  # units scored apart may differ in horizon and levels
        rows = read_file(table, file)
        steps = min(steps, rows["step"].to_numpy().max())
        held = {name for name in rows.column_names if not rows[name].null_count}
        levels = [level for level in levels if quantile_column(level) in held]
        if 0.5 not in levels or not set(key_columns(keys)) <= held:
            return Scored(lacks_levels=0.5 not in levels)
    if len(judged.intersection(levels)) > 1:
        levels = sorted(judged.intersection(levels))

    settings, parts = config.kpi.model_copy(update={"levels": levels}), []
    for batch in in_batches(files):
        rows = pa.concat_tables([read_file(table, file) for file in batch], promote_options="default")
        rows = rows_today(rows, manifest.data, key_columns(keys))
        labels = {key: rows[name].to_numpy() for key, name in zip(keys, key_columns(keys), strict=True)}
        item, step = group_keys(rows["business_unit"].to_numpy(), labels, keys), rows["step"].to_numpy() - 1
        items, forecasts = np.unique(item[step == 0], return_counts=True)
        single = items[forecasts == 1]  # items that have been merged since have no actuals of their own
        shard = panel.read(Part(unit=rows["business_unit"][0].as_py(), group_by=keys, groups=single))
        if not len(shard):
            continue
        present = group_keys(shard.unit, shard.labels, keys)
        order, wanted = np.argsort(present), (step < steps) & np.isin(item, present)
        values = np.full((len(shard), steps, len(levels) + 1), np.nan)
        columns = np.stack([rows[name].to_numpy() for name in [*map(quantile_column, levels), "mean"]], 1)
        values[order[np.searchsorted(present, item[wanted], sorter=order)], step[wanted]] = columns[wanted]
        history, actual = shard.stretch(shard.first, origin), shard.actual(origin + 1, origin + steps)
        outcome = kpis.Outcome(history, actual, shard.price, levels, values[..., :-1], values[..., -1])
        parts.append(kpis.summarise(outcome, settings, config.kpi_history) | {"variance": _variance(outcome)})
    if not parts:
        return Scored()
    sums = kpis.merge(parts)
    volume = sums["volume"].sum() or np.nan
    scores = kpis.finish(sums, levels, settings) | {"bias": float(sums["error"].sum() / volume)}
    return Scored(int(steps), scores, float(np.sqrt(sums["variance"]) / volume), lacks_levels=len(levels) < 2)


def in_batches(files: Sequence[DataFile]) -> Iterator[list[DataFile]]:
    for unit in sorted({file.partition["business_unit"] for file in files}):
        batch, rows = list[DataFile](), 0
        for file in (file for file in files if file.partition["business_unit"] == unit):
            if batch and rows + file.rows > ROWS_AT_ONCE:
                yield batch
                batch, rows = [], 0
            batch.append(file)
            rows += file.rows
        yield batch


def _variance(outcome: kpis.Outcome) -> np.ndarray:
    """Of the total, by the outermost percentiles, if series are independent and a series' steps move as one."""
    if len(outcome.levels) < 2:
        return np.array(np.inf)
    low, high = (NormalDist().inv_cdf(outcome.levels[index]) for index in (0, -1))
    spread = (outcome.quantiles[..., -1] - outcome.quantiles[..., 0]) / (high - low)
    return np.square(np.where(np.isnan(outcome.actual), 0, spread).sum(1)).sum()
