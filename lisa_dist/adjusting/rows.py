"""The rows of `adjustments`, checked, and as their table keeps them."""

import hashlib
import json
from collections.abc import Callable, Mapping, Sequence
from datetime import datetime
from enum import StrEnum
from typing import TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa

from lisa_dist.errors import LisaError, listed
from lisa_dist.periods import Calendar

SET, FACTOR, ADD = OPERATIONS = ("set", "factor", "add")  # in the order in which they apply
KINDS = {"from": "time", "to": "end", **dict.fromkeys([*OPERATIONS, "probability"], "number")}
KINDS |= {"author": "text", "reason": "text", "made": "time"}
CONTENT = ["labels", "first", "last", "operation", "value", "probability", "author", "reason"]

Rows: TypeAlias = pd.DataFrame
"""CONTENT, and `id`, `made`, `line`, `where` and `state`. `labels` has pairs of a column and a text, sorted."""


class State(StrEnum):
    APPLIED = "applied"
    PAST = "past"
    REMEMBERED = "remembered"  # a past deal that has left the source
    TOO_FAR = "beyond the horizon"
    LATER = "made later"
    UNMATCHED = "no item"


def checked(cells: pd.DataFrame, labels: pd.DataFrame, places: Sequence[str], calendar: Calendar) -> Rows:
    """`cells` has all KINDS, by line. `places` says where each row stands, for messages."""
    figures, probability = cells[list(OPERATIONS)], cells["probability"].fillna(1)

    def refuse(bad: pd.Series, problem: str) -> None:
        if len(found := np.flatnonzero(bad).tolist()):
            raise LisaError(f"adjustments: {listed((places[row] for row in found), len(found))}: {problem}")

    refuse(figures.notna().sum(axis=1) == 0, "there is no figure. Fill in one of `add`, `factor` and `set`.")
    refuse(figures.notna().sum(axis=1) > 1, "there is more than one of `add`, `factor` and `set`. Give each a row.")
    refuse(cells["from"].isna(), "`from` is empty. Give a date in the first period.")
    refuse(cells["to"] < cells["from"], "`to` lies before `from`. Swap them.")
    refuse(cells[FACTOR] < 0, "`factor` is negative. For a tenth less, write 0.9.")
    refuse(cells[SET] < 0, "`set` is negative. To take units away, use a negative `add`.")
    refuse(~probability.between(0, 1), "`probability` is not between 0 and 1. Write 0.3, or 30%.")
    names = sorted(labels.columns)
    texts = labels[names].to_numpy()
    pairs = [tuple(pair for pair in zip(names, own, strict=True) if isinstance(pair[1], str)) for own in texts]
    operation = figures.notna().to_numpy().argmax(1)
    rows = pd.DataFrame(
        {
            "labels": pd.Series(pairs, dtype=object),
            **_span(cells["from"], cells["to"], calendar),
            "operation": np.array(OPERATIONS, object)[operation],
            "value": figures.to_numpy(float)[np.arange(len(cells)), operation],
            "probability": probability.to_numpy(),
            **{name: cells[name].fillna("").to_numpy(object) for name in ("author", "reason")},
            "made": cells["made"].to_numpy("datetime64[s]"),
            "line": cells.index,
            "where": places,
        }
    )
    rows["id"] = [_id(content) for content in rows[CONTENT].itertuples(index=False)]
    refuse(rows["id"].duplicated(), "this repeats an earlier row. Remove it, or give it a reason of its own.")
    sure = rows[(rows["operation"] == SET) & (rows["probability"] == 1)].sort_values("first")
    reached = sure.groupby("labels")["last"].cummax().groupby(sure["labels"]).shift()
    refuse(
        (sure["first"] <= reached).reindex(rows.index, fill_value=False),
        "another row sets the same items in one of these periods. Remove one, or change its dates.",
    )
    return rows.assign(state=State.APPLIED)


def _span(start: pd.Series, end: pd.Series, calendar: Calendar) -> dict[str, np.ndarray]:
    """All periods that the dates touch, except that no period belongs to two months."""
    inward = pd.Timedelta(days=3) * ((calendar.freq == "week") & start.dt.is_month_start & end.dt.is_month_end)
    first, last = periods_of(start + inward, calendar), periods_of(end - inward, calendar)
    weekend = (calendar.freq == "business_day") & (start.dt.weekday > 4).to_numpy()
    return {"first": np.minimum(first + weekend, last), "last": last}


def periods_of(moments: pd.Series, calendar: Calendar) -> np.ndarray:
    codes, distinct = pd.factorize(moments)
    return np.array([calendar.index(moment.to_pydatetime()) for moment in distinct], np.int64)[codes]


def _id(content: Sequence[object]) -> str:
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()[:12]


def is_deal(rows: Rows) -> pd.Series:
    return (rows["operation"] == ADD) & (rows["value"] > 0) & (rows["probability"] > 0)


def as_stored(rows: Rows, starts: Callable[[np.ndarray], np.ndarray]) -> dict[str, object]:
    """The columns of the table that a row has in any business unit."""
    return {
        "id": pa.array(rows["id"], pa.string()),
        "line": pa.array(rows["line"], pa.int32(), from_pandas=True),
        "labels": pa.array(map(list, rows["labels"]), pa.map_(pa.string(), pa.string())),
        "from": starts(rows["first"].to_numpy()),
        "to": starts(rows["last"].to_numpy()),
        **{name: pa.array(rows["value"].where(rows["operation"] == name), pa.float64()) for name in OPERATIONS},
        "probability": rows["probability"].to_numpy(),
        **{name: pa.array([text or None for text in rows[name]], pa.string()) for name in ("author", "reason")},
        "made": pa.array(rows["made"].to_numpy("datetime64[D]"), pa.date32(), from_pandas=True),
        "state": pa.array(map(str, rows["state"]), pa.string()),
    }


def stored_deals(stored: pa.Table, calendar: Calendar) -> Rows:
    """Those of a vintage's table that count as history once they have begun."""
    old = stored.to_pandas(date_as_object=False).drop_duplicates("id").fillna({"author": "", "reason": ""})
    old = old.assign(first=periods_of(old["from"], calendar), last=periods_of(old["to"], calendar), value=old[ADD])
    old = old.assign(operation=ADD, labels=old["labels"].map(tuple), where="")
    return old[is_deal(old)].sort_values("line", ignore_index=True)


def with_remembered(rows: Rows, stored: pa.Table, calendar: Calendar, origin: int) -> Rows:
    """Planners delete rows that are over, so the deals that have ended are taken from the last vintage's table.

    One that the source still has for the same items and periods has only been corrected.
    """
    old = stored_deals(stored, calendar)
    old = old[old["state"].isin([State.APPLIED, State.PAST, State.REMEMBERED]) & (old["last"] <= origin)]
    old = old.assign(line=None, state=State.REMEMBERED)
    pairs = old.merge(rows[is_deal(rows)], on="labels", suffixes=("", " now"))
    corrected = pairs["id"][(pairs["first"] <= pairs["last now"]) & (pairs["first now"] <= pairs["last"])]
    kept = old.loc[~old["id"].isin(corrected), rows.columns]
    return pd.concat([part for part in (rows, kept) if len(part)] or [rows], ignore_index=True)


def with_states(rows: Rows, items: np.ndarray, origin: int, steps: int, made_by: datetime | None) -> Rows:
    """`items` has how many each row matches. Rows that were made after `made_by` do not count."""
    cases: Mapping[State, object] = {
        State.REMEMBERED: rows["state"] == State.REMEMBERED,
        State.PAST: rows["last"] <= origin,
        State.LATER: rows["made"] >= (made_by or pd.NaT),
        State.UNMATCHED: items == 0,
        State.TOO_FAR: rows["first"] > origin + steps,
    }
    return rows.assign(state=np.select([*map(np.asarray, cases.values())], [*cases], State.APPLIED), items=items)
