"""Runs training jobs data-parallel on Ray Train. Starting it is slow, so one run trains many models."""

import hashlib
import math
import pickle
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import ray
import ray.train
import torch
from ray.actor import ActorHandle
from ray.exceptions import RayActorError
from ray.train.torch import get_device
from ray.train.v2.api.config import FailureConfig

from lisa_dist.cluster.devices import prepare_worker
from lisa_dist.cluster.inbox import open_inbox
from lisa_dist.cluster.janitor import enrol
from lisa_dist.cluster.nodes import REPLACEMENT_MINUTES, Vigil
from lisa_dist.cluster.rendezvous import process_group
from lisa_dist.cluster.staff import Staff, room, staff_for
from lisa_dist.cluster.trainer import Trainer
from lisa_dist.config.schema import Train
from lisa_dist.errors import LisaError
from lisa_dist.features.shard import Shard
from lisa_dist.lake.models import StoredModel
from lisa_dist.lake.panel import Panel, Part
from lisa_dist.lake.storage import Place, new_id
from lisa_dist.models.registry import is_joint
from lisa_dist.runtime.version import code_version
from lisa_dist.training.design import Job
from lisa_dist.training.job import train_model
from lisa_dist.training.journal import Journal
from lisa_dist.training.loop import Fit, Session
from lisa_dist.training.team import Team

START_SECONDS, LISTEN_SECONDS = 90, 0.25
Listener = Callable[..., None]
T = TypeVar("T")


def run_jobs(jobs: Sequence[Job], panel: Panel, session: Session, report: Listener | None = None) -> list[StoredModel]:
    """What each worker does. It holds its own shard, and one block of the panel at a time."""
    prepare_worker()
    models, held = [], dict[str, tuple[Part, Shard]]()

    def read(group_by: Sequence[str] | None, index: int, count: int) -> Shard:
        part = Part(index, count, group_by=group_by)
        place = "own" if (index, count) == (session.team.rank, session.team.size) else "block"
        if place not in held or held[place][0] != part:
            held[place] = part, panel.read(part)
        return held[place][1]

    for job in jobs:
        reader = partial(read, job.config.model.group_by if is_joint(job.config.model.kind) else None)
        models.append(train_model(job, reader(session.team.rank, session.team.size), session, report, reader))
    return models


def train(
    jobs: Sequence[Job],
    panel: Panel,
    checkpoints: Place,
    progress: Listener,
    report: Listener | None = None,
    janitor: ActorHandle | None = None,
    staff: Staff | None = None,
) -> list[StoredModel]:
    staff = staff or staff_for([job.config for job in jobs], panel.manifest)
    # The effort follows the workers, so other workers are other work.
    folder = checkpoints / f"{fingerprint(jobs, panel)}-{staff.workers}{'-gpu' * staff.gpu}"
    return run_on_workers(
        partial(run_jobs, jobs, panel), jobs[0].config.train, staff, folder, progress, report, janitor
    )


def run_on_workers(
    task: Callable[[Session, Listener | None], T],
    settings: Train,
    staff: Staff,
    folder: Place,
    progress: Listener,
    report: Listener | None = None,
    janitor: ActorHandle | None = None,
    *,
    patient: bool = True,
) -> T:
    """Runs the task on every worker, resuming from the checkpoints in `folder`, and gives the first one's result.

    `progress` hears (fit, step, steps, loss), and `report` a trial's validation KPIs, in the calling thread.
    If either raises, the workers stop. Unless `patient`, it waits only a minute for workers, and for their peers.
    """
    # Attempts at the same work share a folder, but each has its own run, so two at once cannot disturb each other.
    attempt = new_id()
    folders = [folder / attempt, *reversed(folder.children())]
    if earlier := len(Journal(folders)):
        progress(f"resuming {earlier} fits from a checkpoint", 0, 0, 0)
    system, path = folder.resolve()
    workers, cpus, gpu = staff
    vigil = Vigil(lambda: room(cpus, gpu) >= workers, lambda news: progress(news, 0, 0, 0))
    # Each start that finds no room fails after a minute. The vigil ends the wait before Ray's count does.
    failed_starts = (settings.max_failures + 1) * (REPLACEMENT_MINUTES + 1) if patient else 0
    with open_inbox() as inbox, process_group(1800 if patient else 60, gpu) as backend:
        work = _Work(task, settings.checkpoint_steps, folders, inbox, report is not None, janitor)
        trainer = Trainer(
            # Neither a config nor a plain result, since Train's controller would load them, and torch with them.
            lambda: pickle.dumps(_worker(work)),
            scaling_config=ray.train.ScalingConfig(
                num_workers=workers, use_gpu=gpu, resources_per_worker={"CPU": cpus}
            ),
            backend_config=backend,
            run_config=ray.train.RunConfig(
                name=attempt,
                storage_path=path,
                storage_filesystem=system,
                failure_config=FailureConfig(
                    max_failures=settings.max_failures, controller_failure_limit=failed_starts
                ),
            ),
        )
        outcome = pickle.loads(_relay(trainer.fit, inbox, vigil, {"progress": progress, "report": report}).return_value)
    (folder / attempt).delete()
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
    return hashlib.sha256(repr((code_version(), panel.manifest.fingerprint, work)).encode()).hexdigest()[:16]


def _relay(fit: Callable[[], Any], inbox: ActorHandle, vigil: Vigil, listeners: dict[str, Any]) -> Any:
    pool, expected = ThreadPoolExecutor(1), time.monotonic() + START_SECONDS
    running = pool.submit(fit)
    pool.shutdown(wait=False)
    while True:
        ended = wait([running], LISTEN_SECONDS).done
        messages: list[tuple[Any, ...]] = ray.get(inbox.take.remote())
        for kind, *message in messages:
            expected = math.inf
            if kind != "started":
                listeners[kind](*message)
        if ended:
            return running.result()
        if not messages:
            vigil.keep()
        if time.monotonic() > expected:
            vigil.say("no worker has started yet; other jobs may hold the cluster's CPUs or GPUs")
            expected = math.inf


@dataclass(frozen=True)
class _Work:
    task: Callable[[Session, Listener | None], Any]
    checkpoint_steps: int
    folders: Sequence[Place]
    inbox: ActorHandle
    trial: bool
    janitor: ActorHandle | None


def _worker(work: _Work) -> Any:
    """Gives the task's result, or the user's mistake."""
    prepare_worker()
    team = Team(get_device())
    if team.device.type == "cuda":
        torch.cuda.set_device(team.device)
    if work.janitor and team.rank == 0:
        enrol(work.janitor)

    def tell(team: Team, *message: object) -> None:
        heard = True
        try:
            if team.rank == 0:
                ray.get(work.inbox.put.remote(message))
        except RayActorError:
            heard = False
        if not all(team.gather(heard)):
            raise LisaError("Training stopped, because nothing waits for it any more.")

    def progress(crew: Team, fit: Fit, step: int, loss: float) -> None:
        tell(crew, "progress", fit.name, step, fit.steps, loss)

    session = Session(team, Journal(work.folders), work.checkpoint_steps, progress)
    try:
        tell(team, "started")
        return work.task(session, (lambda *news: tell(team, "report", *news)) if work.trial else None)
    except LisaError as error:  # all workers raise it together, and a retry would only repeat it
        return error
