"""Small jobs that show what Ray's nodes have and reach. Only the last loads torch."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import ray

from lisa_dist.cluster.nodes import Node, alive, on_each
from lisa_dist.errors import LisaError
from lisa_dist.lake.storage import Place
from lisa_dist.runtime.version import versions

if TYPE_CHECKING:
    from lisa_dist.config.schema import Train
    from lisa_dist.training.loop import Session

TRIED_CPUS = 2  # where train.workers is not set


@dataclass(frozen=True)
class Visit:
    versions: dict[str, str]
    workspace_fault: str | None
    unseen_sources: list[str]


def visit_nodes(scratch: Place, sources: Mapping[str, Place]) -> dict[Node, Visit | LisaError]:
    """Each node that can take work reads a file of the driver's, and writes one that the driver must find."""
    (scratch / "driver").write(scratch.name.encode())
    visits = on_each([node for node in alive() if node.cpus], partial(_visit, scratch, sources))
    for node, visit in visits.items():
        if isinstance(visit, Visit) and not visit.workspace_fault and not (scratch / node.id).exists():
            visits[node] = Visit(visit.versions, "the driver does not find what it wrote", visit.unseen_sources)
    return visits


def _visit(scratch: Place, sources: Mapping[str, Place], node: Node) -> Visit:
    fault = None
    try:
        if (scratch / "driver").exists():
            (scratch / node.id).write((scratch / "driver").read())
        else:
            fault = "it does not find a file that the driver wrote"
    except (OSError, LisaError) as error:
        fault = str(error).rstrip(".")
    return Visit(versions(), fault, [name for name, place in sources.items() if not is_there(place)])


def is_there(place: Place) -> bool:
    try:
        return place.exists()
    except (OSError, LisaError):
        return False


def all_reduce(settings: Train, scratch: Place) -> list[str]:
    """A Ray Train run with a worker on every free GPU, or those that are set. Returns their devices."""
    from lisa_dist.cluster.devices import use_gpus
    from lisa_dist.cluster.resources import chosen_resources, room
    from lisa_dist.cluster.training import run_on_workers

    free = min(room(1, gpu=True), int(ray.available_resources().get("GPU", 0))) if use_gpus(settings.gpu) else 0
    workers = max(settings.workers or chosen_resources(settings, TRIED_CPUS).workers, free)
    settings = settings.model_copy(update={"workers": workers, "cpus_per_worker": 1, "max_failures": 0})
    resources, folder = chosen_resources(settings), scratch / "checkpoints"
    return run_on_workers(_all_reduce, settings, resources, folder, lambda *progress: None, patient=False)


def _all_reduce(session: Session, report: object) -> list[str]:
    import torch

    world = session.world
    value = torch.full((1024,), world.rank + 1.0, device=world.device)
    torch.distributed.all_reduce(value)
    if not all(world.gather(bool((value == world.size * (world.size + 1) / 2).all()))):
        raise LisaError("An all-reduce gave a wrong sum. Replace the node, or set train.gpu: false.")
    session.checkpoints.record(f"worker {world.rank}", {})
    session.checkpoints.save()
    return world.gather(torch.cuda.get_device_name(world.device) if world.device.type == "cuda" else "CPU")
