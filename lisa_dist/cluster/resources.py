"""How many training workers there are, and what each gets."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from lisa_dist.cluster.devices import use_gpus
from lisa_dist.cluster.nodes import alive
from lisa_dist.config import Config
from lisa_dist.config.schema import Train
from lisa_dist.errors import LisaError
from lisa_dist.fitting.effort import useful_workers
from lisa_dist.lake.manifest import Manifest
from lisa_dist.models.registry import is_joint

MOST_CPUS_PER_WORKER = 8  # these networks are too small to use more
WORKER_BYTES = 1.5e9


class Resources(NamedTuple):
    workers: int
    cpus: int
    gpu: bool

    @property
    def each(self) -> str:
        return f"{self.cpus} CPU{'s' * (self.cpus > 1)}{' and a GPU' if self.gpu else ''}"


def room(cpus: float, gpu: bool) -> int:
    """For how many workers."""
    return int(sum(min(node.cpus // cpus, node.gpus if gpu else math.inf) for node in alive()))


def resources_for(configs: Sequence[Config], manifest: Manifest) -> Resources:
    """For models that are trained one after another, by the first one's `train`."""
    return chosen_resources(configs[0].train, _useful(configs, manifest))


def suits(resources: Resources, configs: Sequence[Config], manifest: Manifest) -> bool:
    """Whether `resources_for` would choose them."""
    settings = configs[0].train
    return resources.workers == (settings.workers or _wanted(resources.cpus, resources.gpu, _useful(configs, manifest)))


def _useful(configs: Sequence[Config], manifest: Manifest) -> int:
    cells = manifest.findings.cells - manifest.findings.unknown

    def useful(config: Config) -> int:
        # A flow's group stays on one worker, and without `group_by` it is a whole business unit.
        whole_units = is_joint(config.model.kind) and not config.model.group_by
        wanted = useful_workers(config, cells)
        return min(wanted, len(manifest.units)) if whole_units else wanted

    return max(map(useful, configs))


def chosen_resources(settings: Train, useful: float = math.inf) -> Resources:
    """Unless they are set: a worker for each of the cluster's GPUs, or else its CPUs, as far as they are `useful`.

    What is free just now plays no part: the model follows its workers, and a retry must find its checkpoints.
    Ray would wait forever for resources that do not exist, so that is an error here.
    """
    gpu = use_gpus(settings.gpu)
    workers = settings.workers or _wanted(settings.cpus_per_worker or 1, gpu, useful)
    most = MOST_CPUS_PER_WORKER if settings.workers or gpu else 1
    choices = [settings.cpus_per_worker] if settings.cpus_per_worker else range(most, 0, -1)
    cpus = next((cpus for cpus in choices if room(cpus, gpu) >= workers), None)
    if cpus is None:
        needs, other_cure = (" and a GPU", ", set train.gpu: false,") if gpu else ("", "")
        has = f"{sum(node.cpus for node in alive()):g} CPUs and {sum(node.gpus for node in alive()):g} GPUs"
        asked = f"train.workers is {workers}, each" if settings.workers else "Training needs a worker"
        lower = "workers" if settings.workers else "cpus_per_worker"
        raise LisaError(
            f"{asked} with {choices[-1]} CPU{needs}, but Ray has {has}: room for {room(choices[-1], gpu)}. "
            f"Lower train.{lower}{other_cure} or use a larger cluster."
        )
    return Resources(workers, cpus, gpu)


def _wanted(cpus: int, gpu: bool, useful: float) -> int:
    if gpu:
        return max(1, room(cpus, gpu))
    return max(
        1, int(min(useful, sum(min(node.cpus // cpus, max(1, node.memory // WORKER_BYTES)) for node in alive())))
    )
