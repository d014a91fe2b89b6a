"""Has models made, for every command that needs one."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

from lisa_dist.config import Config
from lisa_dist.config.data import Covariates
from lisa_dist.data.shard import UNIT
from lisa_dist.errors import LisaError
from lisa_dist.features.encoder import selected_covariates
from lisa_dist.fitting.design import Job
from lisa_dist.fitting.untrained import baseline
from lisa_dist.lake.manifest import Manifest
from lisa_dist.lake.models import StoredModel
from lisa_dist.lake.panel import Panel
from lisa_dist.lake.storage import new_id
from lisa_dist.models.registry import is_trained
from lisa_dist.pipeline.adjusting import without_deals
from lisa_dist.pipeline.engines import trains_alone
from lisa_dist.pipeline.run import Run
from lisa_dist.runtime.ray import is_embedded

if TYPE_CHECKING:
    from lisa_dist.fitting.jobs import Progress

LARGE_PANEL = 10_000_000  # values. Beside scoring so many, starting new processes for it costs nothing


def new_job(run: Run, panel: Panel, config: Config, origin: int, label: str = "") -> Job:
    manifest = panel.manifest
    lineage = run.trace | {
        "panel_version": panel.version,
        "covariates_version": manifest.covariates_version,
        "data_fingerprint": manifest.fingerprint,
        "sources": [source.model_dump() for source in manifest.sources],
        "settings": run.stored_settings,
    }
    return Job(f"{new_id()}-{config.model.kind}", config, origin, label, lineage=lineage)


def make_models(run: Run, panel: Panel, jobs: Sequence[Job]) -> list[StoredModel]:
    """In the jobs' order. All that need training share one Ray Train run."""
    models = {job.model_id: baseline(job, panel.manifest) for job in jobs if not is_trained(job.config.model.kind)}
    if trained := [job for job in jobs if job.model_id not in models]:
        for job in trained:
            require_columns(panel.manifest, job.config, selected_covariates(job.config), job.config.model.group_by)
        plain = without_deals(run, panel, origin_in(run, panel.manifest))
        alone = not run.workers and trains_alone([job.config for job in trained], panel.manifest)
        models |= {model.card.model_id: model for model in (_alone if alone else _on_ray)(run, plain, trained)}
    return [models[job.model_id] for job in jobs]


def _alone(run: Run, panel: Panel, jobs: Sequence[Job]) -> list[StoredModel]:
    from lisa_dist.fitting.jobs import train_alone

    with _training(run, 1) as progress:
        return train_alone(jobs, panel, run.workspace / "checkpoints", progress)


def _on_ray(run: Run, panel: Panel, jobs: Sequence[Job]) -> list[StoredModel]:
    run.start_ray()
    from lisa_dist.cluster import training
    from lisa_dist.cluster.resources import resources_for, suits
    from lisa_dist.cluster.warming import end_idle_processes

    configs, waiting, run.workers = [job.config for job in jobs], run.workers, None
    if waiting and not suits(waiting.resources, configs, panel.manifest):
        waiting.dismiss()
        waiting = None
    if not waiting and is_embedded() and panel.manifest.series * panel.manifest.length > LARGE_PANEL:
        end_idle_processes()  # each may still hold a gigabyte from the gate. A cluster's Ray ends them by itself
    resources = waiting.resources if waiting else resources_for(configs, panel.manifest)
    with _training(run, resources.workers) as progress:
        return training.train(jobs, panel, run.workspace / "checkpoints", progress, resources=waiting or resources)


@contextmanager
def _training(run: Run, workers: int) -> Iterator["Progress"]:
    run.console.heading(f"Training on {workers} worker{'s' * (workers > 1)}")
    with run.console.progress() as update:

        def progress(fit: str, step: int, steps: int, loss: float) -> None:
            job, _, phase = fit.rpartition("/")
            task = f"{job}, {phase.removeprefix(job.partition(' at ')[0] + ', ')}" if job else phase
            update(task, step, steps, f"loss {loss:.3f}")

        yield progress


def origin_in(run: Run, manifest: Manifest) -> int:
    origin = manifest.calendar.index(run.as_of) if run.as_of else manifest.origin
    if not manifest.first <= origin <= manifest.origin:
        covered = f"{manifest.calendar.label(manifest.first)} to {manifest.calendar.label(manifest.origin)}"
        raise LisaError(f"The panel covers {covered}, not --as-of {run.as_of}. Run `lisa panel` with the same --as-of.")
    return origin


def require_columns(manifest: Manifest, config: Config, covariates: Covariates, labels: Sequence[str]) -> None:
    """Stages can be run apart, so the stored panel may be older than the settings or the model."""
    naming = ("keys", "business_unit", "merge_keys", "rename")
    for name in (*naming, "target", "freq", "time_zone", "absent", "in_stock", "exclude"):
        if getattr(manifest.data, name) != getattr(config.data, name):
            raise LisaError(f"The panel was built with another data.{name}. Run `lisa panel` again.")
    if (manifest.data.lifecycle is None) != (config.data.lifecycle is None):
        raise LisaError("The panel was built with another data.lifecycle. Run `lisa panel` again.")
    text = [*covariates.static_categorical, *labels, *(covariates.prices.within if covariates.prices else [])]
    text += [covariates.holidays.column] if covariates.holidays and covariates.holidays.column else []
    tracks = {(track.name, track.kind) for track in manifest.tracks}
    missing = [name for name in text if name not in {UNIT, *manifest.data.keys, *manifest.labels}]
    missing += [name for name in covariates.static_real if name not in manifest.numbers]
    missing += [
        name
        for name in covariates.dynamic
        if (name, "categorical" if name in covariates.known_categorical else "real") not in tracks
        or (name in covariates.known and name not in manifest.data.covariates.known)
    ]
    if missing:
        raise LisaError(
            f"The panel lacks {missing[0]!r}. Run `lisa panel` with settings that use it, or train without it."
        )
