"""`pretrain`, which needs no data and no workspace."""

import tempfile
from functools import partial
from pathlib import Path
from typing import NoReturn

from lisa_dist.config.base import located
from lisa_dist.config.schema import Runtime, Train
from lisa_dist.console import Console
from lisa_dist.errors import LisaError
from lisa_dist.lake.storage import Place
from lisa_dist.pretraining.fitting import pretrain
from lisa_dist.pretraining.weights import is_pretrained, to_bytes
from lisa_dist.runtime.ray import ray_session
from lisa_dist.runtime.version import code_version
from lisa_dist.training.loop import Session


def make_weights(
    output: Path, console: Console, *, steps: int, workers: int, seed: int, checkpoints: str | None
) -> None:
    if output.is_dir() or not output.absolute().parent.is_dir():
        raise LisaError(f"{output} cannot be written. Name a file in a folder that exists.")
    if output.exists() and not is_pretrained(output):
        raise LisaError(f"{output} exists, and is not the weights of a prior. Name another file.")
    made_by = f"lisa pretrain --steps {steps} --workers {workers} --seed {seed}"
    console.heading(f"Training the prior on {workers} worker{'s' * (workers > 1)}")
    with ray_session(Runtime(), _no_spark), tempfile.TemporaryDirectory(prefix="lisa-prior-") as scratch:
        from lisa_dist.cluster.resources import chosen_resources
        from lisa_dist.cluster.training import run_on_workers

        settings = Train(workers=workers, cpus_per_worker=1)
        folder = Place(located(checkpoints or scratch, "--checkpoints"))
        folder /= f"prior-{code_version()}-{steps}-{workers}-{seed}"
        with console.progress() as update:
            weights = run_on_workers(
                partial(_task, steps, seed, made_by),
                settings,
                chosen_resources(settings),
                folder,
                progress=lambda fit, step, steps, loss: update(fit, step, steps, f"loss {loss:.3f}"),
            )
    Place(str(output.absolute())).write(weights)
    console.line(f"weights, {len(weights) / 1e6:.1f} MB: {output}")


def _task(steps: int, seed: int, made_by: str, session: Session, report: object) -> bytes:
    return to_bytes(pretrain(steps, seed, session), made_by)


def _no_spark() -> NoReturn:
    raise LisaError("`lisa pretrain` does not start Ray on Spark. Start Ray, and set RAY_ADDRESS to it.")
