"""How training workers find each other."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import ray.train
import torch
from ray.train.backend import Backend, BackendConfig
from ray.train.torch import TorchConfig

from lisa_dist.lake.storage import new_id
from lisa_dist.runtime.ray import is_embedded


@contextmanager
def process_group(timeout_seconds: int) -> Iterator[TorchConfig]:
    """NCCL on GPUs, Gloo on CPUs. Embedded workers meet through a file: torch's own meeting point is a port that
    listens on every interface."""
    if not is_embedded():
        yield TorchConfig(timeout_s=timeout_seconds)
        return
    folder = tempfile.mkdtemp(prefix="lisa-team-")
    try:
        yield _FileRendezvous(timeout_s=timeout_seconds, folder=folder)
    finally:
        shutil.rmtree(folder, ignore_errors=True)


@dataclass
class _FileRendezvous(TorchConfig):
    folder: str = ""

    @property
    def backend_cls(self) -> type[Backend]:
        return _FileBackend


class _FileBackend(Backend):
    share_cuda_visible_devices = True

    def on_start(self, worker_group: Any, backend_config: BackendConfig) -> None:
        assert isinstance(backend_config, _FileRendezvous)
        backend = "nccl" if worker_group.get_resources_per_worker().get("GPU") else "gloo"
        file = os.path.join(backend_config.folder, new_id())
        worker_group.execute(_join, backend, file, timedelta(seconds=backend_config.timeout_s))


def _join(backend: str, file: str, timeout: timedelta) -> None:
    context = ray.train.get_context()
    torch.distributed.init_process_group(
        backend, f"file://{file}", timeout, rank=context.get_world_rank(), world_size=context.get_world_size()
    )
