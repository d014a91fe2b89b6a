"""`backtest`."""

from collections.abc import Mapping
from dataclasses import replace

import pandas as pd
import pyarrow as pa

from lisa_dist import kpis
from lisa_dist.commands.panel import build_panel
from lisa_dist.config import Config, load_config
from lisa_dist.errors import LisaError
from lisa_dist.lake import schemas
from lisa_dist.lake.manifest import Manifest
from lisa_dist.lake.ownership import require_own_tables
from lisa_dist.lake.panel import Panel
from lisa_dist.lake.tables import DataFile, FileWriter, Table
from lisa_dist.models.registry import is_trained
from lisa_dist.pipeline import replaying
from lisa_dist.pipeline.incumbent import plans_for_backtest
from lisa_dist.pipeline.models import make_models, new_job
from lisa_dist.pipeline.publishing import forecast
from lisa_dist.pipeline.run import Run
from lisa_dist.reporting.backtest.percentiles import Percentiles
from lisa_dist.reporting.backtest.saving import Saving
from lisa_dist.reporting.backtest.summary import Summary
from lisa_dist.reporting.words import Steps
from lisa_dist.scoring.metrics import HEADLINE, UNBOOKED, by_stretch, fair, metric_rows, over_origins, preferred
from lisa_dist.scoring.plan import Plan, Result, Vintage

ALWAYS = ["naive", "seasonal_naive", "empirical"]


def backtest_origins(config: Config, manifest: Manifest) -> list[int]:
    """The last one's horizon ends with the data."""
    settings = config.backtest
    last, step = manifest.origin - settings.horizon, settings.step or settings.horizon
    origins = [last - step * back for back in reversed(range(settings.origins))]
    if origins[0] <= manifest.first:
        raise LisaError(
            f"This backtest needs {manifest.origin - origins[0] + 2} periods, and the data has {manifest.length}. "
            "Lower backtest.origins, backtest.step or backtest.horizon."
        )
    return origins


def far_origin(config: Config, manifest: Manifest) -> int | None:
    """One more, where the default origins stop short of the last step. Half the history stays before it."""
    origin = manifest.origin - min(config.forecast.horizon, manifest.length // 2)
    wanted = config.backtest.far_steps and "origins" not in config.backtest.model_fields_set
    return origin if wanted and origin < backtest_origins(config, manifest)[0] else None


def for_backtest(config: Config, **changes: object) -> Config:
    """The model that `run` would make, unless the backtest asks for more steps than that one has."""
    return load_config(config, changes | {"forecast.horizon": max(config.forecast.horizon, config.backtest.horizon)})


def backtest(run: Run, panel: Panel | None = None) -> pd.DataFrame:
    config, kind = run.config, run.config.model.kind
    require_own_tables(run.workspace / name for name in ["backtests", "metrics", *["replays"] * bool(config.inventory)])
    given, panel = panel, panel or build_panel(run, evaluation=True, for_models=True)
    origins = backtest_origins(config, panel.manifest)
    setup = replaying.prepare(run, panel, origins[0], anew=not given) if config.inventory else None
    incumbent, dating = None, list[str]()
    if config.backtest.incumbent:
        incumbent, dating = plans_for_backtest(run, panel, origins, setup.lead_in if setup else 0)
    if not given:
        run.release_spark()
    kinds = [*dict.fromkeys(other for other in [*ALWAYS, *config.backtest.models] if other != kind), kind]
    contenders = {other: for_backtest(config, **{"model.kind": other}) for other in kinds}
    plan, result, metrics = compare(run, panel, contenders, incumbent=incumbent)
    replays, notes = replaying.replay(run, plan, setup, kind) if setup else (None, [])

    files = result.files.get("backtests", [])
    version = run.ray_committer().replace(plan.outputs.backtests, files, {}, run.trace)
    run.written.append(
        (f"backtests, {sum(f.rows for f in files):,} rows, version {version}", str(run.workspace / "backtests"))
    )
    card = plan.vintages[-1].model.card
    summary = Summary(
        run=run.id,
        model=kind,
        origins=origins,
        horizon=plan.horizon,
        refit=config.backtest.refit,
        kpi=config.kpi,
        metrics_version=commit_metrics(run, "metrics", metrics),
        replays_version=None if replays is None else commit_metrics(run, "replays", replays, schemas.REPLAYS),
        replay_notes=notes,
        incumbent_notes=dating,
        manifest=panel.manifest,
        curves=card.curves,
        member_weights=card.member_weights,
        examples=result.examples,
    )
    (run.workspace / "evaluation" / "backtest.json").write(summary.model_dump_json().encode())
    table = over_origins(metrics, config.kpi)
    print_metrics(run, table, HEADLINE)
    run.console.line("Sorted by wrmsse, the median's error. A point forecast has no percentiles to score.")
    if totals := [name for name in table.columns if name.endswith((" crps", " coverage_80"))]:
        shown = table.loc[[name for name in kinds if is_trained(name) or name == kind], totals].dropna(how="all")
        if len(shown):
            print_metrics(run, shown, totals)
    _print_stretches(run, by_stretch(metrics, kind), kind, plan.steps(min(v.origin for v in plan.vintages)))
    if percentiles := Percentiles.of(fair(metrics), kind, Steps(panel.manifest.calendar, 0)):
        run.console.line(percentiles.verdict)
    first = table.loc[kind]
    unscaled, incomplete = first[["series_without_scale", "series_with_unknown_actuals"]]
    run.console.line(f"Left out of the scaled scores at an average origin: {unscaled:,.0f} series that never change.")
    if incomplete:
        run.console.line(f"{incomplete:,.0f} series have unknown actuals. The `_known` scores skip only those cells.")
    for index, text in enumerate(dating):
        (run.console.note if index else run.console.line)(text)
    if incumbent is not None and (missing := table.loc["incumbent", "series_without_forecast"]):
        run.console.note(
            f"The incumbent has no forecast for {missing:,.0f} series at an average origin; they count as zero."
        )
    if replays is not None:
        replaying.show(run, replays, [*Saving.of(replays, summary).sentences, *notes])
    return metrics


def compare(
    run: Run,
    panel: Panel,
    contenders: Mapping[str, Config],
    keep_rows: bool = True,
    incumbent: list[DataFile] | None = None,
) -> tuple[Plan, Result, pd.DataFrame]:
    config, calendar = for_backtest(run.config), panel.manifest.calendar
    origins = backtest_origins(config, panel.manifest)
    far = far_origin(config, panel.manifest) if keep_rows else None
    fitted_at = {} if far is None else {far: far}
    fitted_at |= {origin: origin if config.backtest.refit else origins[0] for origin in origins}
    jobs = {
        (name, origin): new_job(run, panel, settings, origin, f"{name} at {calendar.label(origin)}")
        for name, settings in contenders.items()
        for origin in dict.fromkeys(fitted_at.values())
    }
    models = dict(zip(jobs, make_models(run, panel, list(jobs.values())), strict=True))
    vintages = [
        Vintage(name, models[name, fitted], origin, booked=name not in ALWAYS or name == config.model.kind)
        for origin, fitted in fitted_at.items()
        for name in contenders
    ]
    if run.book and keep_rows:  # to show what the book is worth. The last of an origin is the model's own
        own = [vintage for vintage in vintages if vintage.name == config.model.kind]
        vintages = [*(replace(vintage, name=vintage.name + UNBOOKED, booked=False) for vintage in own), *vintages]
    plan = Plan(run.id, config, panel, vintages, config.backtest.horizon, backtest=True, inbox=run.inbox)
    plan = replace(plan, keep_rows=keep_rows, incumbent=incumbent, far_origin=far, book=run.book)
    run.console.heading(f"Scoring {plan.horizon} periods from {', '.join(map(calendar.label, origins))}")
    if (steps := plan.steps(min(fitted_at))) > plan.horizon:
        run.console.line(f"and by step, up to {steps} from {calendar.label(min(fitted_at))}")
    result = forecast(run, plan, list(panel.manifest.units))
    levels = kpis.required_levels(config.kpi, config.forecast.quantiles)
    return plan, result, metric_rows(result.sums, levels, config.kpi, calendar)


def commit_metrics(run: Run, name: str, metrics: pd.DataFrame, schema: pa.Schema = schemas.METRICS) -> int:
    table = Table(run.workspace / name, schema, inbox=run.inbox)
    writer = FileWriter(table, run.id)
    writer.write(pa.Table.from_pandas(metrics))
    version = run.ray_committer().replace(table, writer.close(), {}, run.trace)
    run.written.append((f"{name}, version {version}", str(table.place)))
    return version


def print_metrics(run: Run, table: pd.DataFrame, columns: list[str]) -> None:
    defined = table[[preferred(table, name) for name in columns]].dropna(axis=1, how="all")
    run.console.table(["model", *defined.columns], defined.itertuples())


def _print_stretches(run: Run, table: pd.DataFrame, model: str, steps: int) -> None:
    table = table.dropna(axis=1, how="all")
    run.console.table([f"{model}, steps", *table.columns], table.itertuples())
    if run.config.backtest.far_steps and steps < (shipped := run.config.forecast.horizon):
        run.console.note(
            f"A refresh forecasts {shipped} steps, and these origins reach {steps}. "
            "Where there is the history for it, more backtest.origins would judge the rest."
        )
