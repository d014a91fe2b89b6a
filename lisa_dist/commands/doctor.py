"""`doctor`: tries all that a refresh will need, and leaves nothing behind."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd

from lisa_dist.errors import Caution, LisaError
from lisa_dist.lake.commits import Committer, DeltaRs
from lisa_dist.lake.storage import Place
from lisa_dist.models.registry import is_trained
from lisa_dist.pipeline import tracking
from lisa_dist.pipeline.checks import ray, software, spark, workspace
from lisa_dist.pipeline.run import Run
from lisa_dist.runtime.spark import complaint

COLUMNS = ["check", "verdict", "detail", "seconds"]


class Examination:
    """Prints a line for each check, as it is made."""

    def __init__(self, run: Run) -> None:
        self.run, self.lines = run, list[dict[str, Any]]()

    def __call__(self, name: str, check: Callable[[], str], possible: bool = True) -> bool:
        """Whether the checks that rest on this one can be made."""
        began = time.monotonic()
        try:
            verdict, detail = ("ok", check()) if possible else ("skipped", "it rests on a check that failed")
        except Caution as caution:
            verdict, detail = "warning", str(caution)
        except LisaError as error:
            verdict, detail = "failed", str(error)
        except Exception as error:
            verdict, detail = "failed", f"{type(error).__name__}: {complaint(error)} A refresh would meet the same."
        values = [name, verdict, self.run.console.redact(detail), round(time.monotonic() - began, 1)]
        self.lines.append(dict(zip(COLUMNS, values, strict=True)))
        self.run.console.verdict(verdict, name, detail)
        return verdict in ("ok", "warning")


def doctor(run: Run, *, stored_panel: bool, with_ray: bool) -> pd.DataFrame:
    examine, began = Examination(run), time.monotonic()
    run.console.outcome = {"command": "doctor", "checks": examine.lines}
    with workspace.scratch_folder(run.workspace) as scratch:
        run.console.heading("The driver")
        examine("versions", software.on_driver)
        writable = examine("workspace", lambda: workspace.files(run, scratch))
        examine("tables", lambda: workspace.tables(run), writable)
        if not run.commits_by_spark:
            _commits(examine, DeltaRs, scratch, writable)
        if with_ray and run.config.publish.mlflow_experiment:
            examine("MLflow", lambda: tracking.check(run))
        if not stored_panel or run.commits_by_spark or run.config.publish.table:
            _spark(examine, scratch, writable, panel=not stored_panel, publishing=with_ray)
        if with_ray:
            _ray(examine, scratch, writable, {} if stored_panel else _paths(run))

    count = {verdict: sum(line["verdict"] == verdict for line in examine.lines) for verdict in ("failed", "warning")}
    if count["failed"]:  # said again, since the error is all that Databricks' CLI prints of a failed task
        failed = (f"\n  {line['check']}: {line['detail']}" for line in examine.lines if line["verdict"] == "failed")
        raise LisaError(f"A refresh would fail here:{''.join(failed)}")
    heed = f", but for {count['warning']} warning{'s' * (count['warning'] > 1)}" if count["warning"] else ""
    run.console.heading(f"All is well{heed}, in {time.monotonic() - began:.0f} s. Nothing was left behind.")
    return pd.DataFrame(examine.lines, columns=COLUMNS)


def _commits(examine: Examination, committer: Callable[[], Committer], scratch: Place, possible: bool) -> None:
    run = examine.run
    committed = examine("commit", lambda: workspace.commit(run, committer(), scratch), possible)
    examine("conflict", lambda: workspace.conflict(run, committer(), scratch), committed)


def _spark(examine: Examination, scratch: Place, writable: bool, *, panel: bool, publishing: bool) -> None:
    run = examine.run
    run.console.heading("Spark")
    started = examine("Spark", lambda: spark.session(run))
    if panel:
        ready = examine("executors", lambda: spark.executors(run), started)
        examine("panel", lambda: spark.writing(run, scratch), ready and writable)
        sources = run.config.sources.items()
        opened = [examine(name, partial(spark.source, run, name, source), started) for name, source in sources]
        examine("columns", lambda: spark.columns(run), all(opened))
    if run.commits_by_spark:
        _commits(examine, run.ray_committer, scratch, started and writable)
    if publishing and run.config.publish.table:
        examine("catalog", lambda: spark.catalog(run), started)


def _ray(examine: Examination, scratch: Place, writable: bool, sources: dict[str, Place]) -> None:
    run = examine.run
    run.console.heading("Ray")
    started = examine("Ray", lambda: ray.cluster(run))
    shared = examine("nodes", lambda: ray.nodes(run, scratch, sources), started and writable)
    usable = examine("GPUs", lambda: ray.gpus(run), started)
    if run.config.train.start != "skip" and is_trained(run.config.model.kind):
        roomy = examine("workers", lambda: ray.workers(run), usable)
        examine("training", lambda: ray.training(run, scratch), shared and roomy)


def _paths(run: Run) -> dict[str, Place]:
    return {setting: Place(source.path) for setting, source in run.config.sources.items() if source.path}
