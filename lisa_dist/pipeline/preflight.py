"""The cheap checks, made before the long work so that none of it is done in vain."""

from collections.abc import Callable
from typing import Any

from lisa_dist.config import Config
from lisa_dist.errors import Caution, LisaError
from lisa_dist.lake.manifest import Manifest
from lisa_dist.pipeline import engines, tracking
from lisa_dist.pipeline.checks import ray, spark, workspace
from lisa_dist.pipeline.run import Run
from lisa_dist.runtime.ray import is_embedded, require_usable_address


def before_engines(run: Run) -> None:
    """What a refresh can know without starting anything."""
    tracking.require_mlflow(run.config)
    require_usable_address(run.config.runtime)
    workspace.tables(run)
    require_stock(run.config)


def require_stock(config: Config) -> None:
    if config.inventory and not config.inventory.stock:
        raise LisaError("Orders need inventory.stock: a file with the keys and on_hand. Only a backtest does without.")


def before_work(run: Run, manifest: Manifest, *, training: bool, publishing: bool) -> None:
    """Spark's checks come first, since Ray on Spark takes every core."""

    def make(check: Callable[..., str], *arguments: Any) -> None:
        try:
            check(run, *arguments)
        except Caution as caution:
            run.warn(str(caution))

    with run.stage("checks"), workspace.scratch_folder(run.workspace) as scratch:
        if publishing and run.config.publish.table:
            make(spark.catalog)
        if publishing and not (run.commits_by_spark and run.has_built_panel):  # which has shown the same
            make(workspace.commit, run.ray_committer(), scratch)
        if training and run.config.publish.mlflow_experiment:
            make(tracking.check)
        if (not training or engines.trains_alone([run.config], manifest)) and (
            not publishing or engines.scores_alone(run.config, manifest)
        ):
            return
        make(ray.cluster)
        if not is_embedded():
            make(ray.nodes, scratch, {})
        if training:
            make(ray.gpus)
            make(ray.workers)
