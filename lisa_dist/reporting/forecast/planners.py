"""What planners have added to a vintage, and what they have tried beside it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from lisa_dist.adjusting.rows import OPERATIONS
from lisa_dist.config.data import Data
from lisa_dist.data.shard import UNIT
from lisa_dist.lake.logs import Log
from lisa_dist.lake.publications import Publications
from lisa_dist.lake.schemas import beside_keys
from lisa_dist.lake.tables import DataFile, data_files, open_table, read_file
from lisa_dist.periods import Calendar
from lisa_dist.reporting.packing import significant
from lisa_dist.reporting.words import period_label

MOST_WHAT_IFS, MOST_DIFFERENCES = 4, 500
Row = dict[str, Any]


def moments(calendar: Calendar, period: int) -> tuple[str, str]:
    """A period's `from` and `to`, as that file has them."""
    start, after = calendar.starts([period, period + 1])
    if calendar.freq == "hour":
        return f"{start}:00".replace("T", " "), f"{start}:59".replace("T", " ")
    return str(start), str(start if calendar.freq == "business_day" else after - 1)


def adjustments(
    published: Publications, origin: str, data: Data, calendar: Calendar, units: Sequence[str]
) -> list[Row]:
    """Each row once, with its items and its change over all units."""
    files, found = published.beside("adjustments", origin).files, dict[str, Row]()
    for file in (file for file in files if not units or file.partition[UNIT] in units):
        for row in read_file(published.workspace / "adjustments", file).to_pylist():
            if (own := found.get(row["id"])) is None:
                first, last = (calendar.index(row[name]) for name in ("from", "to"))
                labels = [
                    ((data.business_unit or UNIT) if name == UNIT else name, text) for name, text in row["labels"]
                ]
                own = found[row["id"]] = {
                    name: row[name] for name in ("line", "probability", "author", "reason", "state")
                }
                own |= {
                    "labels": [(name, data.names.today(name, text)) for name, text in labels],
                    "items": 0,
                    "change": 0,
                }
                own |= {"from": moments(calendar, first)[0], "to": moments(calendar, last)[1]}
                own |= {"periods": [period_label(calendar, at) for at in (first, last)], "made": str(row["made"] or "")}
                own |= next({"operation": name, "value": row[name]} for name in OPERATIONS if row[name] is not None)
            own["items"] += row["items"] or 0
            own["change"] += row["change"] or 0
    return sorted(found.values(), key=lambda row: row["line"] or np.inf)


@dataclass(frozen=True)
class WhatIf:
    name: str
    files: list[DataFile]
    stale: bool  # whether the vintage has been scored again since
    differences: list[DataFile]


def what_ifs(published: Publications, origin: str, data: Data) -> list[WhatIf]:
    """The latest first."""
    workspace, column = published.workspace, beside_keys("scenario", data.keys)
    table, differences = (open_table(workspace / name) for name in ("what_ifs", "differences"))
    if table is None or differences is None:
        return []
    files, compared = (data_files(own, {"origin": [origin]}) for own in (table, differences))
    notes = [commit.note for commit in Log(workspace / "what_ifs", table) if commit.touches(origin)]
    besides = {note.get("scenario"): (age, note.get("beside")) for age, note in reversed([*enumerate(notes)])}
    publisher, found = max(published.runs(origin), default=None), []
    for name in sorted({file.partition[column] for file in files}, key=lambda own: (besides.get(own, [0])[0], own)):
        own, stale = (
            [file for file in files if file.partition[column] == name],
            name in besides and besides[name][1] != publisher,
        )
        found.append(WhatIf(name, own, stale, [file for file in compared if file.partition["scenario"] == name]))
    return found


def differences(published: Publications, what_if: WhatIf, units: Sequence[str]) -> Row:
    """Each business unit's totals, and the largest differences in units and in orders."""
    parts, figures = [], ["published", "what_if", "difference"]
    for file in (file for file in what_if.differences if not units or file.partition[UNIT] in units):
        rows = read_file(published.workspace / "differences", file)
        whole = np.diff(rows["labels"].combine_chunks().offsets) == 0
        parts += [rows.filter(pa.array(whole)), _largest(rows.filter(pa.array(~whole)))]
    frame = (
        pd.concat(part.to_pandas() for part in parts)
        if parts
        else pd.DataFrame(columns=[UNIT, "labels", "measure", *figures])
    )
    frame = frame.assign(**{name: significant(frame[name].to_numpy(float)) for name in figures})
    whole, columns = frame["labels"].map(len) == 0, [UNIT, "labels", "measure", *figures]
    largest = (
        frame[~whole].sort_values("difference", key=np.abs, ascending=False).groupby("measure").head(MOST_DIFFERENCES)
    )
    return {"name": what_if.name, "stale": what_if.stale} | {
        name: rows[columns].to_dict("records") for name, rows in {"totals": frame[whole], "largest": largest}.items()
    }


def _largest(rows: pa.Table) -> pa.Table:
    """The file has the largest first."""
    measures = rows["measure"].to_numpy()
    chosen = [np.flatnonzero(measures == name)[:MOST_DIFFERENCES] for name in ("units", "order", "transfer")]
    return rows.take(np.concatenate(chosen))
