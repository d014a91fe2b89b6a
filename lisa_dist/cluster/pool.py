"""Spreads calls over Ray tasks. Workers write the files; only their descriptions come back.

Tasks, since a task of a lost node runs again on any other, where an actor's would wait for that actor.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self, TypeVar

import ray
from ray.exceptions import RayTaskError

from lisa_dist.cluster.devices import prepare_worker, use_gpus
from lisa_dist.cluster.nodes import Node, Vigil, alive
from lisa_dist.errors import LisaError
from lisa_dist.scoring.pool import Calls, Pool

RETRIES = 3
T = TypeVar("T")


@dataclass
class RayPool(Pool):
    say: Callable[[str], None]
    device: str = "cpu"

    def size(self) -> int:
        return int(sum(node.cpus if self.device == "cpu" else min(node.cpus, node.gpus) for node in alive()))

    def with_gpus(self) -> Self:
        return replace(self, device="cuda") if use_gpus(None) else self

    def shared(self, value: Any) -> ray.ObjectRef:
        return ray.put(value)

    def run(self, work: Callable[..., T], calls: Calls) -> Iterator[tuple[int, T]]:
        task: Any = ray.remote(max_retries=RETRIES, num_cpus=1, **gpu_options(self.device, alive()))(_call)
        pending = {task.options(name=work.__name__).remote(work, *call): index for index, call in enumerate(calls)}
        vigil = Vigil(lambda: self.size() > 0, self.say)
        try:
            while pending:
                ended, _ = ray.wait(list(pending), timeout=2)
                if not ended:
                    vigil.keep()
                for answer in ended:
                    yield pending.pop(answer), ray.get(answer)
        except RayTaskError as error:
            if isinstance(error.cause, LisaError):  # its sentence, without the worker's traceback
                raise error.cause from None
            raise
        finally:
            for answer in pending:
                ray.cancel(answer)


def gpu_options(device: str, nodes: Sequence[Node]) -> dict[str, Any]:
    """CUDA keeps the GPU that a process saw first. So a process serves several tasks only where there is no other."""
    on_gpu = device != "cpu"
    return {"num_gpus": int(on_gpu), "max_calls": int(on_gpu and any(node.gpus > 1 for node in nodes))}


def _call(work: Callable[..., T], *arguments: Any) -> T:
    prepare_worker()
    return work(*arguments)
