"""Has Ray's idle processes load torch, so that scoring finds them ready."""

from importlib import import_module

import ray

MOST_PROCESSES = 8


def warm_up(small: bool) -> None:
    """It returns at once, and takes no CPU from Ray's count. A `small` job is scored before a second would start."""
    task = ray.remote(num_cpus=0, max_retries=0)(_load)
    for _ in range(min(int(ray.cluster_resources()["CPU"]), 1 if small else MOST_PROCESSES)):
        task.remote()


def _load() -> None:
    import_module("lisa_dist.scoring.passes")
