"""`what-if`: the published model under other settings or files, beside the vintage. It publishes nothing."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from lisa_dist.changes.findings import amount, signed
from lisa_dist.changes.plans import Rows
from lisa_dist.commands.panel import build_panel
from lisa_dist.data.shard import UNIT
from lisa_dist.errors import SHOWN, Damaged, LisaError, some
from lisa_dist.lake.ownership import require_own_tables
from lisa_dist.lake.panel import Panel
from lisa_dist.lake.publications import Publications, by_unit
from lisa_dist.lake.tables import DataFile, models_in
from lisa_dist.periods import parse_moment
from lisa_dist.pipeline import adjusting, departures, gate
from lisa_dist.pipeline.engines import pool_for
from lisa_dist.pipeline.models import origin_in
from lisa_dist.pipeline.publishing import forecast, plan_for, require_scenario_columns, stored_model, take_inputs
from lisa_dist.pipeline.run import Run
from lisa_dist.scoring.differences import MEASURES, SIDES, Side, compare
from lisa_dist.scoring.outputs import outputs_of
from lisa_dist.scoring.plan import scratch_of

OF_THE_MODEL = ("model.", "train.", "forecast.context")
WITHOUT_BEARING = ("workspace", "kpi.", "backtest.", "tune.", "ablate.", "gate.", "publish.", "seed")


def what_if(run: Run, name: str) -> pd.DataFrame:
    if not name.strip() or len(name) > 100 or not name.isprintable():
        raise LisaError("A what-if needs a name of 1 to 100 characters, such as price-cut.")
    published = Publications(run.workspace)
    origin, outputs = _origin(run, published), outputs_of(run.config, run.inbox)
    tables = [outputs.what_ifs, outputs.differences]
    require_own_tables(table.place for table in tables)
    panel, model_id, publisher = _published_from(run, published, origin)
    run.console.heading(f"Trying {name!r} on the vintage {origin}, with {model_id}")
    record = departures.record_of(run, publisher)
    _say_departures(run, record)
    # As the vintage's run had it, since it decides which open orders and adjustments count.
    as_of = record.get("as_of", None if origin == panel.manifest.calendar.label(panel.manifest.origin) else origin)
    run.as_of = parse_moment(as_of) if as_of else None
    scratch = scratch_of(run.config, run.id)
    try:
        files, found = _tried(run, name, published, origin, panel, model_id)
        with run.stage("store") as stage:
            committer = run.ray_committer()
            note = run.trace | {"model_id": model_id, "beside": publisher, "scenario": name}
            for table, own in zip(tables, files, strict=True):
                committer.replace(table, own, {"origin": [origin], table.partition_by[-1]: [name]}, note)
                run.written.append((f"{table.place.name}, {sum(file.rows for file in own):,} rows", str(table.place)))
            stage["rows"] = sum(file.rows for file in files[0])
    finally:
        scratch.delete()
    return _summed_up(run, name, origin, found)


def _origin(run: Run, published: Publications) -> str:
    if not published.vintages:
        raise LisaError(f"There are no forecasts in {run.workspace} to compare with. Run `lisa run` first.")
    if run.as_of is None:
        return max(published.vintages)
    calendar = Panel.open(run.workspace).manifest.calendar
    if (origin := calendar.label(calendar.index(run.as_of))) not in published.vintages:
        raise LisaError(f"There is no vintage {origin}. The latest are {some(reversed(published.vintages), 6)}.")
    return origin


def _published_from(run: Run, published: Publications, origin: str) -> tuple[Panel, str, str | None]:
    """The panel, the model, and the last run that had a part in the vintage."""
    units = by_unit(published.vintages[origin])
    notes = [published.note(origin, unit) for unit in units]
    models = models_in(run.workspace / "forecasts", (files[0] for files in units.values()))
    if len(models) > 1 or len(versions := {note.get("panel_version") for note in notes}) > 1:
        raise LisaError(
            f"The business units of the vintage {origin} come from different models or panels. "
            "Run `lisa score` for all of them first."
        )
    try:
        panel = Panel.open(run.workspace, versions.pop())
        if notes[0].get("panel_build", panel.manifest.build) != panel.manifest.build:
            raise Damaged("It has been deleted.")
    except Damaged as error:
        raise LisaError(f"The panel of the vintage {origin} is gone. {error} Run `lisa run` again.") from None
    return panel, models.pop(), max(published.runs(origin), default=None)


def _say_departures(run: Run, record: dict[str, Any]) -> None:
    """It also takes the vintage's seed, so that both sides have the same draws."""
    if (then := record.get("settings")) is None:
        return
    run.config = run.config.model_copy(update={"seed": then["seed"]})
    if record.get("code_version") != run.trace["code_version"]:
        run.warn(
            "Another version of lisa-dist made the vintage, so small differences may be due to that. "
            "Run `lisa score` first to rule them out."
        )
    changed = list(departures.changed_settings(then, run.stored_settings))
    if idle := [name for name, *_ in changed if name.startswith(OF_THE_MODEL)]:
        run.console.note(f"A what-if uses the published model, so {some(idle)} can have no effect.")
    changed = [own for own in changed if not own[0].startswith(OF_THE_MODEL + WITHOUT_BEARING)]
    for name, before, now in changed:
        run.console.line(f"{name}: {_short(now)}, in place of {_short(before)}")
    for name in departures.saved_since(run.config.sources, record["run"]):
        if not any(other.startswith(name) for other, *_ in changed):
            run.console.line(f"{name}: saved since the vintage was made")


def _short(setting: object) -> str:
    setting = setting.get("path") or setting if isinstance(setting, dict) else setting
    return "none" if setting is None else f"{setting!s:.200}"


def _tried(
    run: Run, name: str, published: Publications, origin: str, panel: Panel, model_id: str
) -> tuple[Sequence[list[DataFile]], pd.DataFrame]:
    """The files of both tables, and what `compare` returns."""
    own, scratch = _panel_for(run, panel), scratch_of(run.config, run.id)
    period, model = origin_in(run, own.manifest), stored_model(run, own, model_id)
    require_scenario_columns(run.config, own)
    take_inputs(run, own, scratch)
    plan = replace(plan_for(run, own, model, period), scenario=name, keep_rollups=False)
    plan = replace(plan, reconciled_by=None if own is panel else panel)
    files, units = published.vintages[origin], list(own.manifest.units)
    if any(not published.is_whole(origin, unit) for unit in by_unit(files)):
        plan = replace(plan, units=(units := [unit for unit in units if unit in by_unit(files)]))
    result = forecast(run, plan, units)
    gate.require_finite(run, result.non_finite)
    if by_hand := adjusting.take_adjustments(run, own, period):
        adjusting.report(run, by_hand, result.changes, own.manifest.calendar, whole=not plan.units)
    forecasts, orders = (result.files.get(table, []) for table in ("what_ifs", "orders"))
    ordered = run.workspace / "orders", published.beside("orders", origin).files
    sides = [
        Side(panel, (run.workspace / "forecasts", files), ordered),
        Side(own, (plan.outputs.what_ifs.new_files, forecasts), (scratch, orders)),
    ]
    steps = min(plan.horizon, Rows(period, {"forecasts": run.workspace / "forecasts"}, files).horizon)
    run.facts |= {"scenario": name, "beside": origin, "periods_compared": steps}
    with run.stage("compare"):
        calls = [(plan, unit, sides, steps) for unit in sorted({*units, *by_unit(files)})]
        written, frames = zip(*pool_for(run, own.manifest).results(compare, calls), strict=True)
    return (forecasts, [file for own_files in written for file in own_files]), pd.concat(frames)


def _panel_for(run: Run, published: Panel) -> Panel:
    """The vintage's own, unless the data differ. Then one is built apart, up to the same period."""
    manifest, later = published.manifest, {"open_orders": None}  # read after the panel
    data = run.config.data.model_copy(update=later)
    saved = departures.saved_since(data.sources, manifest.build)
    if not saved and data == manifest.data.model_copy(update=later):
        return published
    if "data.demand" in saved and not data.demand.frame:
        run.warn("data.demand was saved after the vintage's panel was built, so changes to its history count too.")
    as_of, run.as_of = run.as_of, None if manifest.running else parse_moment(manifest.calendar.label(manifest.origin))
    panel, run.as_of = build_panel(run, apart=scratch_of(run.config, run.id)), as_of
    if panel.manifest.origin != manifest.origin:
        raise LisaError("The demand has moved on since the vintage was made. Run `lisa run` first.")
    return panel


def _summed_up(run: Run, name: str, origin: str, found: pd.DataFrame) -> pd.DataFrame:
    whole, figures = ~found["labels"].astype(bool), [*SIDES, "difference"]
    units = found.loc[whole, [UNIT, "measure", *figures]]
    units = units.sort_values([UNIT, "measure"], key=lambda own: own.map(_rank) if own.name == "measure" else own)
    totals = units.groupby("measure")[figures].sum().sort_index(key=lambda own: own.map(_rank))
    run.facts["differences"] = totals.to_dict("index")
    lines = run.closing[f"{name!r} against the vintage {origin}, over {run.facts['periods_compared']} periods"] = []
    for measure, row in totals.iterrows():
        share = f" ({row['difference'] / row['published']:+.1%})" if row["published"] else ""
        change = f"{signed(row['difference'])}{share}, to {amount(row['what_if'])}"
        lines.append(f"{str(measure).replace('_', ' ')}: {change if row['difference'] else 'no change'}")
    for measure in ("units", "order"):
        items = found[~whole & (found["measure"] == measure)].sort_values("difference", key=abs, ascending=False)
        lines += [f"largest changes in {measure}:"] * bool(len(items))
        for labels, before, change in items[["labels", "published", "difference"]][:SHOWN].itertuples(index=False):
            lines.append(f"  {' / '.join(text for _, text in labels)}: {signed(change)} on {amount(before)}")
    if not totals["difference"].any() and whole.all():
        lines.append("Nothing differs. Give what is to be tried by --set, or save a source with it.")
    return units.reset_index(drop=True)


def _rank(measure: str) -> int:
    return MEASURES.index(measure)
