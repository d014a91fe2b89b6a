"""The figures of the backtest's page, as `scripts/chart.js` takes them."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from lisa_dist.ordering import worth
from lisa_dist.reporting.backtest.saving import RULES, stock_column, stock_measure
from lisa_dist.reporting.backtest.summary import Summary
from lisa_dist.reporting.words import Steps
from lisa_dist.scoring.examples import Example, top
from lisa_dist.scoring.metrics import POINT_FORECASTS, coverage, select

Figure = dict[str, Any]
COLOURS = ["blue", "orange", "grey", "purple"]
# By metric: a title, a note, and the level to aim at.
BY_STEP = {
    "step_wape": ("Error by step ahead", "Of the median or the point forecast, as a share of demand", None),
    "step_wql": ("Percentile loss by step", "Over the deciles, as a share of demand", None),
    "step_bias": ("Bias of the sum, by step", "Of the mean forecast; positive is too high", 0),
    "step_width_80": ("Width of the band, by step", "From p10 to p90, as a share of demand", None),
}


def figures(summary: Summary, metrics: pd.DataFrame, replays: pd.DataFrame | None) -> dict[str, list[Figure]]:
    """By the section that they stand in."""
    return {
        "saving": [] if replays is None else [_trade_off(replays, summary)],
        "percentiles": [] if summary.model in POINT_FORECASTS else [*_calibration(summary, select(metrics))],
        "steps": [*_by_step(summary, select(metrics))],
        **{by: [_fan(example, summary) for example in top(summary.examples, by)] for by in ("value", "miss")},
        "training": [*_curves(summary.curves)],
    }


def _lines(table: pd.DataFrame, aim: float | np.ndarray | None = None, **more: Any) -> list[Figure]:
    lines = [
        {"name": name, "values": own.to_numpy(float), "colour": colour, "points": len(table) < 40} | more
        for (name, own), colour in zip(table.items(), COLOURS, strict=False)
    ]
    guide = {
        "name": "aim",
        "values": np.zeros(len(table)) + (0 if aim is None else aim),
        "colour": "soft",
        "dashed": True,
    }
    return lines + [guide] * (aim is not None)


def _by_step(summary: Summary, rows: pd.DataFrame) -> Iterator[Figure]:
    # The incumbent is not judged from the origin that serves the far steps, and lines must share their periods.
    origins = map(summary.manifest.calendar.label, summary.origins)
    rows = rows[rows["origin"].isin(origins) | (rows["step"] > summary.horizon)]
    models = [
        name for name in dict.fromkeys([summary.model, "incumbent", "empirical", "naive"]) if name in {*rows["model"]}
    ]
    for metric, (title, note, aim) in BY_STEP.items():
        if len(own := rows[rows["metric"] == metric]):
            table = own.groupby(["step", "model"])["value"].mean().unstack().reindex(columns=models)
            series = [line for line in _lines(table, aim) if np.isfinite(line["values"]).any()]
            yield {
                "title": title,
                "note": note,
                "labels": [f"{step:.0f}" for step in table.index],
                "x": "step",
                "series": series,
                "percent": True,
            }


def _trade_off(replays: pd.DataFrame, summary: Summary) -> Figure:
    points = worth.all_points(replays).reset_index()
    table = points.pivot_table("fill_rate", stock_column(summary), "policy").reindex(columns=points["policy"].unique())
    return {
        "title": "Service against stock",
        "note": f"Fill rate, by the mean stock {stock_measure(summary)}. Each dot is a replay",
        "x": "stock",
        "numbers": table.index.to_numpy(float),
        "series": _lines(table.rename(columns=RULES), sparse=True),
        "percent": True,
        "floating": True,
    }


def _calibration(summary: Summary, rows: pd.DataFrame) -> Iterator[Figure]:
    shares = coverage(rows, summary.model, summary.kpi.levels)
    levels, sides = shares.index.to_numpy(float), {"share_below": "below", "share_at_or_below": "at or below"}
    yield {
        "title": "Actuals below each percentile",
        "note": "Of all items. Where actuals often equal a percentile, the aim should lie between the two lines",
        "x": "percentile",
        "numbers": (100 * levels).round(4),
        "series": _lines(shares[[*sides]].rename(columns=sides), levels),
        "percent": True,
    }
    level = min(summary.kpi.levels, key=lambda level: abs(level - 0.9))
    rows, names = (
        rows[(rows["model"] == summary.model) & (rows["level"] == level)],
        {"large": "large items", "step": "all items"},
    )
    names = {f"{prefix}_share_at_or_below": name for prefix, name in names.items()}
    if len(own := rows[rows["metric"].isin(names)]):
        table = 1 - own.pivot_table("value", "step", "metric").rename(columns=names)
        title, labels = f"Actuals above p{100 * level:g}, by step", [f"{step:.0f}" for step in table.index]
        yield {
            "title": title,
            "note": "The mean of the origins",
            "x": "step",
            "labels": labels,
            "series": _lines(table, 1 - level),
            "percent": True,
        }


def _fan(example: Example, summary: Summary) -> Figure:
    time, past = Steps(summary.manifest.calendar, summary.origins[-1]), len(example.history)
    p5, p25, p50, p75, p95 = ([None] * past + own for own in example.fan)
    return {
        "title": example.keys[0],
        "note": " · ".join(example.keys[1:]),
        "labels": [time.label(step) for step in range(1 - past, len(example.actual) + 1)],
        "divider": past,
        "series": [
            {"name": "demand", "values": example.history + example.actual, "colour": "ink"},
            {"name": "p50", "values": p50, "colour": "blue"},
        ],
        "bands": [{"name": "p5 to p95", "low": p5, "high": p95}, {"name": "p25 to p75", "low": p25, "high": p75}],
    }


def _curves(curves: Mapping[str, list[tuple[int, float]]]) -> Iterator[Figure]:
    """One for each network, with its phases end to end."""
    phases: dict[str, list[pd.Series]] = {}
    for fit, curve in curves.items():
        own = phases.setdefault(fit.rpartition(",")[0], [])
        begun = own[-1].index[-1] if own else 0
        own.append(pd.Series({begun + step: loss for step, loss in curve}))
    for name, own in phases.items():
        table = pd.DataFrame(dict(zip(["without the latest periods", "refit on all data"], own, strict=False)))
        yield {
            "title": name,
            "note": "",
            "x": "update",
            "numbers": table.index.to_numpy(),
            "series": _lines(table),
            "floating": True,
        }
