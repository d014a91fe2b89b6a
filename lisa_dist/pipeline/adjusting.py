"""A run's adjustments: matched with the panel before any work, and reported and kept with the vintage after it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa

from lisa_dist.adjusting import shares
from lisa_dist.adjusting.adjuster import InForce
from lisa_dist.adjusting.matching import Matcher
from lisa_dist.adjusting.rows import FACTOR, Rows, State, as_stored, is_deal, with_remembered, with_states
from lisa_dist.adjusting.survey import Batches, survey
from lisa_dist.changes.findings import amount, signed
from lisa_dist.data.deals import Deals
from lisa_dist.data.shard import UNIT
from lisa_dist.errors import SHOWN, Damaged, listed
from lisa_dist.lake.adjustments import last_adjustments
from lisa_dist.lake.manifest import Manifest
from lisa_dist.lake.panel import Panel
from lisa_dist.lake.tables import DataFile, FileWriter, Table
from lisa_dist.periods import Calendar
from lisa_dist.pipeline.run import Run
from lisa_dist.scoring.rows import period_starts, tidy
from lisa_dist.sources.adjustments import open_adjustments, read_rows


@dataclass(frozen=True)
class Adjustments:
    rows: Rows
    items: pd.Series  # by row and business unit
    in_force: InForce
    deals: Deals | None


def take_adjustments(run: Run, panel: Panel, origin: int) -> Adjustments | None:
    """Once for each run, panel and origin."""
    if run.config.adjustments is None:
        return None
    if (key := (panel.manifest.build, origin)) not in run.adjustments:
        with run.stage("adjustments") as stage:
            run.adjustments[key] = matched(run, panel.manifest, panel.batches, origin)
            stage["rows"] = len(run.adjustments[key].rows)
    return run.adjustments[key]


def without_deals(run: Run, panel: Panel, origin: int) -> Panel:
    """As models read it."""
    found = take_adjustments(run, panel, origin)
    return replace(panel, deals=found.deals) if found else panel


def matched(run: Run, manifest: Manifest, batches: Batches, origin: int) -> Adjustments:
    """It says what it finds."""
    assert run.config.adjustments is not None
    calendar = manifest.calendar
    rows, description = read_rows(open_adjustments(run.config.adjustments, lambda: run.spark), manifest)
    run.console.line(description)
    if stored := _last_stored(run, calendar.label(origin)):
        rows = with_remembered(rows, stored, calendar, origin)
    items, deals, happened = survey(manifest, batches, rows, origin)
    counts = items.groupby("row").sum().reindex(rows.index, fill_value=0).to_numpy()
    # A planner works while the first period runs. A run with --as-of is taken to have been made then.
    made_by = datetime.fromisoformat(calendar.label(origin + 2)) if run.as_of else None
    rows = with_states(rows, counts, origin, run.config.forecast.horizon, made_by)
    _say(run, rows, origin, happened, stored["id"].to_pylist() if stored else [])
    # Orders may look beyond the horizon.
    applied = shares.in_order(rows[rows["state"].isin([State.APPLIED, State.TOO_FAR])])
    weighed = items.index.get_level_values("row").isin(applied.index[shares.is_shared(applied)])
    units = frozenset(items.index.get_level_values(UNIT)[weighed])
    return Adjustments(rows, items, InForce(applied, Matcher(applied["labels"], manifest.data), units), deals)


def _last_stored(run: Run, origin: str) -> pa.Table | None:
    try:
        return last_adjustments(run.workspace, origin)
    except Damaged as error:
        run.warn(f"The deals of the last vintage cannot be recalled, and the run goes on. {error}")
        return None


def _say(run: Run, rows: Rows, origin: int, happened: list[int], known: Sequence[str]) -> None:
    counts, state, begun = rows["state"].value_counts(), rows["state"], rows["first"] <= origin
    run.facts["adjustments"] = {str(own): int(counts[own]) for own in State if own in counts}
    states = "; ".join(f"{count:,} {own}" for own, count in run.facts["adjustments"].items())
    run.console.line(f"adjustments: {states or 'none'}")
    if deals := int((is_deal(rows) & begun).sum()):
        run.console.line(f"past deals that show in the demand, and are not learned: {len(happened):,} of {deals:,}")
    _warn(run, rows[state == State.LATER], "--as-of leaves out {}, made after the first period", "Check `made`.")
    _warn(run, rows[state == State.UNMATCHED], "No item matches {}", "Check the labels.")
    _warn(
        run,
        rows[(state == State.APPLIED) & (rows["operation"] == FACTOR) & begun],
        "The factor of {} began before the origin",
        "The model has seen what came of it since. End or lower it, or that counts twice.",
    )
    # Old rows may stay in the source. One that no vintage has had is likelier to have a wrong date.
    new = (state == State.PAST) & ~rows["id"].isin(known) & ~rows.index.isin(happened)
    _warn(run, rows[new], "No vintage had {}, whose periods are over", "Check the dates.")


def _warn(run: Run, rows: Rows, finding: str, cure: str) -> None:
    if count := len(rows):
        some = finding.format(f"{count:,} adjustment{'s' * (count > 1)}")
        run.warn(f"{some}: {listed(rows['where'], count)}. {cure}")


def changes_by_unit(found: Adjustments, changes: dict[str, np.ndarray]) -> pd.DataFrame:
    """(row, unit): what scoring found each to add."""
    return pd.DataFrame(changes, found.in_force.rows.index).reindex(found.rows.index, fill_value=0.0)


def report(run: Run, found: Adjustments, changes: dict[str, np.ndarray], calendar: Calendar, whole: bool) -> None:
    """The largest rows are spelt out, since that is where a slip of the pen shows."""
    rows = found.rows.assign(change=changes_by_unit(found, changes).sum(axis=1))
    if (rows := rows[rows["state"] == State.APPLIED]).empty:
        return
    up, down = rows["change"].clip(lower=0).sum(), -rows["change"].clip(upper=0).sum()
    run.console.line(f"adjustments add {amount(up)} units and take away {amount(down + 0)}; the largest:")
    for _, row in rows.iloc[np.argsort(-rows["change"].abs().to_numpy(), kind="stable")[:SHOWN]].iterrows():
        run.console.line(f"  {signed(row['change'])}: {_spoken(row, calendar)}")
    if whole:
        idle = (rows["change"] == 0) & (rows["probability"] > 0) & (rows["value"] != (rows["operation"] == FACTOR))
        _warn(run, rows[idle], "Nothing is changed by {}", "The items have ended, have no forecast, or are booked.")


def _spoken(row: pd.Series, calendar: Calendar) -> str:
    items = ", ".join(f"{name} {text!r}" for name, text in row["labels"]) or "all items"
    periods, each = row["last"] - row["first"] + 1, "each of " * (row["operation"] != FACTOR)
    when = f"{each}{periods:,} periods" if periods > 1 else "the period"
    chance = f", at {row['probability']:.0%}" if row["probability"] < 1 else ""
    why = "; ".join(filter(None, [row["where"], row["author"], row["reason"]]))
    what = f"{row['operation']} {row['value']:,.10g} for {items}"
    return f"{what} in {when} from {calendar.label(row['first'])}{chance} ({why})"


def write_rows(
    run: Run,
    table: Table,
    found: Adjustments,
    changes: dict[str, np.ndarray],
    calendar: Calendar,
    origin: str,
    units: Sequence[str],
) -> list[DataFile]:
    """A row without any item stands under the first unit."""
    items, added, files = found.items.unstack(fill_value=0), changes_by_unit(found, changes), []
    items, added = (own.reindex(index=found.rows.index, columns=units, fill_value=0) for own in (items, added))
    for unit in units:
        own = (items[unit] > 0) | ((found.rows["items"] == 0) & (unit == min(units)))
        writer = FileWriter(table, run.id, {"business_unit": unit, "origin": origin})
        figures = {"items": items[unit][own].to_numpy(), "change": tidy(added[unit][own].to_numpy())}
        writer.write(as_stored(found.rows[own], partial(period_starts, calendar)) | figures)
        files += writer.close()
    return files
