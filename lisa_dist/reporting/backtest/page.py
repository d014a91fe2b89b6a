"""A backtest as one self-contained HTML page for a planner."""

import math

import pandas as pd

from lisa_dist.reporting import templating
from lisa_dist.reporting.backtest import charts
from lisa_dist.reporting.backtest.percentiles import Percentiles
from lisa_dist.reporting.backtest.saving import Saving
from lisa_dist.reporting.backtest.summary import Summary
from lisa_dist.reporting.findings import describe_panel
from lisa_dist.reporting.packing import packed
from lisa_dist.reporting.words import Steps
from lisa_dist.scoring.metrics import UNBOOKED, by_stretch, fair, over_origins, preferred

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
}
MODELS = {
    "auto": "the default model: a pretrained network, fine-tuned on this data",
    "empirical": "the percentiles of each item's own recent sales",
    "naive": "the last period's sales, repeated",
    "seasonal_naive": "the sales of one season before, repeated",
    "incumbent": "the planning system's own forecast",
}


def render(summary: Summary, metrics: pd.DataFrame, replays: pd.DataFrame | None = None) -> str:
    metrics, time = fair(metrics), Steps(summary.manifest.calendar, 0)
    overall, units = over_origins(metrics, summary.kpi), sorted(metrics["business_unit"].dropna().unique())
    figures = charts.figures(summary, metrics, replays)
    return templating.page(
        "backtest.html",
        ["backtest"],
        summary=summary,
        time=time,
        verdict=verdict(overall, summary.model),
        columns=_columns(overall),
        models=MODELS,
        overall=overall,
        units={unit: over_origins(metrics, summary.kpi, unit) for unit in units},
        stretches=by_stretch(metrics, summary.model),
        percentiles=Percentiles.of(metrics, summary.model, time),
        saving=None if replays is None else Saving.of(replays, summary),
        figures=figures,
        content=packed(figures),
        findings=describe_panel(summary.manifest),
        written=lambda value, form: form.format(value) if math.isfinite(value) else "n/a",
    )


def _columns(overall: pd.DataFrame) -> dict[str, tuple[str, str, str]]:
    names = {name: preferred(overall, name) for name in COLUMNS}
    return {
        names[name]: (title, form, text.replace(name, names[name], 1)) for name, (title, form, text) in COLUMNS.items()
    }


def verdict(overall: pd.DataFrame, model: str) -> str:
    """Against the best of the rivals, and the incumbent. It goes by the median's error, which all of them have."""
    scores = overall[preferred(overall, "wrmsse")]
    errors, clauses = scores[scores > 0], []
    others = errors.drop([model, model + UNBOOKED, "incumbent"], errors="ignore")
    rivals = {others.idxmin(): f"its best rival ({others.idxmin()})"} if len(others) else {}
    for rival, name in (rivals | {"incumbent": "the incumbent"}).items():
        if rival in errors.index:
            gain = 1 - scores[model] / errors[rival]
            outcome = f"beats {name}, with {gain:.0%} less" if gain > 0 else f"loses to {name}, with {-gain:.0%} more"
            clauses.append(f"is level with {name}" if abs(gain) < 0.005 else f"{outcome} error")
    if not clauses:
        return "There is no rival forecast that the model can be compared with."
    return f"The model {', and '.join(clauses)}."
