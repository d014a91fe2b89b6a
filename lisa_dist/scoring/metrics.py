"""The `metrics` table: made from sums, and averaged over origins."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from lisa_dist import kpis
from lisa_dist.config.schema import Kpi
from lisa_dist.lake.schemas import METRICS
from lisa_dist.periods import Calendar

HEADLINE = ["wspl_m5", "wspl", "wrmsse", "fca", "fcb", "owe", "wql", "coverage_miss", "revision"]
POINT_FORECASTS = ["naive", "seasonal_naive", "incumbent"]
UNBOOKED = " without open orders"  # after the name of a model
OF_PERCENTILES = "wspl|wql|crps|coverage|share_|quantile_loss|tau_risk|step_loss|step_width"  # parts of metrics' names


def metric_rows(
    sums: Mapping[tuple[str, int, str | None], kpis.Sums], levels: Sequence[float], settings: Kpi, calendar: Calendar
) -> pd.DataFrame:
    """From sums by model, origin and business unit: a row for each KPI of each unit, and of all units together."""
    scopes = {scope: part for scope, part in sums.items() if scope[2] is not None}
    for model, origin in dict.fromkeys(scope[:2] for scope in sums):
        scopes[model, origin, None] = kpis.merge(part for scope, part in sums.items() if scope[:2] == (model, origin))
    rows = [
        (model, calendar.label(origin), unit, *row)
        for (model, origin, unit), part in scopes.items()
        for row in _rows(part, levels, settings, unit is None)
    ]
    frame = pd.DataFrame(rows, columns=METRICS.names).astype({"value": float, "step": "Int32", "level": float})
    frame["value"] = frame["value"].where(np.isfinite(frame["value"]))
    return frame.sort_values(["model", "origin", "business_unit"], kind="stable", ignore_index=True)


def fair(metrics: pd.DataFrame) -> pd.DataFrame:
    """What may be shown. A point forecast claims no percentiles, and loses by any score of them."""
    return metrics[~(metrics["model"].isin(POINT_FORECASTS) & metrics["metric"].str.contains(OF_PERCENTILES))]


def _rows(
    sums: kpis.Sums, levels: Sequence[float], settings: Kpi, all_units: bool
) -> Iterator[tuple[str, float, int | None, float | None]]:
    for name, values in kpis.by_step(sums, levels, settings).items():
        yield from ((name, value, step, None) for step, value in enumerate(values, 1))
    if all_units:
        for name, values in (kpis.by_step_and_level(sums, levels, settings) | kpis.of_large_items(sums)).items():
            for (step, *at), value in np.ndenumerate(values):
                yield name, value, step + 1, settings.levels[at[0]] if at else None
    if "series" not in sums:  # an origin for the far steps alone
        return
    median_error = 2 * sums["pinball"][:, list(levels).index(0.5)]
    for step, (error, volume) in enumerate(zip(median_error, sums["volume"], strict=True), 1):
        yield "step_wape", error / (volume or np.nan), step, None
    for name, value in kpis.finish(sums, levels, settings).items():
        yield name, value, None, None
    if "revised" in sums:
        yield "revision", kpis.revision(sums)[0], None, None
    if "missing" in sums:
        yield "series_without_forecast", float(sums["missing"]), None, None
    for name, values in kpis.by_level(sums).items():
        yield from ((name, value, None, level) for level, value in zip(levels, values, strict=True))


def select(metrics: pd.DataFrame, unit: str | None = None) -> pd.DataFrame:
    return metrics[metrics["business_unit"].isna() if unit is None else metrics["business_unit"] == unit]


def coverage(metrics: pd.DataFrame, model: str, levels: Sequence[float]) -> pd.DataFrame:
    """By level, for one unit's rows: the shares of actuals below and at or below, pooled over origins; and the miss."""
    rows = metrics[metrics["model"] == model]
    cells = rows[rows["metric"] == "cells"].set_index("origin")["value"]
    shares = (
        pd.DataFrame(
            {
                name: rows[rows["metric"] == name]
                .pivot(index="level", columns="origin", values="value")
                .mul(cells)
                .sum(axis=1)
                for name in ("share_below", "share_at_or_below")
            }
        ).loc[list(levels)]
        / cells.sum()
    )
    return shares.assign(miss=kpis.coverage_miss(shares["share_below"], shares["share_at_or_below"], levels))


def judged_steps(metrics: pd.DataFrame, model: str) -> pd.DataFrame:
    """One model's rows by step for all units, where there were actuals, with their number as `cells`."""
    rows = select(metrics)
    rows = rows[(rows["model"] == model) & rows["step"].notna()]
    cells = rows[(rows["metric"] == "step_cells") & (rows["value"] > 0)]
    return rows.merge(cells[["origin", "step", "value"]].rename(columns={"value": "cells"}))


def stretches(rows: pd.DataFrame, parts: int = 3) -> dict[str, pd.DataFrame]:
    """The rows in near-equal stretches of their steps, by names such as `7-12`."""
    steps = np.unique(rows["step"].to_numpy(int))
    split = np.array_split(steps, min(parts, len(steps))) if len(steps) else []
    return {"-".join(map(str, dict.fromkeys(own[[0, -1]]))): rows[rows["step"].isin(own)] for own in split}


def by_stretch(metrics: pd.DataFrame, model: str, parts: int = 3) -> pd.DataFrame:
    """One model's figures for all units, over stretches of the steps. Each pools its steps and origins."""
    if (rows := judged_steps(metrics, model)).empty:  # a backtest from before there were such metrics
        return pd.DataFrame()
    table = {}

    def of_cells(part: pd.DataFrame, by: list[str]) -> pd.Series:
        sums = part.assign(value=part["value"] * part["cells"]).groupby(by)[["value", "cells"]].sum()
        return sums["value"] / sums["cells"]

    for name, part in stretches(rows, parts).items():
        sums = part.groupby("metric")["value"].sum()
        of_demand = sums / (sums["step_volume"] or np.nan)
        table[name] = {"origins": part["origin"].nunique(), "bias": of_demand["step_error"]}
        if model in POINT_FORECASTS:
            continue
        below = (shares := of_cells(part, ["metric", "level"]))["step_share_below"]
        table[name] |= {
            "wql": of_demand["step_loss"],
            "coverage_80": of_cells(part, ["metric"])["step_coverage_80"],
            "width_80": of_demand["step_width"],
            "coverage_miss": kpis.coverage_miss(below, shares["step_share_at_or_below"], below.index.to_numpy()).max(),
        }
    columns = ["origins", "wql", "bias", "coverage_80", "width_80", "coverage_miss"]
    return pd.DataFrame.from_dict(table, orient="index").reindex(columns=columns)


def over_origins(metrics: pd.DataFrame, settings: Kpi, unit: str | None = None) -> pd.DataFrame:
    """Models by KPIs. Each is the mean over origins, except coverage, which pools their cells.

    In the order of the median's error, which point forecasts have too.
    """
    rows = select(fair(metrics), unit)
    plain = rows[rows["step"].isna() & rows["level"].isna()]
    table = plain.groupby(["model", "metric"])["value"].mean().unstack()
    table = table.reindex(columns=table.columns.union(HEADLINE))
    for model in table.index.difference(POINT_FORECASTS):
        table.loc[model, "coverage_miss"] = coverage(rows, model, settings.levels)["miss"].max()
    return table.sort_values(preferred(table, "wrmsse"))


def preferred(table: pd.DataFrame, name: str) -> str:
    """Of `over_origins`: a KPI's twin over the known cells, if some actuals are unknown and the backtest has it."""
    return name + kpis.KNOWN if name + kpis.KNOWN in table and table["series_with_unknown_actuals"].any() else name
