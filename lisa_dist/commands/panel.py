"""`panel`."""

from __future__ import annotations

from typing import TYPE_CHECKING

from lisa_dist.console import Console
from lisa_dist.errors import LisaError
from lisa_dist.lake.manifest import Manifest
from lisa_dist.lake.ownership import require_own_tables
from lisa_dist.lake.storage import Place
from lisa_dist.pipeline import starting
from lisa_dist.pipeline.run import Run
from lisa_dist.reporting.findings import describe_panel

if TYPE_CHECKING:
    from lisa_dist.lake.panel import Panel


def build_panel(run: Run, evaluation: bool = False, for_models: bool = False, apart: Place | None = None) -> Panel:
    """Evaluation has a panel of its own, so that it never disturbs the scheduled stages, and needs no future.

    `for_models` says that training or scoring follows. One that is built `apart` serves this run alone.
    """
    run.console.heading("Building the panel")
    folder = apart or (run.workspace / "evaluation" if evaluation else run.workspace)
    require_own_tables(folder / name for name in ("panel", "covariates"))
    with run.stage("panel") as stage:
        spark = run.start_spark(meanwhile=lambda: starting.for_the_models(run, not evaluation) if for_models else None)
        from lisa_dist.lake.panel import Panel
        from lisa_dist.panel.build import draft_panel

        with draft_panel(spark, run.config, run.as_of) as draft:
            show_panel(draft.manifest, run.console)
            stage["sources"] = [source.model_dump(exclude={"description"}) for source in draft.manifest.sources]
            if not evaluation:
                require_future(draft.manifest)
            run.few_rows &= draft.files == 1  # a few rows may stand for long histories
            version = draft.write(folder, run.spark_committer, run.trace)
            stage["rows"] = draft.manifest.series
    if apart:
        return Panel.open(folder, version)
    run.facts["panel_version"] = version
    run.written.append((f"panel, version {version} by {run.spark_committer.name}", str(folder / "panel")))
    if draft.rejects is not None:
        run.written.append(("rejected rows", str(folder / "rejects")))
    panel, inventory = Panel.open(folder, version), run.config.inventory
    if inventory and inventory.stock and not evaluation:
        from lisa_dist.pipeline.stocktaking import take_stock

        take_stock(run, panel, panel.manifest.origin, anew=True)
    if run.config.data.open_orders:
        from lisa_dist.pipeline.booking import take_book

        run.book = take_book(run, panel, panel.manifest.origin, anew=True, backtest=evaluation)
    if run.config.backtest.incumbent and not evaluation:
        from lisa_dist.pipeline.incumbent import keep_plans

        keep_plans(run, panel)
    if for_models and not (evaluation and (run.config.backtest.incumbent or inventory)):
        run.release_spark()
    return panel


def require_future(manifest: Manifest) -> None:
    if manifest.missing_future:
        raise LisaError(manifest.missing_future)


def show_panel(manifest: Manifest, console: Console) -> None:
    for line in describe_panel(manifest):
        console.line(line)
    for note in manifest.findings.notes:
        console.note(note)
