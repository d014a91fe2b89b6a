"""Ray's idle processes: they load torch so that scoring finds them ready, or end so that training has their memory."""

from importlib import import_module

import ray

MOST_PROCESSES = 8


def warm_up(small: bool) -> None:
    """It returns at once, and takes no CPU from Ray's count. A `small` job is scored before a second would start."""
    task = ray.remote(num_cpus=0, max_retries=0)(_load)
    for _ in range(min(int(ray.cluster_resources()["CPU"]), 1 if small else MOST_PROCESSES)):
        task.remote()


def end_idle_processes() -> None:
    """Each takes a task after which it must exit."""
    task = ray.remote(num_cpus=1, max_calls=1, max_retries=0)(lambda: None)
    ray.get([task.remote() for _ in range(int(ray.cluster_resources()["CPU"]))])


def _load() -> None:
    import_module("lisa_dist.scoring.passes")
