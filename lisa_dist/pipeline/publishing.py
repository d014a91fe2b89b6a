"""From a model to a published vintage: what `score` and `run` share."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from lisa_dist.changes.plans import Rows
from lisa_dist.config import Config
from lisa_dist.config.data import Covariates
from lisa_dist.errors import Damaged, LisaError, some
from lisa_dist.lake.catalog import publish_to_catalog
from lisa_dist.lake.models import ModelStore, StoredModel
from lisa_dist.lake.panel import Panel
from lisa_dist.lake.publications import Publications, by_unit, publication_note
from lisa_dist.lake.storage import Place
from lisa_dist.lake.tables import DataFile, Table, Where, data_files, open_table
from lisa_dist.models.registry import is_joint
from lisa_dist.pipeline import adjusting, comparing, engines, gate, live, preflight
from lisa_dist.pipeline.booking import take_book
from lisa_dist.pipeline.models import origin_in, require_columns
from lisa_dist.pipeline.run import Run
from lisa_dist.pipeline.stocktaking import take_stock
from lisa_dist.scoring import passes
from lisa_dist.scoring.outputs import published_tables
from lisa_dist.scoring.plan import Plan, Result, Vintage


def forecast(run: Run, plan: Plan, units: Sequence[str]) -> Result:
    plan = replace(plan, panel=adjusting.without_deals(run, plan.panel, origin_in(run, plan.panel.manifest)))
    if plan.reconciled_by:
        plan = replace(plan, reconciled_by=replace(plan.reconciled_by, deals=plan.panel.deals))
    with run.stage("score") as stage, run.console.progress() as update:
        pool = engines.ray_pool(run) if plan.backtest else engines.pool_for(run, plan.panel.manifest)
        result = passes.score(plan, units, pool, lambda done, total: update("parts", done, total, ""))
        stage["rows"] = sum(file.rows for files in result.files.values() for file in files)
    return result


def take_inputs(run: Run, panel: Panel, apart: Place | None = None) -> None:
    """Those that are read after the panel, so that a mistake in one stops a run before it trains."""
    origin = origin_in(run, panel.manifest)
    adjusting.take_adjustments(run, panel, origin)
    run.book = run.book or take_book(run, panel, origin, folder=apart)
    if run.config.inventory:
        preflight.require_stock(run.config)
        take_stock(run, panel, origin, folder=apart)


def stored_model(run: Run, panel: Panel, model_id: str | None) -> StoredModel:
    store, origin = ModelStore(run.workspace), origin_in(run, panel.manifest)
    label = panel.manifest.calendar.label
    model = store.load(model_id) if model_id else store.newest(origin)
    if model is None:
        raise LisaError(
            f"{store.folder} has no model trained up to {label(origin)} or earlier. Run `lisa train` first."
        )
    card = model.card
    if (card.keys, card.calendar) != (panel.manifest.data.keys, panel.manifest.calendar):
        raise LisaError(f"The model {card.model_id} was trained for other keys or periods. Run `lisa train` again.")
    if card.origin > origin:
        raise LisaError(
            f"The model {card.model_id} has seen data up to {label(card.origin)}, after the origin {label(origin)}. "
            "Name an earlier model, or run `lisa train` with the same --as-of."
        )
    if card.shape.horizon < run.config.forecast.horizon:
        raise LisaError(
            f"The model {card.model_id} forecasts {card.shape.horizon} periods. Lower forecast.horizon, or train again."
        )
    return model.renamed(panel.manifest.data.names)


def plan_for(run: Run, panel: Panel, model: StoredModel, origin: int) -> Plan:
    """Call `take_inputs` first."""
    config, by_hand = run.config, adjusting.take_adjustments(run, panel, origin)
    _require_inputs(config, panel, model, origin)
    vintages = [Vintage(model.card.settings.kind, model.reaching(run.stock.steps) if run.stock else model, origin)]
    plan = Plan(run.id, config, panel, vintages, config.forecast.horizon, inbox=run.inbox, stock=run.stock)
    smoothed = _last_smoothed(run, panel.manifest.calendar.label(origin)) if config.steadiness else []
    return replace(plan, smoothed=smoothed, book=run.book, adjustments=by_hand.in_force if by_hand else None)


def publish(run: Run, panel: Panel, model: StoredModel, units: Sequence[str]) -> str:
    config, manifest, card = run.config, panel.manifest, model.card
    origin = origin_in(run, manifest)
    label = manifest.calendar.label(origin)
    if units and (config.scenarios.rollups or config.scenarios.buckets):
        run.console.note("Roll-ups and buckets span business units, so they stay as the last full scoring left them.")
    if units and run.stock and run.stock.spans_units and len(units) < len(manifest.units):
        run.warn("Shelves that are listed under other business units keep their orders. Score all units to renew them.")
    plan = plan_for(run, panel, model, origin)
    gate.enforce(run, gate.model_checks(card), gate.model_problems(run, card))
    plan = replace(plan, keep_rollups=not units, units=units)
    plan = replace(plan, schedule=_of_last_vintage(run, "planned_orders", label) if run.stock else ())
    run.console.heading(f"Scoring from {label} with {card.model_id}")
    if note := gate.fallback_note(card):
        run.warn(note)
    if (config.scenarios.wanted or config.inventory) and card.validation is None and not is_joint(card.settings.kind):
        run.console.note("This model has no measured dependence, so its totals will be too narrow.")
    if manifest.data.lifecycle and not (card.encoder.launches and card.encoder.launches.by_attributes):
        run.console.note(
            "This model has learned from no launches, so a new item without `like` will be forecast far too low. "
            "Train one with data.lifecycle set, of a kind such as auto, with train.start: fresh."
        )
    result = forecast(run, plan, units or list(manifest.units))
    run.console.line(
        f"{result.series:,} series; {result.cold_starts:,} cold starts, {result.unseen:,} with a label new to the model"
    )
    if by_hand := adjusting.take_adjustments(run, panel, origin):
        adjusting.report(run, by_hand, result.changes, manifest.calendar, whole=not units)
        result.files["adjustments"] = adjusting.write_rows(
            run, plan.outputs.adjustments, by_hand, result.changes, manifest.calendar, label, units or [*manifest.units]
        )
    if config.scenarios.buckets and not units and not result.files.get("buckets"):
        run.warn("The forecast does not reach the end of any of scenarios.buckets. Raise forecast.horizon.")
    if run.stock:
        run.facts["orders_to_review"] = result.to_review
    if result.to_review:
        lines = "1 order line has" if result.to_review == 1 else f"{result.to_review:,} order lines have"
        run.console.note(f"{lines} a reason for review. `lisa export --hold` puts such lines into a file apart.")
    gate.require_finite(run, result.non_finite)
    folders = {name: getattr(plan.outputs, name).new_files for name in ("forecasts", "orders", "statistical")}
    comparing.check_plan(run, panel, Rows(origin, folders, *(result.files.get(name, []) for name in folders)), units)
    if run.ray_on_spark:  # it must stop for the commits; any other Ray keeps no planner waiting
        live.review(run, panel, origin)
    _commit(run, plan, result, label, units)
    if not run.ray_on_spark:
        live.review(run, panel, origin)
    return label


def _of_last_vintage(run: Run, name: str, origin: str) -> list[DataFile]:
    with suppress(Damaged):  # a review and a blend can do without it
        return Publications(run.workspace).before(name, origin)
    return []


def _last_smoothed(run: Run, origin: str) -> list[DataFile]:
    files = _of_last_vintage(run, "smoothed", origin)
    whole = [file for file in files if (run.workspace / "smoothed" / file.path).info().size == file.size]
    if len(whole) < len(files):
        run.warn(
            f"Files in {run.workspace / 'smoothed'} are lost, so their items are not blended with the last vintage."
        )
    return whole


def _commit(run: Run, plan: Plan, result: Result, origin: str, units: Sequence[str]) -> None:
    config, tables = run.config, published_tables(run.config, plan.outputs, plan.keep_rollups)
    where = {"origin": [origin]} | ({"business_unit": list(units)} if units else {})
    trace = run.trace | {"model_id": plan.vintages[0].model.card.model_id, "panel_version": plan.panel.version}
    scored, replaced = list(units or plan.panel.manifest.units), _replaced(run, origin, units)
    former = list(config.data.rename.get(config.data.business_unit or "", []))
    with run.stage("publish") as stage:
        committer, stage["tables"] = run.ray_committer(), {}
        for table in tables:
            name, files = table.place.name, result.files.get(table.place.name, [])
            versions = {other: written["version"] for other, written in stage["tables"].items()}
            note = publication_note(origin, scored, not units, versions, former) if name == "forecasts" else {}
            note |= {"steadiness": config.steadiness} if name == "forecasts" else {}
            note["panel_build"] = plan.panel.manifest.build
            version, rows = committer.replace(table, files, where, trace | note), sum(file.rows for file in files)
            stage["tables"][name], run.facts[f"{name}_version"] = {"rows": rows, "version": version}, version
            run.written.append((f"{name}, {rows:,} rows, version {version}", str(table.place)))
        stage["rows"] = rows = stage["tables"]["forecasts"]["rows"]
        run.facts |= trace | {"origin": origin, "units": scored}
        _require_one_run(run, tables, where)
    if replaced:
        run.facts["replaced"] = replaced
        by = f", published by run {' and '.join(replaced['runs'])}" * bool(replaced["runs"])
        part = f"{some(replaced['units'])} in " * bool(units)
        run.warn(f"This run has replaced {part}the vintage {origin}{by}. What was exported from that is out of date.")
    if not config.inventory and (orders := open_table(plan.outputs.orders.place)) and data_files(orders, where):
        run.warn(f"There is no `inventory`, so the orders stay as an earlier run from {origin} left them, unpublished.")
    if config.publish.table:
        with run.stage("catalog") as stage:
            run.release_spark_workers()
            publish_to_catalog(run.spark, plan.outputs.forecasts, where, config.publish.table)
            stage["rows"] = rows
        run.written.append(("catalog table", config.publish.table))


def _replaced(run: Run, origin: str, units: Sequence[str]) -> dict[str, list[str]] | None:
    """The units that are about to lose their rows, and the runs that published those."""
    published = Publications(run.workspace)
    if not (losing := [unit for unit in by_unit(published.vintages.get(origin, [])) if not units or unit in units]):
        return None
    return {"units": losing, "runs": sorted({note["run"] for unit in losing if (note := published.note(origin, unit))})}


def _require_one_run(run: Run, tables: Sequence[Table], where: Where) -> None:
    """The tables are committed one by one, so the commits of two runs can interleave."""

    def stands(table: Table) -> bool:
        ours, latest = open_table(table.place, run.facts[f"{table.place.name}_version"]), open_table(table.place)
        return bool(ours and latest and data_files(ours, where) == data_files(latest, where))

    *scenarios, forecasts = tables
    if (replaced := [table.place.name for table in scenarios if not stands(table)]) and stands(forecasts):
        raise LisaError(
            f"The forecasts are this run's, but another run has just replaced {' and '.join(replaced)}. "
            "Run `lisa score` again once it has ended."
        )


def require_scenario_columns(config: Config, panel: Panel) -> None:
    scenarios = config.scenarios
    numbers = Covariates(static_real=[scenarios.lead_time] if isinstance(scenarios.lead_time, str) else [])
    require_columns(panel.manifest, config, numbers, [name for rollup in scenarios.rollups for name in rollup])


def _require_inputs(config: Config, panel: Panel, model: StoredModel, origin: int) -> None:
    manifest, card = panel.manifest, model.card
    labels, covariates = list(card.settings.group_by), card.encoder.covariates
    if config.scenarios.wanted or config.inventory:
        labels += [name for factor in card.dependence.factors for name in factor.columns]
    require_columns(manifest, config, covariates, labels)
    require_plans(panel, covariates, origin, card.shape.horizon)


def require_plans(panel: Panel, covariates: Covariates, origin: int, horizon: int) -> None:
    if covariates.known and panel.manifest.origin + panel.manifest.horizon < origin + horizon:
        raise LisaError(
            f"The model needs known covariates {horizon} periods ahead; the panel has {panel.manifest.horizon}. "
            f"Run `lisa panel` with forecast.horizon: {horizon}."
        )
