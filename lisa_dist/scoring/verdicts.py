"""The sums of `value_added` as the tables that people read."""

import pandas as pd

from lisa_dist.periods import Calendar
from lisa_dist.scoring import evidence

HANDS = ["by", "name", "rows", "periods", "cells", "loss_without", "loss_with", "value_added", "verdict"]
INCUMBENT = ["period", "cells", "plan_age_days", "plan_error", "our_error", "value_added", "verdict"]


def hands(sums: pd.DataFrame) -> pd.DataFrame:
    """In total, then the open orders and the adjustments, then the authors and the reasons by the loss at stake."""
    rows = []
    for by in ("total", "open orders", "adjustments", "author", "reason"):
        groups = sums[sums["by"] == by].groupby("name")
        for name in groups["before"].sum().sort_values(ascending=False, kind="stable").index:
            own = groups.get_group(name)
            parts = _by_decision(sums[sums["by"].isin(["open orders", "adjustments"])] if by == "total" else own)
            decisions = parts.loc[parts["row"] != "", "cluster"].nunique() or None
            counts = [decisions, own["period"].nunique()]
            rows.append([by, name or None, *counts, *_figures(own), _verdict(parts, "helped", "hurt")])
    return pd.DataFrame(rows, columns=HANDS, dtype=object)


def against_incumbent(sums: pd.DataFrame, calendar: Calendar) -> pd.DataFrame:
    """By period, and then over all. One period alone is one draw of luck, and gets no verdict."""
    sums = sums[sums["by"] == "incumbent"]

    def figures(own: pd.DataFrame) -> list[float | None]:
        (cells, *rest), dated = _figures(own), own.loc[own["name"] == "dated", "cells"].sum()
        return [cells, round(own["age"].sum() / dated) if dated else None, *rest]

    rows = [[calendar.label(period), *figures(own), None] for period, own in sums.groupby("period")]
    if rows:
        rows.append(["all", *figures(sums), _verdict(sums, "better", "worse")])
    return pd.DataFrame(rows, columns=INCUMBENT, dtype=object)


def _figures(sums: pd.DataFrame) -> list[float | None]:
    cells, demand, before, after = (float(sums[name].sum()) for name in ("cells", "demand", "before", "after"))
    losses = [loss / demand if demand else None for loss in (before, after)]
    return [int(cells), *losses, 1 - after / before if before else None]


def _verdict(sums: pd.DataFrame, good: str, bad: str) -> str:
    gain = sums["before"] - sums["after"]
    return evidence.verdict(sums.assign(gain=gain.where(gain.abs() > 1e-9 * sums["before"], 0)), good, bad)


def _by_decision(sums: pd.DataFrame) -> pd.DataFrame:
    """An edited row gets a new id. So rows for the same labels are one cluster if their periods overlap."""
    spans = sums.groupby(["cluster", "row"])["period"].agg(["min", "max"]).sort_values(["cluster", "min"])
    reached = spans["max"].groupby("cluster").cummax().groupby("cluster").shift()
    decision = (~(spans["min"] <= reached)).cumsum().rename("decision")
    return sums.join(decision, on=["cluster", "row"]).assign(cluster=lambda own: own["decision"])
