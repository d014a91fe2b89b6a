"""A backtest as one self-contained HTML page for a planner."""

import math
from collections.abc import Mapping

import pandas as pd

from lisa_dist.ordering import worth
from lisa_dist.reporting.charts import Chart, round_ticks, short
from lisa_dist.reporting.findings import describe_panel
from lisa_dist.reporting.summary import Summary
from lisa_dist.reporting.templating import environment
from lisa_dist.reporting.words import amount
from lisa_dist.scoring.examples import Example, top
from lisa_dist.scoring.metrics import POINT_FORECASTS, by_stretch, coverage, fair, over_origins, select

# By KPI: its heading, its format, and what it means.
COLUMNS = {
    "wrmsse": (
        "Scaled error",
        "{:.3f}",
        "wrmsse: the median's error, scaled per item and weighted by value. Lower is better.",
    ),
    "fca": ("Accuracy", "{:.1f}%", "fca: 100% less the value-weighted error at the planning lag. Higher is better."),
    "fcb": ("Bias per item", "{:+.1f}%", "fcb: the same error with its sign. Positive means too high."),
    "owe": (
        "Against naive",
        "{:.3f}",
        "owe: error and inaccuracy relative to repeating the last value. Below 1 beats it.",
    ),
    "wspl_m5": (
        "Percentile loss",
        "{:.3f}",
        "wspl_m5: the error of all percentiles, scaled and weighted. Lower is better. A point forecast has none.",
    ),
    "coverage_miss": (
        "Coverage miss",
        "{:.1%}",
        "The widest gap between what a percentile claims to cover and what it did.",
    ),
}
# By policy of a replay: its name and its colour. The model's has its own name, and colour 0.
POLICIES = {
    "incumbent": ("incumbent + safety stock", 1),
    "cover": ("periods of cover", 2),
    "safety_stock": ("average + safety stock", 3),
}
RIVALS = {"naive": "the naive forecast", "incumbent": "the incumbent"}


def render(summary: Summary, metrics: pd.DataFrame, replays: pd.DataFrame | None = None) -> str:
    templates = environment()
    templates.filters["amount"] = amount
    templates.filters["kpi"] = lambda value, name: COLUMNS[name][1].format(value) if math.isfinite(value) else "n/a"
    templates.filters["share"] = lambda value, sign="": f"{value:{sign}.1%}" if math.isfinite(value) else "n/a"
    metrics = fair(metrics)
    overall, model = over_origins(metrics, summary.kpi), summary.model
    units = sorted(metrics["business_unit"].dropna().unique())
    shown = [name for name in dict.fromkeys([model, "incumbent", "empirical", "naive"]) if name in overall.index]
    compared = {name: colour for colour, name in enumerate(shown)}
    ranged = {name: index for name, index in compared.items() if name not in POINT_FORECASTS}
    # The incumbent is not judged from the origin that serves the far steps, and lines must share their periods.
    by_step = select(metrics)
    by_step = by_step[
        by_step["origin"].isin(map(summary.manifest.calendar.label, summary.origins))
        | (by_step["step"] > summary.horizon)
    ]
    return templates.get_template("report.html").render(
        summary=summary,
        label=summary.manifest.calendar.label,
        verdict=verdict(overall, model),
        columns=COLUMNS,
        overall=overall,
        units={unit: over_origins(metrics, summary.kpi, unit) for unit in units},
        compared=compared,
        error=_by_step(by_step, "step_wape", compared),
        loss=_by_step(by_step, "step_wql", ranged),
        bias=_by_step(by_step, "step_bias", compared),
        covered=_by_step(by_step, "step_coverage_80", ranged, guide=0.8),
        width=_by_step(by_step, "step_width_80", ranged),
        stretches=by_stretch(metrics, model),
        calibration=_calibration(coverage(select(metrics), model, summary.kpi.levels)) if model in ranged else None,
        fans={
            by: [(example, _fan(example, summary)) for example in top(summary.examples, by)] for by in ("value", "miss")
        },
        curves=_curves(summary),
        worth=None if replays is None else worth.as_asked(replays),
        policies=POLICIES,
        trade_off=None if replays is None else _trade_off(replays),
        findings=describe_panel(summary.manifest),
    )


def verdict(overall: pd.DataFrame, model: str) -> str:
    """By the median's error, since the rivals are point forecasts."""
    clauses = []
    for rival, name in RIVALS.items():
        if rival != model and rival in overall.index and overall.loc[rival, "wrmsse"] > 0:
            gain = 1 - overall.loc[model, "wrmsse"] / overall.loc[rival, "wrmsse"]
            outcome = f"beats {name}, with {gain:.0%} less" if gain > 0 else f"loses to {name}, with {-gain:.0%} more"
            clauses.append(f"is level with {name}" if abs(gain) < 0.005 else f"{outcome} error")
    return (
        f"The model {', and '.join(clauses)}."
        if clauses
        else "There is no rival forecast that the model can be compared with."
    )


def _by_step(metrics: pd.DataFrame, metric: str, models: Mapping[str, int], guide: float = 0) -> Chart | None:
    """`models` gives each one's colour. None if the backtest was made before there was such a metric."""
    if (rows := metrics[metrics["metric"] == metric]).empty:
        return None
    table = rows.groupby(["step", "model"])["value"].mean().unstack()[list(models)]
    steps = table.index.tolist()
    ticks = {step: str(int(step)) for step in steps[:: math.ceil(len(steps) / 9)]}
    chart = Chart.spanning((0.8, steps[-1] + 0.2), ticks, [guide, *table.to_numpy().ravel()], percent=True)
    if guide:
        chart.line("guide", chart.x_range, [guide, guide])
    for model, index in reversed(list(models.items())):
        chart.line(f"s{index}", steps, table[model].tolist())
        chart.dots(f"s{index}", steps, table[model].tolist())
    return chart


def _trade_off(replays: pd.DataFrame) -> Chart:
    asked, curves = worth.as_asked(replays), worth.curves(replays)
    both = pd.concat([asked, curves])
    stocks = round_ticks(0, both["mean_stock"].max())
    chart = Chart.spanning((0, stocks[-1]), {at: short(at) for at in stocks}, both["fill_rate"].tolist(), percent=True)
    for policy in reversed(asked.index):
        style, own = f"s{POLICIES.get(policy, ('', 0))[1]}", curves.loc[policy].sort_index()
        chart.line(style, own["mean_stock"].tolist(), own["fill_rate"].tolist())
        chart.dots(style, [asked.loc[policy, "mean_stock"]], [asked.loc[policy, "fill_rate"]])
    return chart


def _calibration(shares: pd.DataFrame) -> Chart:
    levels = shares.index.tolist()
    chart = Chart.spanning(
        (0, 1), {tick: f"p{100 * tick:.0f}" for tick in (0.1, 0.3, 0.5, 0.7, 0.9)}, [0, 1], percent=True
    )
    chart.line("guide", [0, 1], [0, 1])
    chart.band("outer", levels, shares["share_below"].tolist(), shares["share_at_or_below"].tolist())
    for name in ("share_below", "share_at_or_below"):
        chart.dots("s0", levels, shares[name].tolist())
    return chart


def _fan(example: Example, summary: Summary) -> Chart:
    past, ahead = range(1 - len(example.history), 1), range(1, len(example.actual) + 1)
    calendar = summary.manifest.calendar
    width = 7 if calendar.freq in ("month", "quarter") else 10
    ticks = {
        float(at): calendar.label(summary.origins[-1] + at)[:width]
        for at in (past[len(past) // 10], past[len(past) // 2], 0)
    }
    p5, p25, p50, p75, p95 = example.fan
    chart = Chart.spanning((past[0], ahead[-1]), ticks, [0, *example.history, *example.actual, *p95])
    chart.band("outer", ahead, p5, p95)
    chart.band("inner", ahead, p25, p75)
    chart.line("s0", ahead, p50)
    chart.line("actual", past, example.history)
    chart.dots("actual", ahead, example.actual)
    return chart


def _curves(summary: Summary) -> dict[str, Chart]:
    """One chart per network, with its phases end to end."""
    phases: dict[str, list[list[tuple[int, float]]]] = {}
    for fit, curve in summary.curves.items():
        phases.setdefault(fit.rpartition(",")[0], []).append(curve)
    charts = {}
    for name, curves in phases.items():
        steps, offset = sum(curve[-1][0] for curve in curves), 0
        ticks = {tick: short(tick) for tick in round_ticks(0, steps) if tick <= steps}
        charts[name] = Chart.spanning((0, steps), ticks, [loss for curve in curves for _, loss in curve])
        for index, curve in enumerate(curves):
            charts[name].line(f"s{index}", [offset + step for step, _ in curve], [loss for _, loss in curve])
            offset += curve[-1][0]
    return charts
