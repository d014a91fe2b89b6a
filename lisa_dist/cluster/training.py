"""Runs training jobs data-parallel on Ray Train. Starting it is slow, so one run trains many models."""

import hashlib
import tempfile
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import ray
import ray.train
from ray.actor import ActorHandle
from ray.exceptions import RayActorError
from ray.train.torch import TorchTrainer, get_device
from ray.train.v2.api.config import FailureConfig
from ray.util.queue import Empty, Queue

from lisa_dist.cluster.janitor import enrol
from lisa_dist.cluster.rendezvous import process_group
from lisa_dist.config.schema import Train
from lisa_dist.errors import LisaError
from lisa_dist.lake.models import StoredModel
from lisa_dist.lake.panel import Panel, Part
from lisa_dist.lake.storage import Place, new_id
from lisa_dist.models.registry import is_joint
from lisa_dist.runtime.host import keep_freed_memory
from lisa_dist.runtime.version import code_version
from lisa_dist.training.job import Job, train_model
from lisa_dist.training.journal import FILES, Journal
from lisa_dist.training.loop import Session
from lisa_dist.training.team import Team

MOST_CPUS_PER_WORKER = 8  # these networks are too small to use more
Listener = Callable[..., None]
T = TypeVar("T")


def scaling(settings: Train) -> ray.train.ScalingConfig:
    """What each worker gets. Ray would wait forever for resources that do not exist, so that is an error here."""
    nodes = [node["Resources"] for node in ray.nodes() if node["Alive"]]
    gpus = sum(node.get("GPU", 0) for node in nodes)
    use_gpu = gpus > 0 if settings.gpu is None else settings.gpu

    def room(cpus: int) -> int:
        return int(sum(min(node.get("CPU", 0) // cpus, node.get("GPU", 0) if use_gpu else 1e9) for node in nodes))

    choices = [settings.cpus_per_worker] if settings.cpus_per_worker else range(MOST_CPUS_PER_WORKER, 0, -1)
    cpus = next((cpus for cpus in choices if room(cpus) >= settings.workers), None)
    if cpus is None:
        raise LisaError(
            f"train.workers is {settings.workers}, each with {choices[-1]} CPU{' and a GPU' * use_gpu}, but Ray has "
            f"{sum(node.get('CPU', 0) for node in nodes):g} CPUs and {gpus:g} GPUs: room for {room(choices[-1])}. "
            f"Lower train.workers{', set train.gpu: false,' * use_gpu} or use a larger cluster."
        )
    return ray.train.ScalingConfig(num_workers=settings.workers, use_gpu=use_gpu, resources_per_worker={"CPU": cpus})


def run_jobs(jobs: Sequence[Job], panel: Panel, session: Session, report: Listener | None = None) -> list[StoredModel]:
    """What each worker does. It loads only its own shard."""
    keep_freed_memory()
    models, part, shard = [], None, None
    for job in jobs:
        group_by = job.config.model.group_by if is_joint(job.config.model.kind) else None
        wanted = Part(session.team.rank, session.team.size, group_by=group_by)
        if shard is None or wanted != part:
            part, shard = wanted, panel.read(wanted)
        models.append(train_model(job, shard, session, report))
    return models


def train(
    jobs: Sequence[Job],
    panel: Panel,
    checkpoints: Place,
    progress: Listener,
    report: Listener | None = None,
    janitor: ActorHandle | None = None,
) -> list[StoredModel]:
    folder = checkpoints / fingerprint(jobs, panel)
    return run_on_workers(partial(run_jobs, jobs, panel), jobs[0].config.train, folder, progress, report, janitor)


def run_on_workers(
    task: Callable[[Session, Listener | None], T],
    settings: Train,
    folder: Place,
    progress: Listener,
    report: Listener | None = None,
    janitor: ActorHandle | None = None,
) -> T:
    """Runs the task on every worker, resuming from the checkpoints in `folder`, and gives the first one's result.

    `progress` hears (fit, step, steps, loss), and `report` a trial's validation KPIs, in the calling thread.
    If either raises, the workers stop.
    """
    # Attempts at the same work share a folder, but each has its own run, so two at once cannot disturb each other.
    attempt = new_id()
    earlier = _latest_journal(folder)
    if earlier.progress:
        progress(f"resuming {len(earlier.progress)} fits from a checkpoint", 0, 0, 0)
    system, path = folder.resolve()
    inbox = Queue(actor_options={"num_cpus": 0})
    work = _Work(task, settings.checkpoint_steps, ray.put(earlier), inbox, report is not None, janitor)
    with process_group() as backend:
        trainer = _Trainer(
            _worker,  # type: ignore[arg-type]  # Ray's annotations are still those of Train V1
            train_loop_config={"work": work},
            scaling_config=scaling(settings),
            torch_config=backend,
            run_config=ray.train.RunConfig(
                name=attempt,
                storage_path=path,
                storage_filesystem=system,
                failure_config=FailureConfig(max_failures=settings.max_failures, controller_failure_limit=3),
                checkpoint_config=ray.train.CheckpointConfig(num_to_keep=1),
            ),
        )
        outcome = _relay(trainer.fit, inbox, {"progress": progress, "report": report}).return_value
    (folder / attempt).delete()
    if isinstance(outcome, LisaError):
        raise outcome
    return outcome


class _Trainer(TorchTrainer):
    """Without two helper processes that take seconds to start: we have no Ray datasets, and a janitor of our own."""

    def _create_default_callbacks(self) -> list[Any]:
        unused = ("DatasetsCallback", "PlacementGroupCleanerCallback")
        callbacks = super()._create_default_callbacks()  # type: ignore[misc]  # annotated as Train V1
        return [callback for callback in callbacks if type(callback).__name__ not in unused]


def fingerprint(jobs: Sequence[Job], panel: Panel) -> str:
    """Equal only for the same data, settings and code: the one case in which a checkpoint may be resumed."""
    sections = {"data": {"covariates", "deliveries", "absent"}, "forecast": {"context", "horizon"}}
    used: dict[str, Any] = dict.fromkeys(["model", "train", "kpi", "backtest", "scenarios", "seed"], True) | sections
    work = [
        (job.label, job.origin, job.parent and job.parent.card.weights_sha256, job.config.model_dump_json(include=used))
        for job in jobs
    ]
    return hashlib.sha256(repr((code_version(), panel.manifest.fingerprint, work)).encode()).hexdigest()[:16]


def _latest_journal(folder: Place) -> Journal:
    for attempt in reversed(folder.children()):
        for checkpoint in reversed([child for child in attempt.children() if child.name.startswith("checkpoint_2")]):
            # A checkpoint that was cut short, or is being replaced, is passed over.
            with tempfile.TemporaryDirectory() as scratch, suppress(OSError, ValueError):
                for name in FILES:
                    Path(scratch, name).write_bytes((checkpoint / name).read())
                return Journal.load(Path(scratch))
    return Journal()


def _relay(fit: Callable[[], Any], inbox: Queue, listeners: dict[str, Any]) -> Any:
    pool = ThreadPoolExecutor(1)
    try:
        running = pool.submit(fit)
        while not running.done() or not inbox.empty():
            with suppress(Empty):
                kind, *message = inbox.get(timeout=0.5)
                listeners[kind](*message)
        return running.result()
    finally:
        inbox.shutdown(force=True)
        pool.shutdown(wait=False)


@dataclass(frozen=True)
class _Work:
    task: Callable[[Session, Listener | None], Any]
    checkpoint_steps: int
    earlier: ray.ObjectRef
    inbox: Queue
    trial: bool
    janitor: ActorHandle | None


def _worker(config: dict[str, _Work]) -> Any:
    """Gives the task's result, or the user's mistake."""
    keep_freed_memory()
    work, team = config["work"], Team(get_device())
    if work.janitor and team.rank == 0:
        enrol(work.janitor)
    journal = ray.get(work.earlier)
    if checkpoint := ray.train.get_checkpoint():
        with checkpoint.as_directory() as folder:
            journal = Journal.load(Path(folder))

    def save(journal: Journal) -> None:
        with tempfile.TemporaryDirectory() as folder:
            if team.rank == 0:
                journal.save(Path(folder))
            ray.train.report({}, ray.train.Checkpoint.from_directory(folder) if team.rank == 0 else None)

    def tell(*message: object) -> None:
        heard = True
        try:
            if team.rank == 0:
                work.inbox.put(message)
        except RayActorError:
            heard = False
        if not all(team.gather(heard)):
            raise LisaError("Training stopped, because nothing waits for it any more.")

    session = Session(
        team,
        journal,
        work.checkpoint_steps,
        checkpoint=save,
        progress=lambda fit, step, loss: tell("progress", fit.name, step, fit.steps, loss),
    )
    try:
        return work.task(session, (lambda *news: tell("report", *news)) if work.trial else None)
    except LisaError as error:  # all workers raise it together, and a retry would only repeat it
        return error
