"""Runs training jobs data-parallel on Ray Train. Starting it is slow, so one run trains many models."""

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from functools import partial
from typing import TypeVar

from ray.actor import ActorHandle

from lisa_dist.cluster.resources import Resources, resources_for
from lisa_dist.cluster.workers import Listener, Work, Workers, started
from lisa_dist.config.schema import Train
from lisa_dist.errors import LisaError
from lisa_dist.fitting.design import Job
from lisa_dist.fitting.jobs import checkpoint_folder, earlier_attempts, run_jobs
from lisa_dist.lake.models import StoredModel
from lisa_dist.lake.panel import Panel
from lisa_dist.lake.storage import Place
from lisa_dist.training.loop import Session

T = TypeVar("T")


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
    folder = checkpoint_folder(checkpoints, jobs, panel, count, gpu)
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
    before = earlier_attempts(folder, progress)
    with (
        nullcontext(resources)
        if isinstance(resources, Workers)
        else started(settings, resources, folder, patient) as workers
    ):
        attempt = folder / workers.name
        work = Work(task, settings.checkpoint_steps, [attempt, *before], report is not None, reaper)
        outcome = workers.do(work, progress, report)
    attempt.delete()
    if isinstance(outcome, LisaError):
        raise outcome
    return outcome
