"""An explanation as a planner reads it in a terminal."""

from collections.abc import Iterator

import pandas as pd

from lisa_dist.console import Console
from lisa_dist.explaining.breakdown import titles
from lisa_dist.explaining.explanation import Explanation
from lisa_dist.explaining.forecast import FACTORS
from lisa_dist.reporting.sentences import Summary, adjustment_sentences
from lisa_dist.reporting.words import MOST_LISTED, Steps

SMALLEST = 0.005  # the factor that is shown, less one


def show(console: Console, explanation: Explanation, item: int, name: str, summary: Summary) -> None:
    published = explanation.published
    forecast, changes, order = (
        rows[rows["item"] == item] for rows in (explanation.forecast, explanation.changes, explanation.order)
    )
    steps, means = Steps(published.calendar, published.period), forecast.groupby("step")["units"].sum()
    digits = _digits(means.max())
    console.heading(f"{name}: the mean forecast from {steps.label(0)}")
    for line in summary["forecast"]:
        console.line(line)
    _table(console, _by_step(forecast, digits), steps, ("forecast", means.map(f"{{:,.{digits}f}}".format)))
    for line in _details(forecast, steps):
        console.line(line)

    if explanation.last_origin is None:
        console.line("There is no earlier vintage to compare it with.")
    elif changes.empty:
        console.line(f"The vintage {explanation.last_origin} has no forecast of it for these periods.")
    else:
        console.heading(f"What has changed since the vintage {explanation.last_origin}, in units")
        for line in summary["changes"]:
            console.line(line)
        _changes(console, changes, steps, digits)
    if len(order):
        keys = published.data.keys
        shelf = " · ".join(explanation.items[item, keys.index(key)] for key in explanation.stock_keys) or "all items"
        _order(console, order, "" if explanation.stock_keys == keys else f" for the shared stock of {shelf}")
        for line in summary["order"]:
            console.line(line)


def _digits(largest: float) -> int:
    return 0 if largest >= 1000 else 1 if largest >= 10 else 2


def _signed(units: float, digits: int) -> str:
    return f"{units:+,.{digits}f}" if round(units, digits) else ""


def _by_step(rows: pd.DataFrame, digits: int) -> dict[str, pd.Series]:
    """The first in units, factors in percent, and the rest as units added."""
    columns = dict[str, pd.Series]()
    for title, own in rows.groupby(titles(rows), sort=False):
        units, component = own.groupby("step")["units"].sum(), own["component"].iloc[0]
        if not columns:
            columns[str(title)] = units.map(f"{{:,.{digits}f}}".format)
        elif component in FACTORS:
            change = own.set_index("step")["factor"] - 1
            columns[str(title)] = change.map(lambda own: f"{own:+.0%}" if abs(own) > SMALLEST else "")
        else:
            columns[str(title)] = units.map(lambda own: _signed(own, digits))
    remainder = columns.pop("remainder").replace("", "0")
    return columns | {"remainder": remainder}


def _table(console: Console, columns: dict[str, pd.Series], steps: Steps, last: tuple[str, pd.Series]) -> None:
    """Without the columns that would be empty. Step 0 stands for all."""
    table = pd.DataFrame({title: own for title, own in columns.items() if (own != "").any()} | dict([last])).fillna("")
    cells = (own.str.rjust(max(len(str(title)), own.str.len().max())) for title, own in table.items())
    labels = [steps.label(step) if step else "all" for step in table.index]
    console.table([steps.noun, *table.columns], zip(labels, *cells, strict=True))


def _details(rows: pd.DataFrame, steps: Steps) -> Iterator[str]:
    """A line for each column that has anything to say."""
    rows, horizon = rows.assign(title=titles(rows)), rows["step"].nunique()
    said = (rows["detail"] != "") & ((rows["factor"] - 1).abs().fillna(1) > SMALLEST)
    for title, own in rows[said & ~rows["component"].isin(["adjustment", "model"])].groupby("title", sort=False):
        texts = [
            str(detail) + ("" if len(same) == horizon > 1 else f" ({steps.ranges(same['step'].tolist())})")
            for detail, same in own.groupby("detail", sort=False)
        ]
        more = f"; and {len(texts) - MOST_LISTED} more" * (len(texts) > MOST_LISTED)
        yield f"{title}: {'; '.join(texts[:MOST_LISTED])}{more}"


def _changes(console: Console, rows: pd.DataFrame, steps: Steps, digits: int) -> None:
    units = rows.pivot_table("units", "step", titles(rows), aggfunc="sum", fill_value=0, sort=False).sort_index()
    units.loc[0] = units.sum()
    plain = f"{{:,.{digits}f}}".format
    columns = {str(title): own.map(lambda units: _signed(units, digits)) for title, own in units.items()}
    columns["last vintage"] = units["last vintage"].map(plain)
    _table(console, columns, steps, ("forecast", units.sum(axis=1).map(plain)))
    for _, line in adjustment_sentences(rows[rows["units"].round(digits) != 0], steps):
        console.line(line)


def _order(console: Console, rows: pd.DataFrame, shelf: str) -> None:
    quantity, digits = round(rows["units"].sum(), 4) + 0, _digits(rows["units"].abs().max())
    console.heading(f"The order{shelf}: {quantity:,.10g}")
    cells = [_signed(units, digits) or "0" for units in rows["units"]]
    width = max(map(len, [*cells, "units"]))
    console.table(
        ["", "units".rjust(width), ""],
        zip(rows["component"], (own.rjust(width) for own in cells), rows["detail"], strict=True),
    )
