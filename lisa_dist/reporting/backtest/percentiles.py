"""Whether the percentiles hold, near and far, for the large items and for the others."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from lisa_dist.lake.schemas import quantile_column
from lisa_dist.reporting.words import Steps, joined
from lisa_dist.scoring.metrics import judged_steps, stretches

JUDGED = (0.1, 0.9, 0.95, 0.99)
TOLERANCE, STANDARD_ERRORS = 0.3, 2  # of the share that should lie beyond a percentile; what chance may explain
ITEMS = {"large": "large items", "other": "the other items", "all": "all items"}


@dataclass(frozen=True)
class Line:
    """Some items in a stretch of steps."""

    steps: str
    items: str  # of ITEMS
    count: int  # the most in any step, each of which counts as one draw
    beyond: pd.Series  # by level: the share of actuals below a low percentile, or above a high one
    reaching: pd.Series  # the same with those that equal it

    def faults(self) -> Iterator[tuple[float, str, bool]]:
        """Each level that does not hold, how, and whether that is more than chance."""
        for level, beyond in zip(self.beyond.index, self.beyond, strict=True):
            tail = _tail(level)
            passed, spared = beyond - tail, tail - self.reaching[level]
            if (miss := max(passed, spared)) > TOLERANCE * tail:
                sure = miss > STANDARD_ERRORS * np.sqrt(tail * (1 - tail) / self.count)
                if sure or passed > 0:  # a percentile that is seldom passed is news only if it surely is
                    yield level, "too low" if (passed > 0) == (level > 0.5) else "too high", bool(sure)

    @property
    def verdict(self) -> str:
        alike = dict[tuple[str, bool], list[str]]()
        for level, fault, sure in self.faults():
            alike.setdefault((fault, sure), []).append(quantile_column(level))
        ordered = sorted(alike, key=lambda key: not key[1])
        return "; ".join(f"{joined(alike[key])} {key[0]}" + ", perhaps by chance" * (not key[1]) for key in ordered)


@dataclass(frozen=True)
class Percentiles:
    lines: list[Line]
    time: Steps

    @classmethod
    def of(cls, metrics: pd.DataFrame, model: str, time: Steps) -> Self | None:
        """None for a point forecast, and for a backtest from before there were such metrics."""
        rows = judged_steps(metrics, model)
        held = sorted(set(rows.loc[rows["metric"] == "step_share_below", "level"]) - {0.5})
        if not (levels := [level for level in held if level in JUDGED] or held):
            return None
        return cls([line for name, own in stretches(rows).items() for line in _lines(name, own, levels)], time)

    @property
    def headings(self) -> list[str]:
        levels = self.lines[0].beyond.index
        return [f"{_side(level).title()} {quantile_column(level)} (aim {100 * _tail(level):g}%)" for level in levels]

    @property
    def verdict(self) -> str:
        """Of the farthest stretch, by the percentile nearest to p90."""
        far = [line for line in self.lines if line.steps == self.lines[-1].steps]
        level = min(far[0].beyond.index, key=lambda level: abs(level - 0.9))
        first, _, last = far[0].steps.rpartition("-")
        ahead = f"{first} to " * bool(first) + self.time.count(int(last))
        findings = ["The far percentiles hold."]
        if any(line.verdict for line in far):
            outcomes = {line.items: f"miss: {line.verdict}" if line.verdict else "hold" for line in far}
            findings = [f"For {ITEMS[items]}, the far percentiles {outcome}." for items, outcome in outcomes.items()]
        aim = f"{100 * _tail(level):g}% of the actuals should lie {_side(level)} {quantile_column(level)}"
        shares = joined([f"{line.beyond[level]:.0%} for {ITEMS[line.items]}" for line in far])
        return " ".join([*findings, f"Looking {ahead} ahead, {aim}. The share was {shares}."])


def _lines(name: str, rows: pd.DataFrame, levels: list[float]) -> Iterator[Line]:
    def counts(prefix: str) -> pd.DataFrame:
        """By origin and step: the cells, and how many were below, and at or below, each level."""
        cells = rows[rows["metric"] == f"{prefix}_cells"].set_index(["origin", "step"])["value"]
        parts = {"cells": cells.to_frame(0.0)}
        for side in ("below", "at_or_below"):
            shares = rows[rows["metric"] == f"{prefix}_share_{side}"]
            shares = shares.pivot(index=["origin", "step"], columns="level", values="value").reindex(columns=levels)
            parts[side] = shares.mul(cells, axis=0)
        return pd.concat(parts, axis=1).fillna(0)

    kinds = {"all": counts("step")}
    if (rows["metric"] == "large_cells").any():
        large = counts("large").reindex(kinds["all"].index, fill_value=0)
        if (other := kinds["all"] - large)["cells"].to_numpy().any() and large["cells"].to_numpy().any():
            kinds = {"large": large, "other": other}
    for items, table in kinds.items():
        shares, low = table.sum() / table["cells"].to_numpy().sum(), np.array(levels) < 0.5
        below, at_or_below = shares["below"], shares["at_or_below"]
        beyond, reaching = below.where(low, 1 - at_or_below), at_or_below.where(low, 1 - below)
        yield Line(name, items, int(table["cells"].to_numpy().max()), beyond.clip(0, 1), reaching)


def _tail(level: float) -> float:
    return round(min(level, 1 - level), 6)


def _side(level: float) -> str:
    return "below" if level < 0.5 else "above"
