"""One worker's part in training some models, whether Ray Train has started it or it is the only one."""

import hashlib
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import pyarrow as pa

from lisa_dist.data.shard import Shard
from lisa_dist.fitting.design import Job
from lisa_dist.fitting.recipe import Report, train_model
from lisa_dist.lake.models import StoredModel
from lisa_dist.lake.panel import Panel, Part
from lisa_dist.lake.storage import Place, new_id
from lisa_dist.models.registry import is_joint
from lisa_dist.runtime.process_group import as_a_worker
from lisa_dist.runtime.version import code_version
from lisa_dist.training.checkpoints import CheckpointStore
from lisa_dist.training.loop import Session

Progress = Callable[[str, int, int, float], None]
"""Hears a fit's name, its step, its steps and the loss."""


def run_jobs(jobs: Sequence[Job], panel: Panel, session: Session, report: Report | None = None) -> list[StoredModel]:
    """What each worker does. It holds its own shard, and one block of the panel at a time."""
    models, held = [], dict[str, tuple[Part, Shard]]()

    def read(group_by: Sequence[str] | None, index: int, count: int) -> Shard:
        part = Part(index, count, group_by=group_by)
        place = "own" if (index, count) == (session.world.rank, session.world.size) else "block"
        if place not in held or held[place][0] != part:
            held.pop(place, None)
            held[place] = part, panel.read(part)
            pa.default_memory_pool().release_unused()  # training has no use for what reading took
        return held[place][1]

    for job in jobs:
        reader = partial(read, job.config.model.group_by if is_joint(job.config.model.kind) else None)
        models.append(train_model(job, reader(session.world.rank, session.world.size), session, report, reader))
    return models


def train_alone(jobs: Sequence[Job], panel: Panel, checkpoints: Place, progress: Progress) -> list[StoredModel]:
    """In this process. The models and the checkpoints are those of a single Ray Train worker on a CPU."""
    folder = checkpoint_folder(checkpoints, jobs, panel, workers=1, gpu=False)
    store = CheckpointStore([attempt := folder / new_id(), *earlier_attempts(folder, progress)])
    session = Session(checkpoints=store, checkpoint_steps=jobs[0].config.train.checkpoint_steps)
    session.progress = lambda world, fit, step, loss: progress(fit.name, step, fit.steps, loss)
    with as_a_worker():
        models = run_jobs(jobs, panel, session)
    attempt.delete()
    return models


def checkpoint_folder(checkpoints: Place, jobs: Sequence[Job], panel: Panel, workers: int, gpu: bool) -> Place:
    """The effort follows the workers, so other workers are other work."""
    return checkpoints / f"{fingerprint(jobs, panel)}-{workers}{'-gpu' * gpu}"


def earlier_attempts(folder: Place, progress: Progress) -> list[Place]:
    """The latest first. Attempts at the same work share a folder, but each has its own within it."""
    attempts = folder.children()[::-1]
    if fits := len(CheckpointStore(attempts)):
        progress(f"resuming {fits} fits from a checkpoint", 0, 0, 0)
    return attempts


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
