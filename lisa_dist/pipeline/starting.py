"""What can be done for the later stages while Spark starts, or torch loads."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from typing import TYPE_CHECKING

from lisa_dist.config import Config
from lisa_dist.errors import LisaError
from lisa_dist.lake.storage import Place
from lisa_dist.pipeline.engines import may_do_without_ray, may_score_alone
from lisa_dist.pipeline.run import Run
from lisa_dist.pipeline.sizing import most_rows
from lisa_dist.runtime.embedded_spark import FEW_ROWS, MANY_ROWS
from lisa_dist.runtime.ray import would_embed

if TYPE_CHECKING:
    from lisa_dist.cluster.workers import Workers


def for_the_models(run: Run, refresh: bool) -> None:
    """Another's cluster is left alone until there is work for it, and a large job's Spark has all the memory."""
    rows = most_rows(run.config)
    likely_alone = refresh and rows < FEW_ROWS and may_do_without_ray(run.config) and not run.config.train.workers
    if would_embed(run.config.runtime) and rows < MANY_ROWS and not likely_alone:
        run.start_ray()
        from lisa_dist.cluster.warming import warm_up

        warm_up(small=rows < FEW_ROWS)
        from lisa_dist.models.registry import is_trained  # and torch, while that process loads it too

        if refresh and run.config.train.start != "skip" and is_trained(run.config.model.kind):
            with suppress(LisaError):  # the checks say it in their turn
                run.workers = run.with_ray(_likely_workers(run.config, int(rows)))
    import_module("lisa_dist.commands.run")


def for_scoring(run: Run) -> None:
    """Not where it is plain that there is nothing to score with, so that the user hears it at once."""
    if would_embed(run.config.runtime) and (run.workspace / "models").children():
        from lisa_dist.lake.panel import Panel

        if may_score_alone(run.config, manifest := Panel.open(run.workspace).manifest):
            return
        run.start_ray()
        from lisa_dist.cluster.warming import warm_up

        warm_up(small=manifest.series * manifest.length < FEW_ROWS)


@contextmanager
def _likely_workers(config: Config, rows: int) -> Iterator["Workers"]:
    """As many as a panel with one value for each row would get."""
    from lisa_dist.cluster.resources import chosen_resources
    from lisa_dist.cluster.workers import started
    from lisa_dist.fitting.effort import useful_workers

    resources = chosen_resources(config.train, useful_workers(config, rows))
    with (
        tempfile.TemporaryDirectory(prefix="lisa-train-") as notes,
        started(config.train, resources, Place(notes)) as workers,
    ):
        yield workers
