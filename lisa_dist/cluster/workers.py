"""One Ray Train run. Its workers take seconds to start, so they can be started before their task is known."""

import math
import pickle
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import dataclass
from importlib import import_module
from typing import Any

import ray
import ray.train
import torch
from ray.actor import ActorHandle
from ray.exceptions import RayActorError
from ray.train.torch import TorchTrainer, get_device

from lisa_dist.cluster.devices import prepare_worker
from lisa_dist.cluster.inbox import open_inbox
from lisa_dist.cluster.nodes import REPLACEMENT_MINUTES, Vigil
from lisa_dist.cluster.reaper import enrol
from lisa_dist.cluster.rendezvous import process_group
from lisa_dist.cluster.resources import Resources, room
from lisa_dist.config.schema import Train
from lisa_dist.errors import LisaError
from lisa_dist.lake.storage import Place, new_id
from lisa_dist.runtime.process_group import ProcessGroup
from lisa_dist.training.checkpoints import CheckpointStore
from lisa_dist.training.loop import Fit, Session

START_SECONDS, LISTEN_SECONDS = 90, 0.25
Listener = Callable[..., None]


@dataclass(frozen=True)
class Work:
    task: Callable[[Session, Listener | None], Any]
    checkpoint_steps: int
    folders: Sequence[Place]
    trial: bool
    reaper: ActorHandle | None


@dataclass
class Workers:
    """They do one piece of work."""

    resources: Resources
    name: str
    inbox: ActorHandle
    running: Future[Any]
    waiting: bool = True

    def do(self, work: Work, progress: Listener, report: Listener | None) -> Any:
        """Gives the first worker's result, or the user's mistake. The listeners hear news in the calling thread."""
        workers, cpus, gpu = self.resources
        vigil = Vigil(lambda: room(cpus, gpu) >= workers, lambda news: progress(news, 0, 0, 0))
        listeners: dict[str, Any] = {"progress": progress, "report": report}
        expected = time.monotonic() + START_SECONDS
        self._assign([ray.put(work)])  # in a list, so that the inbox need not load it
        while True:
            ended = wait([self.running], LISTEN_SECONDS).done
            messages: list[tuple[Any, ...]] = ray.get(self.inbox.take.remote())
            for kind, *message in messages:
                expected = math.inf
                if kind != "started":
                    listeners[kind](*message)
            if ended:
                return pickle.loads(self.running.result().return_value)
            if not messages:
                vigil.keep()
            if time.monotonic() > expected:
                vigil.say("no worker has started yet; if other jobs hold CPUs or GPUs for long, lower train.workers")
                expected = math.inf

    def dismiss(self) -> None:
        """If they have had no work. It waits for them to go, since Ray must outlast the thread that follows them."""
        if self.waiting:
            self._assign([])
            wait([self.running], START_SECONDS)

    def _assign(self, work: list[ray.ObjectRef]) -> None:
        self.waiting = False
        self.inbox.assign.remote(work)


@contextmanager
def started(settings: Train, resources: Resources, folder: Place, patient: bool = True) -> Iterator[Workers]:
    """Train keeps its notes in `folder`. Unless `patient`, it waits only a minute for workers, and for their peers."""
    (system, path), name = folder.resolve(), new_id()
    # Each start that finds no room fails after a minute. The vigil ends the wait before Ray's count does.
    failed_starts = (settings.max_failures + 1) * (REPLACEMENT_MINUTES + 1) if patient else 0
    limits: dict[str, Any] = {"max_failures": settings.max_failures, "controller_failure_limit": failed_starts}
    failures = ray.train.FailureConfig(**limits)
    with open_inbox() as inbox, process_group(1800 if patient else 60, resources.gpu) as backend:
        trainer = TorchTrainer(
            # Neither a config nor a plain result, since Train's controller would load them, and our package with them.
            lambda: pickle.dumps(_worker(inbox)),  # type: ignore[arg-type]
            scaling_config=ray.train.ScalingConfig(
                num_workers=resources.workers, use_gpu=resources.gpu, resources_per_worker={"CPU": resources.cpus}
            ),
            torch_config=backend,
            run_config=ray.train.RunConfig(
                name=name, storage_path=path, storage_filesystem=system, failure_config=failures
            ),
        )
        thread = ThreadPoolExecutor(1)
        workers = Workers(resources, name, inbox, thread.submit(trainer.fit))
        thread.shutdown(wait=False)
        try:
            yield workers
        finally:
            workers.dismiss()


def _worker(inbox: ActorHandle) -> Any:
    prepare_worker()
    import_module("lisa_dist.cluster.training")
    world = ProcessGroup(get_device())
    if world.device.type == "cuda":
        torch.cuda.set_device(world.device)

    def tell(world: ProcessGroup, *message: object) -> None:
        heard = True
        try:
            if world.rank == 0:
                ray.get(inbox.put.remote(message))
        except RayActorError:
            heard = False
        if not all(world.gather(heard)):
            raise LisaError("Training stopped, because nothing waits for it any more.")

    def progress(subgroup: ProcessGroup, fit: Fit, step: int, loss: float) -> None:
        tell(subgroup, "progress", fit.name, step, fit.steps, loss)

    try:
        (work,) = ray.get(ray.get(inbox.assignment.remote())) or [None]
    except RayActorError:
        work = None
    if not all(world.gather(work is not None)) or work is None:
        return None
    if work.reaper and world.rank == 0:
        enrol(work.reaper)
    session = Session(world, CheckpointStore(work.folders), work.checkpoint_steps, progress)
    try:
        tell(world, "started")
        return work.task(session, (lambda *news: tell(world, "report", *news)) if work.trial else None)
    except LisaError as error:  # all workers raise it together, and a retry would only repeat it
        return error
