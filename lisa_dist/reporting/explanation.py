"""An explanation as a planner reads it in a terminal."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from lisa_dist.console import Console
from lisa_dist.explaining.explanation import Explanation
from lisa_dist.explaining.forecast import FACTORS
from lisa_dist.reporting.words import period_label, period_name

SMALLEST, MOST_LISTED = 0.005, 6  # the factor that is shown, less one; the periods that are named


def show(console: Console, explanation: Explanation, item: int, name: str) -> None:
    published = explanation.published
    forecast, changes, order = (
        rows[rows["item"] == item] for rows in (explanation.forecast, explanation.changes, explanation.order)
    )
    labels = {step: period_label(published.calendar, published.period + step) for step in [0, *forecast["step"]]}
    period, means = period_name(published.calendar), forecast.groupby("step")["units"].sum()
    digits = _digits(means.max())
    console.heading(f"{name}: the mean forecast from {labels[0]}")
    _table(console, _by_step(forecast, digits), labels, period, ("forecast", means.map(f"{{:,.{digits}f}}".format)))
    for line in _details(forecast, labels):
        console.line(line)

    if explanation.last_origin is None:
        console.line("There is no earlier vintage to compare it with.")
    elif changes.empty:
        console.line(f"The vintage {explanation.last_origin} has no forecast of it for these periods.")
    else:
        console.heading(f"What has changed since the vintage {explanation.last_origin}, in units")
        _changes(console, changes, labels, period, digits)
    if len(order):
        keys = published.data.keys
        shelf = " · ".join(explanation.items[item, keys.index(key)] for key in explanation.stock_keys) or "all items"
        _order(
            console, order, "" if explanation.stock_keys == keys else f" for the shared stock of {shelf}", explanation
        )


def _digits(largest: float) -> int:
    return 0 if largest >= 1000 else 1 if largest >= 10 else 2


def _signed(units: float, digits: int) -> str:
    return f"{units:+,.{digits}f}" if round(units, digits) else ""


def _titles(rows: pd.DataFrame) -> pd.Series:
    """Adjustments share a column."""
    titles = rows["component"].mask(rows["component"] == "siblings", "siblings' " + rows["name"])
    own = rows["name"].mask(rows["name"].isin([*rows["component"], "forecast"]), "covariate " + rows["name"])
    return titles.mask(rows["component"] == "covariate", own)


def _by_step(rows: pd.DataFrame, digits: int) -> dict[str, pd.Series]:
    """The first in units, factors in percent, and the rest as units added."""
    columns = dict[str, pd.Series]()
    for title, own in rows.groupby(_titles(rows), sort=False):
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


def _table(
    console: Console, columns: dict[str, pd.Series], labels: dict[int, str], period: str, last: tuple[str, pd.Series]
) -> None:
    """Without the columns that would be empty."""
    table = pd.DataFrame({title: own for title, own in columns.items() if (own != "").any()} | dict([last])).fillna("")
    cells = (own.str.rjust(max(len(str(title)), own.str.len().max())) for title, own in table.items())
    console.table([period, *table.columns], zip(table.index.map(labels), *cells, strict=True))


def _details(rows: pd.DataFrame, labels: dict[int, str]) -> Iterator[str]:
    """A line for each adjustment, and one for each other column that has anything to say."""
    rows = rows.assign(title=_titles(rows))
    said = (rows["detail"] != "") & ((rows["factor"] - 1).abs().fillna(1) > SMALLEST)
    for title, own in rows[said & ~rows["component"].isin(["adjustment", "model"])].groupby("title", sort=False):
        texts = [f"{detail}{_when(same['step'], labels)}" for detail, same in own.groupby("detail", sort=False)]
        more = f"; and {len(texts) - MOST_LISTED} more" * (len(texts) > MOST_LISTED)
        yield f"{title}: {'; '.join(texts[:MOST_LISTED])}{more}"
    yield from _adjustments(rows, labels)


def _adjustments(rows: pd.DataFrame, labels: dict[int, str]) -> Iterator[str]:
    for _, own in rows[rows["component"] == "adjustment"].groupby("name", sort=False):
        detail, author, reason = own.iloc[0][["detail", "author", "reason"]]
        units = own["units"].sum()
        text = f"{detail}{_when(own['step'], labels)}, which makes {_signed(units, _digits(abs(units))) or 0} in all"
        yield "adjustment" + f" by {author}" * bool(author) + f": {text}." + f" Reason: {reason}" * bool(reason)


def _when(steps: Sequence[int] | pd.Series, labels: dict[int, str]) -> str:
    """Nothing for all periods."""
    if len(steps := np.asarray(steps)) == len(labels) - 1 > 1:
        return ""
    runs = np.split(steps, np.flatnonzero(np.diff(steps) > 1) + 1)
    texts = [labels[run[0]] + f" to {labels[run[-1]]}" * (len(run) > 1) for run in runs]
    return f" ({', '.join(texts[:MOST_LISTED])}{' and later' * (len(texts) > MOST_LISTED)})"


def _changes(console: Console, rows: pd.DataFrame, labels: dict[int, str], period: str, digits: int) -> None:
    units = rows.pivot_table("units", "step", _titles(rows), aggfunc="sum", fill_value=0, sort=False).sort_index()
    units.loc[-1] = units.sum()
    plain = f"{{:,.{digits}f}}".format
    columns = {str(title): own.map(lambda units: _signed(units, digits)) for title, own in units.items()}
    columns["last vintage"] = units["last vintage"].map(plain)
    _table(console, columns, labels | {-1: "all"}, period, ("forecast", units.sum(axis=1).map(plain)))
    moved = rows[rows["units"].round(digits) != 0]
    for line in _adjustments(moved, labels):
        console.line(line)


def _order(console: Console, rows: pd.DataFrame, shelf: str, explanation: Explanation) -> None:
    calendar, order, quantity = explanation.published.calendar, rows.iloc[0], round(rows["units"].sum(), 4) + 0
    arrival, digits = period_label(calendar, calendar.index(order["arrival"])), _digits(rows["units"].abs().max())
    console.heading(f"The order{shelf}: {quantity:,.10g}")
    cells = [_signed(units, digits) or "0" for units in rows["units"]]
    width = max(map(len, [*cells, "units"]))
    console.table(
        ["", "units".rjust(width), ""],
        zip(rows["component"], (own.rjust(width) for own in cells), rows["detail"], strict=True),
    )
    source = "" if pd.isna(order["supplied_by"]) else f" from {order['supplied_by']}"
    lead = f"{order['lead_time']:.3g} {period_name(calendar)}{'s' * int(order['lead_time'] != 1)}"
    console.line(f"An order placed now{source} is there at the start of {arrival}, with a lead time of {lead}.")
    console.line(f"The chance of running out before then is {order['stockout_risk']:.0%}.")
    if pd.notna(order["next_order"]):
        when = period_label(calendar, calendar.index(order["next_order"]))
        console.line(f"The schedule next orders {order['next_quantity']:,.7g} in {when}.")
    if pd.notna(order["review"]):
        console.note(f"A person should look first: {order['review']}")
