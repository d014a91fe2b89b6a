"""How training workers find each other."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import timedelta
from typing import Any
from uuid import uuid4

import ray.train
import torch
from ray.train.backend import Backend, BackendConfig
from ray.train.torch import TorchConfig

from lisa_dist.runtime.ray import is_embedded


@contextmanager
def process_group(timeout_seconds: int, gpu: bool) -> Iterator[TorchConfig]:
    """NCCL on GPUs, Gloo on CPUs. Embedded workers meet through a file: torch's own meeting point is a port that
    listens on every interface."""
    backend = "nccl" if gpu else "gloo"
    if not is_embedded():
        yield TorchConfig(backend, timeout_s=timeout_seconds)
        return
    folder = tempfile.mkdtemp(prefix="lisa-group-")
    try:
        yield _FileRendezvous(backend, timeout_s=timeout_seconds, folder=folder)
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
        file = os.path.join(backend_config.folder, uuid4().hex)
        worker_group.execute(_join, backend_config.backend, file, timedelta(seconds=backend_config.timeout_s))


def _join(backend: str, file: str, timeout: timedelta) -> None:
    context = ray.train.get_context()
    torch.distributed.init_process_group(
        backend, f"file://{file}", timeout, rank=context.get_world_rank(), world_size=context.get_world_size()
    )
