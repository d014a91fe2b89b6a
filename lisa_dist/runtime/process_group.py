"""The workers that train one model together. Without a process group it is a group of one."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from copy import copy
from datetime import timedelta
from functools import cache
from typing import Any, Self, TypeVar

import numpy as np
import torch
from threadpoolctl import threadpool_limits
from torch import distributed, nn

T = TypeVar("T")
Ranks = tuple[int, ...]
PATIENCE = timedelta(days=7)  # for workers that have other work; Ray notices a dead one without it


class ProcessGroup:
    def __init__(self, device: torch.device | None = None) -> None:
        self.device = device or torch.device("cpu")
        together = distributed.is_initialized()
        self.rank = distributed.get_rank() if together else 0
        self.size = distributed.get_world_size() if together else 1
        self.group: Any = None
        self._groups: dict[tuple[Ranks, timedelta | None], Any] = {}

    def subgroups(self, subgroups: Sequence[Ranks]) -> dict[Ranks, Self]:
        """Those that this worker is in, each as a group of its own. All workers must ask for the same."""
        groups = {ranks: self._part(ranks) for ranks in sorted(set(subgroups))}
        return {ranks: world for ranks, world in groups.items() if world}

    def _part(self, ranks: Ranks, timeout: timedelta | None = None) -> Self | None:
        if new := len(ranks) > 1 and (timeout or len(ranks) < self.size) and (ranks, timeout) not in self._groups:
            self._groups[ranks, timeout] = distributed.new_group(list(ranks), timeout)
        if self.rank not in ranks:
            return None
        world = copy(self)
        world.rank, world.size, world.group = ranks.index(self.rank), len(ranks), self._groups.get((ranks, timeout))
        if new:  # NCCL may connect only at the first collective, and would not wait as long for a late worker there
            world.gather(None)
        return world

    def patient(self) -> Self:
        """The same workers, for a meeting to which some may come hours late."""
        return self._part(tuple(range(self.size)), PATIENCE) or self

    def gather(self, value: T) -> list[T]:
        """Every worker's value, on every worker, in rank order."""
        if self.size == 1:
            return [value]
        values: list[Any] = [None] * self.size
        distributed.all_gather_object(values, value, self.group)
        return values

    def told_by(self, rank: int, value: T) -> T:
        """One worker's value, on every worker."""
        values = [value]
        if self.size > 1:
            distributed.broadcast_object_list(values, group=self.group, group_src=rank)
        return values[0]

    def joined(self, rows: np.ndarray) -> np.ndarray:
        """Every worker's rows, on every worker."""
        return np.concatenate(self.gather(rows))

    def parallel(self, network: nn.Module) -> nn.Module:
        """The network with its gradients averaged over the workers."""
        if self.size == 1:
            return network
        return nn.parallel.DistributedDataParallel(network, process_group=self.group, gradient_as_bucket_view=True)

    def offer_bfloat16(self, network: nn.Module, mixed: bool) -> None:
        """Each network picks the layers that bear it. It has float32's range, so no loss scaling is needed."""
        for part in network.modules():
            if hasattr(part, "may_use_bfloat16"):
                vars(part)["may_use_bfloat16"] = mixed and _has_bfloat16(self.device.type)


@contextmanager
def as_a_worker() -> Iterator[None]:
    """With torch as a new process has it, and on one thread, since a sum's last digit follows their number.

    A caller gets its own settings and random numbers back.
    """
    with ExitStack() as stack:
        stack.callback(torch.set_num_threads, torch.get_num_threads())
        stack.callback(torch.set_default_dtype, torch.get_default_dtype())
        torch.set_num_threads(1)
        torch.set_default_dtype(torch.float32)
        if torch.get_default_device().type != "cpu":
            stack.enter_context(torch.device("cpu"))
        gpus = range(torch.cuda.device_count() * torch.cuda.is_initialized())
        with (
            threadpool_limits(1, "blas"),
            torch.random.fork_rng(gpus),
            torch.inference_mode(False),
            torch.enable_grad(),
        ):
            yield


@cache
def _has_bfloat16(device_type: str) -> bool:
    """As instructions of its own; emulated, it is slower than float32."""
    if device_type == "cuda":
        return torch.cuda.is_bf16_supported(including_emulation=False)
    return torch.backends.mkldnn.is_available() and torch.cpu._is_avx512_bf16_supported()
