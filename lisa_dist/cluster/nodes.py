"""The cluster's nodes: running something on each, and waiting for a lost one."""

import math
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import ray
from ray.exceptions import GetTimeoutError, RayError, RayTaskError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from lisa_dist.errors import LisaError, last_line

ANSWER_SECONDS = 120  # a node that has just started must first load Python and torch from a cold disk
REPLACEMENT_MINUTES = 20  # a cloud's GPU node takes about half of it to come up and pull the image
T = TypeVar("T")


@dataclass(frozen=True)
class Node:
    id: str
    address: str
    cpus: float
    gpus: float
    memory: float = math.inf

    def __str__(self) -> str:
        return f"node {self.address} ({self.id[:6]})"


def alive() -> list[Node]:
    found = (_described(node) for node in ray.nodes() if node["Alive"])
    return sorted(found, key=lambda node: (node.address, node.id))


def _described(node: dict[str, Any]) -> Node:
    cpus, gpus, memory = (node["Resources"].get(name, 0) for name in ("CPU", "GPU", "memory"))
    # Ray counts a Mac's built-in GPU, and we use only CUDA.
    return Node(node["NodeID"], node["NodeManagerAddress"], cpus, 0 if sys.platform == "darwin" else gpus, memory)


def beside_the_driver() -> dict[str, Any]:
    """Options for an actor that must outlive any worker node. Ray would put one without a CPU anywhere."""
    return _on(ray.get_runtime_context().get_node_id())


def _on(node_id: str) -> dict[str, Any]:
    return {"num_cpus": 0, "scheduling_strategy": NodeAffinitySchedulingStrategy(node_id, soft=False)}


def on_each(nodes: list[Node], work: Callable[[Node], T]) -> dict[Node, T | LisaError]:
    """Each node's answer, or its failure. The work takes no CPU, so a busy node answers too."""
    # In a process that then ends, and so lets go of any GPU.
    task: Any = ray.remote(max_calls=1, max_retries=0)(lambda node: work(node))
    pending = {node: task.options(**_on(node.id)).remote(node) for node in nodes}
    deadline, answers = time.monotonic() + ANSWER_SECONDS, dict[Node, T | LisaError]()
    for node, answer in pending.items():
        try:
            answers[node] = ray.get(answer, timeout=max(deadline - time.monotonic(), 0.1))
        except GetTimeoutError:
            ray.cancel(answer, force=True)
            answers[node] = LisaError(f"no answer in {ANSWER_SECONDS} s")
        except RayError as error:
            cause = error.cause if isinstance(error, RayTaskError) else error
            answers[node] = LisaError(last_line(cause))
    return answers


class Vigil:
    """Ray waits for ever for resources that a lost node took with it. This says so, and gives up in the end."""

    def __init__(self, has_room: Callable[[], bool], say: Callable[[str], None]) -> None:
        self.has_room, self.say = has_room, say
        self.since: float | None = None

    def keep(self) -> None:
        """Call it whenever the work is silent."""
        if self.has_room():
            self.since = None
        elif self.since is None:
            self.since = time.monotonic()
            self.say(f"a node is missing; waiting up to {REPLACEMENT_MINUTES} minutes for one")
        elif time.monotonic() - self.since > 60 * REPLACEMENT_MINUTES:
            raise LisaError(
                f"Ray lacks a node for this work, and none came in {REPLACEMENT_MINUTES} minutes. Restore the cluster "
                "and run the same command: training goes on from its checkpoint."
            )
