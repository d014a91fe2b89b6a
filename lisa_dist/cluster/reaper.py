"""Frees the CPUs of a Ray Train run whose driver died.

Train's own cleaner asks the dashboard whether the run is alive. Without a dashboard it never finds out, and the
reservation blocks every later trial of a search.
"""

import asyncio
from contextlib import suppress

import ray
from ray.actor import ActorHandle
from ray.exceptions import RayActorError
from ray.util.placement_group import PlacementGroup, get_current_placement_group, remove_placement_group

from lisa_dist.cluster.nodes import beside_the_driver


class _Reaper:
    async def watch(self, worker: ActorHandle, reservation: PlacementGroup) -> None:
        with suppress(RayActorError):
            while True:
                await worker.__ray_ready__.remote()
                await asyncio.sleep(0.5)
        remove_placement_group(reservation)


def start_reaper() -> ActorHandle:
    """It works for as long as the calling process holds it."""
    return ray.remote(**beside_the_driver())(_Reaper).remote()  # type: ignore[return-value]


def enrol(reaper: ActorHandle) -> None:
    """Called by a training worker, whose reservation then ends when it does."""
    reaper.watch.remote(ray.get_runtime_context().current_actor, get_current_placement_group())
