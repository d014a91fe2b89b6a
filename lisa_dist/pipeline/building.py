"""`check` and `panel`."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING

from lisa_dist.changes.findings import Findings
from lisa_dist.console import Console
from lisa_dist.errors import LisaError
from lisa_dist.lake.manifest import Manifest
from lisa_dist.lake.ownership import require_own_tables
from lisa_dist.lake.publications import Publications
from lisa_dist.lake.storage import Place
from lisa_dist.pipeline import gate, starting
from lisa_dist.pipeline.run import Run
from lisa_dist.reporting.findings import describe_panel

if TYPE_CHECKING:
    from lisa_dist.lake.panel import Panel
    from lisa_dist.panel.build import Draft

CELLS_FOR_THE_DRIVER = 20_000_000


def check(run: Run) -> Manifest:
    run.console.heading("Checking the sources")
    spark = run.start_spark(commits=False, meanwhile=lambda: import_module("lisa_dist.panel.build"))
    from lisa_dist.panel.build import draft_panel

    with draft_panel(spark, run.config, run.as_of) as draft:
        _show(draft.manifest, run.console)
        if run.config.inventory:
            from lisa_dist.pipeline.stocktaking import check_stock

            check_stock(run, draft)
        found = _compared(run, draft) or Findings()
    require_future(draft.manifest)
    for warning in found.warnings:
        run.console.note(warning)
    for problem in (gate.input_problems(run, draft.manifest) | found.problems).values():
        run.console.note(f"The gate would stop a refresh: {problem}")
    run.console.heading("The settings and the sources can be used. Nothing was written.")
    return draft.manifest


def _compared(run: Run, draft: Draft) -> Findings | None:
    """With the last vintage's extract. There is no Ray here, so only a panel that the driver can hold."""
    from lisa_dist.changes.extracts import COLUMNS, Extract
    from lisa_dist.pipeline.baselines import baselines
    from lisa_dist.pipeline.comparing import compare_extract, in_turn

    manifest = draft.manifest
    if not (choices := baselines(Publications(run.workspace), manifest, manifest.origin, ())):
        return None
    if manifest.series * manifest.length > CELLS_FOR_THE_DRIVER:
        run.console.note("A panel of this size is compared with the last vintage only by a refresh.")
        return None
    rows = draft.panel.select(*COLUMNS).toArrow()
    now = Extract(manifest, manifest.origin, lambda: rows.to_batches(8192))
    return compare_extract(run, now, choices, dict.fromkeys(manifest.data.keys, manifest.series), in_turn)


def build_panel(run: Run, evaluation: bool = False, for_models: bool = False) -> Panel:
    """Evaluation has a panel of its own, so that it never disturbs the scheduled stages, and needs no future.

    `for_models` says that training or scoring follows.
    """
    run.console.heading("Building the panel")
    folder: Place = run.workspace / "evaluation" if evaluation else run.workspace
    require_own_tables(folder / name for name in ("panel", "covariates"))
    with run.stage("panel") as stage:
        spark = run.start_spark(meanwhile=lambda: starting.for_the_models(run, not evaluation) if for_models else None)
        from lisa_dist.lake.panel import Panel
        from lisa_dist.panel.build import draft_panel

        with draft_panel(spark, run.config, run.as_of) as draft:
            _show(draft.manifest, run.console)
            stage["sources"] = [source.model_dump(exclude={"description"}) for source in draft.manifest.sources]
            if not evaluation:
                require_future(draft.manifest)
            version = draft.write(folder, run.spark_committer, run.trace)
            stage["rows"] = draft.manifest.series
    run.facts["panel_version"] = version
    run.written.append((f"panel, version {version} by {run.spark_committer.name}", str(folder / "panel")))
    if draft.rejects is not None:
        run.written.append(("rejected rows", str(folder / "rejects")))
    panel, inventory = Panel.open(folder, version), run.config.inventory
    if inventory and inventory.stock and not evaluation:
        from lisa_dist.pipeline.stocktaking import take_stock

        take_stock(run, panel, panel.manifest.origin, anew=True)
    if for_models and not (evaluation and (run.config.backtest.incumbent or inventory)):
        run.release_spark()
    return panel


def require_future(manifest: Manifest) -> None:
    if manifest.missing_future:
        raise LisaError(manifest.missing_future)


def _show(manifest: Manifest, console: Console) -> None:
    for line in describe_panel(manifest):
        console.line(line)
    for note in manifest.findings.notes:
        console.note(note)
