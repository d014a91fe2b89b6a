"""Whether the hands on the forecast helped, as `status` and the forecast page both show it."""

from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

MOST_NAMES, MOST_PERIODS = 12, 12
VERDICTS = (
    "A verdict needs a gain or a loss that holds across the rows or items, and over time. "
    '"too few" means under six rows, items or periods. About one line in twenty may get a verdict by chance, '
    "and more if demand ran above or below the forecasts throughout."
)


@dataclass(frozen=True)
class Section:
    title: str
    header: list[str]
    rows: list[list[str]]
    note: str


def sections(tables: Mapping[str, pd.DataFrame], priced: bool) -> list[Section]:
    """Those that have anything to show."""
    found, weighed = [], "a share of demand" + ", weighted by price" * priced
    if len(hands := tables["value_added"]):
        shown = hands.groupby("by").head(MOST_NAMES)
        rows = [
            [
                f"{row.by}: {row.name or '(none)'}" if row.by in ("author", "reason") else str(row.by),
                *map(_count, (row.rows, row.periods, row.cells)),
                *_judged(row.loss_without, row.loss_with, row.value_added, row.verdict),
            ]
            for row in shown.itertuples()
        ]
        header = ["", "rows", "periods", "cells", "loss without", "loss with", "value added", "verdict"]
        note = (
            f"The quantile loss, as {weighed}. A cell is one item in one period of one vintage. "
            "The total covers all cells, and each other line those that it changed."
        )
        more = f" lisa status --json has {len(hands) - len(shown):,} smaller lines too." * (len(shown) < len(hands))
        found.append(Section("Did they help?", header, rows, f"{note} {VERDICTS}{more}"))
    if len(plans := tables["incumbent"]):
        rows = [
            [
                str(row.period),
                *map(_count, (row.cells, row.plan_age_days)),
                *_judged(row.plan_error, row.our_error, row.value_added, row.verdict),
            ]
            for row in plans.tail(MOST_PERIODS + 1).itertuples()
        ]
        header = ["period", "cells", "plan's age, days", "plan's error", "our error", "value added", "we were"]
        note = (
            f"The absolute error of the plan and of the final median, as {weighed}, in the cells that have a plan. "
            "The age is at the start of the first period forecast; if it is nearly a whole cycle, see "
            "backtest.incumbent.offset."
        )
        found.append(Section("Against the incumbent", header, rows, note if found else f"{note} {VERDICTS}"))
    return found


def _count(value: object) -> str:
    return "-" if value is None else f"{value:,}"


def _judged(*figures: object) -> list[str]:
    formats = [".1%", ".1%", "+.1%", ""]
    return ["-" if value is None else format(value, spec) for value, spec in zip(figures, formats, strict=True)]
