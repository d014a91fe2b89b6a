"""Scores a published vintage against the actuals that have arrived since, a few files at a time."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from statistics import NormalDist

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from lisa_dist import kpis
from lisa_dist.config import Config
from lisa_dist.config.schema import Gate, Kpi
from lisa_dist.data.groups import group_keys
from lisa_dist.data.shard import UNIT
from lisa_dist.lake.panel import Panel, Part
from lisa_dist.lake.publications import by_unit
from lisa_dist.lake.renaming import rows_today
from lisa_dist.lake.schemas import key_columns, quantile_column
from lisa_dist.lake.storage import Place
from lisa_dist.lake.tables import DataFile, read_file
from lisa_dist.scoring.cells import items_of
from lisa_dist.scoring.overlaps import Overlaps
from lisa_dist.scoring.pool import Pool

SIGMAS = 3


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


def score_vintage(files: Sequence[DataFile], panel: Panel, config: Config, until: int, pool: Pool) -> Scored:
    """At those KPI levels that the vintage holds, or failing them at its own. It needs the median."""
    manifest, table = panel.manifest, panel.folder / "forecasts"
    origin = manifest.calendar.index(datetime.fromisoformat(files[0].partition["origin"]))
    if not manifest.first <= origin < until:
        return Scored()
    steps, judged = min(until - origin, config.backtest.horizon), {0.5, *config.kpi.levels}
    levels = sorted({*judged, *config.forecast.quantiles})
    # Units that were scored apart may differ in horizon and levels.
    smallest = [(table, min(own, key=lambda file: file.rows)) for own in by_unit(files).values()]
    for horizon, held in pool.results(_layout, smallest):
        steps, levels = min(steps, horizon), [level for level in levels if quantile_column(level) in held]
        if 0.5 not in levels or not set(key_columns(manifest.data.keys)) <= held:
            return Scored(lacks_levels=0.5 not in levels)
    if len(judged.intersection(levels)) > 1:
        levels = sorted(judged.intersection(levels))

    settings, overlaps = config.kpi.model_copy(update={"levels": levels}), Overlaps(pool, panel, files)
    pairs = zip(overlaps.batches, overlaps.panels(), strict=True)
    calls = [(batch, own, origin, steps, settings, config.kpi_history) for batch, own in pairs]
    if not (sums := kpis.merge(pool.results(_sums, calls))):
        return Scored()
    volume = sums["volume"].sum() or np.nan
    scores = kpis.finish(sums, levels, settings) | {"bias": float(sums["error"].sum() / volume)}
    return Scored(steps, scores, float(np.sqrt(sums["variance"]) / volume), lacks_levels=len(levels) < 2)


def _layout(table: Place, file: DataFile) -> tuple[int, set[str]]:
    """Its steps, and the columns that it has filled."""
    rows = read_file(table, file)
    return int(rows["step"].to_numpy().max()), {name for name in rows.column_names if not rows[name].null_count}


def _sums(files: Sequence[DataFile], panel: Panel, origin: int, steps: int, kpi: Kpi, history: int) -> kpis.Sums:
    """Of some of a business unit's files."""
    data, keys, figures = panel.manifest.data, panel.manifest.data.keys, [*map(quantile_column, kpi.levels), "mean"]
    parts = (read_file(panel.folder / "forecasts", file, [*key_columns(keys), "step", *figures]) for file in files)
    rows = rows_today(pa.concat_tables(own.filter(pc.field("step") <= steps) for own in parts), data, key_columns(keys))
    item, step = items_of(rows, [UNIT, *key_columns(keys)]), rows["step"].to_numpy() - 1
    items, forecasts = np.unique(item[step == 0], return_counts=True)
    single = items[forecasts == 1]  # items that have been merged since have no actuals of their own
    if not len(shard := panel.read(Part(unit=rows[UNIT][0].as_py(), group_by=keys, groups=single))):
        return {}
    series = pd.Index(group_keys(shard.unit, shard.labels, keys)).get_indexer(pd.Index(item))
    values, wanted = np.full((len(shard), steps, len(figures)), np.nan), series >= 0
    values[series[wanted], step[wanted]] = np.stack([rows[name].to_numpy() for name in figures], 1)[wanted]
    past, actual = shard.stretch(shard.first, origin), shard.actual(origin + 1, origin + steps)
    outcome = kpis.Outcome(past, actual, shard.price, kpi.levels, values[..., :-1], values[..., -1])
    return kpis.summarise(outcome, kpi, history) | {"variance": _variance(outcome)}


def _variance(outcome: kpis.Outcome) -> np.ndarray:
    """Of the total, by the outermost percentiles, if series are independent and a series' steps move as one."""
    if len(outcome.levels) < 2:
        return np.array(np.inf)
    low, high = (NormalDist().inv_cdf(outcome.levels[index]) for index in (0, -1))
    spread = (outcome.quantiles[..., -1] - outcome.quantiles[..., 0]) / (high - low)
    return np.square(np.where(np.isnan(outcome.actual), 0, spread).sum(1)).sum()
