"""`status`."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise
from typing import Any

import pandas as pd

from lisa_dist.errors import LisaError
from lisa_dist.kpis import KNOWN
from lisa_dist.lake.models import ModelStore
from lisa_dist.lake.ownership import RUNS
from lisa_dist.lake.panel import Panel
from lisa_dist.lake.publications import Publications
from lisa_dist.lake.tables import models_in, open_table
from lisa_dist.periods import Calendar
from lisa_dist.pipeline import live
from lisa_dist.pipeline.gate import fallback_note
from lisa_dist.pipeline.models import origin_in
from lisa_dist.pipeline.run import Run
from lisa_dist.reporting.value_added import sections
from lisa_dist.scoring.pool import Pool
from lisa_dist.scoring.revisions import revision
from lisa_dist.scoring.value_added import value_added
from lisa_dist.scoring.vintages import Scored, score_vintage

SHOWN = 12


def status(run: Run) -> dict[str, pd.DataFrame]:
    records = _records(run)
    columns = ["run", "command", "state", "seconds", "panel_version", "forecasts_version", "code_version", "reason"]
    panel = None
    with _passing_over(run):
        built = Publications(run.workspace).vintages and open_table(run.workspace / "panel")
        panel = Panel.open(run.workspace) if built else None
    tables = {
        "runs": pd.DataFrame(
            [[record.get(name) for name in columns] for record in records], columns=columns, dtype=object
        ),
        "models": _models(run),
        "vintages": _vintages(run, records, panel),
    }
    for name, table in tables.items():
        run.console.heading(name.title() + f" (the latest {SHOWN} of {len(table)})" * (len(table) > SHOWN))
        if table.empty:
            run.console.line(f"none in {run.workspace}")
            continue
        shown = _one_of_each(table.tail(SHOWN).drop(columns="reason", errors="ignore"))
        run.console.table(list(shown.columns), shown.itertuples(index=False))
        if name == "runs" and (reason := table["reason"].iloc[-1]):
            run.console.note(f"The last run ended with: {reason}")
    tables |= _comparisons(run, panel)
    for section in sections(tables, priced=run.config.data.price is not None):
        run.console.heading(section.title)
        run.console.table(section.header, section.rows)
        run.console.line(section.note)
    for warning in run.facts["warnings"]:
        run.console.note(warning)
    run.console.outcome = {
        "command": "status",
        "runs": [{name: value for name, value in record.items() if name != "settings"} for record in records],
        **{name: tables[name].to_dict("records") for name in tables if name != "runs"},
        "warnings": run.facts["warnings"],
    }
    run.console.line(f"Each run's settings are in {run.workspace / 'runs'}.")
    return tables


def _one_of_each(table: pd.DataFrame) -> pd.DataFrame:
    """A score over the known cells takes its twin's place where the two differ."""
    for name in [name for name in table.columns if name.endswith(KNOWN)]:
        known, twin = table[name], table[name.removesuffix(KNOWN)]
        table = table.drop(columns=name)
        if (known.notna() & (known != twin)).any():
            table = table.assign(**{twin.name: known}).rename(columns={twin.name: name})
    return table


@contextmanager
def _passing_over(run: Run) -> Iterator[None]:
    """`status` is where people look when something is broken, so one damaged file must not hide the rest."""
    try:
        yield
    except LisaError as error:
        run.facts["warnings"] += [str(error)] * (str(error) not in run.facts["warnings"])


def _records(run: Run) -> list[dict[str, Any]]:
    records = []
    for file in (file for file in (run.workspace / "runs").children() if RUNS.fullmatch(file.name)):
        try:
            records.append({**json.loads(file.read())})
        except (ValueError, TypeError):
            run.facts["warnings"].append(f"{file} is damaged, and left out. Delete it.")
    return records


def _models(run: Run) -> pd.DataFrame:
    store, rows = ModelStore(run.workspace), []
    newest, cards = max(store.ids(), default=None), []
    for model_id in store.ids():
        with _passing_over(run):
            cards.append(store.card(model_id))
    for card in cards:
        scores = (card.validation.kpis, card.validation.naive_kpis) if card.validation else ({}, {})
        trace = [card.lineage.get(name) for name in ("run", "panel_version", "code_version")]
        if note := fallback_note(card) if card.model_id == newest else None:
            run.console.note(f"{newest}: {note}")
        whole, known = ([part.get(name) for part in scores] for name in ("wspl_m5", "wspl_m5_known"))
        rows.append([card.model_id, card.calendar.label(card.origin), *whole, *trace, *known])
    columns = ["model_id", "trained_to", "wspl_m5", "naive_wspl_m5", "run", "panel_version", "code_version"]
    return pd.DataFrame(rows, columns=[*columns, "wspl_m5_known", "naive_wspl_m5_known"], dtype=object)


def _comparisons(run: Run, panel: Panel | None) -> dict[str, pd.DataFrame]:
    """All or nothing, since a verdict on some of the evidence could mislead."""
    with _passing_over(run):
        if panel:
            shares = live.to_compare(run, panel, origin_in(run, panel.manifest), Pool())
            return live.comparisons(map(value_added, shares), panel.manifest.calendar)
    return live.comparisons([], Calendar(run.config.data.freq))


def _vintages(run: Run, records: list[dict[str, Any]], panel: Panel | None) -> pd.DataFrame:
    place, rows, published = run.workspace / "forecasts", [], Publications(run.workspace)
    vintages, figures = published.vintages, ["steps_scored", *live.SCORES, "revision", *live.KNOWN_SCORES]
    scored: dict[str, Scored] = {}
    revisions: dict[str, float | None] = {}
    for before, origin in [*pairwise(vintages)][-SHOWN:]:
        with _passing_over(run):
            revisions[origin] = revision(place, vintages[before], vintages[origin], panel.manifest) if panel else None
    for origin, call in live.to_score(run, panel, origin_in(run, panel.manifest)).items() if panel else []:
        with _passing_over(run):
            scored[origin] = score_vintage(*call, Pool())
    run.facts["warnings"] += live.drift_warnings(run, scored)
    for origin, own in vintages.items():
        # The records tell who published each unit where the log has expired.
        makers = {unit: r["run"] for r in records if r.get("origin") == origin for unit in r.get("units", [])}
        units = {file.partition["business_unit"] for file in own}
        made_by = ", ".join(published.runs(origin) or sorted({makers[unit] for unit in units & set(makers)}))
        models = None
        with _passing_over(run):
            models = ", ".join(sorted(models_in(place, own)))
        row = [origin, len(units), sum(file.rows for file in own), models, made_by]
        scores = live.scores(run, scored.get(origin, Scored())) | {"revision": revisions.get(origin)}
        rows.append([*row, *map(scores.get, figures)])
    columns = ["origin", "units", "rows", "model_id", "run", *figures]
    return pd.DataFrame(rows, columns=columns, dtype=object)
