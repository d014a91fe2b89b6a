"""Runs training jobs data-parallel on Ray Train. Starting it is slow, so one run trains many models."""

import hashlib
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from functools import partial
from typing import Any, TypeVar

from ray.actor import ActorHandle

from lisa_dist.cluster.devices import prepare_worker
from lisa_dist.cluster.resources import Resources, resources_for
from lisa_dist.cluster.workers import Listener, Work, Workers, started
from lisa_dist.config.schema import Train
from lisa_dist.data.shard import Shard
from lisa_dist.errors import LisaError
from lisa_dist.fitting.design import Job
from lisa_dist.fitting.recipe import train_model
from lisa_dist.lake.models import StoredModel
from lisa_dist.lake.panel import Panel, Part
from lisa_dist.lake.storage import Place
from lisa_dist.models.registry import is_joint
from lisa_dist.runtime.version import code_version
from lisa_dist.training.checkpoints import CheckpointStore
from lisa_dist.training.loop import Session

T = TypeVar("T")


def run_jobs(jobs: Sequence[Job], panel: Panel, session: Session, report: Listener | None = None) -> list[StoredModel]:
    """What each worker does. It holds its own shard, and one block of the panel at a time."""
    prepare_worker()
    models, held = [], dict[str, tuple[Part, Shard]]()

    def read(group_by: Sequence[str] | None, index: int, count: int) -> Shard:
        part = Part(index, count, group_by=group_by)
        place = "own" if (index, count) == (session.world.rank, session.world.size) else "block"
        if place not in held or held[place][0] != part:
            held[place] = part, panel.read(part)
        return held[place][1]

    for job in jobs:
        reader = partial(read, job.config.model.group_by if is_joint(job.config.model.kind) else None)
        models.append(train_model(job, reader(session.world.rank, session.world.size), session, report, reader))
    return models


def train(
    jobs: Sequence[Job],
    panel: Panel,
    checkpoints: Place,
    progress: Listener,
    report: Listener | None = None,
    reaper: ActorHandle | None = None,
    resources: Resources | Workers | None = None,
) -> list[StoredModel]:
    resources = resources or resources_for([job.config for job in jobs], panel.manifest)
    count, _, gpu = resources.resources if isinstance(resources, Workers) else resources
    # The effort follows the workers, so other workers are other work.
    folder = checkpoints / f"{fingerprint(jobs, panel)}-{count}{'-gpu' * gpu}"
    task, settings = partial(run_jobs, jobs, panel), jobs[0].config.train
    return run_on_workers(task, settings, resources, folder, progress, report, reaper)


def run_on_workers(
    task: Callable[[Session, Listener | None], T],
    settings: Train,
    resources: Resources | Workers,
    folder: Place,
    progress: Listener,
    report: Listener | None = None,
    reaper: ActorHandle | None = None,
    *,
    patient: bool = True,
) -> T:
    """Runs the task on every worker, resuming from the checkpoints in `folder`, and gives the first one's result.

    `progress` hears (fit, step, steps, loss), and `report` a trial's validation KPIs, in the calling thread.
    If either raises, the workers stop.
    """
    before = folder.children()[::-1]
    if earlier := len(CheckpointStore(before)):
        progress(f"resuming {earlier} fits from a checkpoint", 0, 0, 0)
    with (
        nullcontext(resources)
        if isinstance(resources, Workers)
        else started(settings, resources, folder, patient) as workers
    ):
        # Attempts at the same work share a folder, but each has its own within it, so none can disturb another.
        attempt = folder / workers.name
        work = Work(task, settings.checkpoint_steps, [attempt, *before], report is not None, reaper)
        outcome = workers.do(work, progress, report)
    attempt.delete()
    if isinstance(outcome, LisaError):
        raise outcome
    return outcome


def fingerprint(jobs: Sequence[Job], panel: Panel) -> str:
    """Equal only for the same data, settings and code: the one case in which a checkpoint may be resumed."""
    sections = {"data": {"covariates", "deliveries", "absent"}, "forecast": {"context", "horizon"}}
    used: dict[str, Any] = dict.fromkeys(["model", "train", "kpi", "backtest", "scenarios", "seed"], True) | sections
    work = [
        (job.label, job.origin, job.parent and job.parent.card.weights_sha256, job.config.model_dump_json(include=used))
        for job in jobs
    ]
    data = panel.manifest.fingerprint, panel.deals and panel.deals.items.to_numpy().tobytes()
    return hashlib.sha256(repr((code_version(), data, work)).encode()).hexdigest()[:16]
