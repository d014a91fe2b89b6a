"""Carries training workers' task to them, and their news to the driver. Its process imports nothing else."""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import ray

from lisa_dist.cluster.nodes import beside_the_driver


class _Inbox:
    def __init__(self) -> None:
        self.messages: list[tuple[Any, ...]] = []
        self.work: list[ray.ObjectRef] = []
        self.assigned = asyncio.Event()

    def assign(self, work: list[ray.ObjectRef]) -> None:
        self.work = work
        self.assigned.set()

    async def assignment(self) -> list[ray.ObjectRef]:
        await self.assigned.wait()
        return self.work

    def put(self, message: tuple[Any, ...]) -> None:
        self.messages.append(message)

    def take(self) -> list[tuple[Any, ...]]:
        taken, self.messages = self.messages, []
        return taken


@contextmanager
def open_inbox() -> Iterator[Any]:
    # With an environment of its own it gets a new process, and not one that waits for scoring.
    options: dict[str, Any] = beside_the_driver() | {"runtime_env": {"env_vars": {"LISA_INBOX": "1"}}}
    inbox: Any = ray.remote(**options)(_Inbox).remote()
    try:
        yield inbox
    finally:
        ray.kill(inbox)
