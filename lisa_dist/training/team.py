"""The workers that train one model together. Without a process group it is a team of one."""

from functools import cache
from typing import Any, TypeVar

import numpy as np
import torch
from torch import distributed, nn

T = TypeVar("T")


class Team:
    def __init__(self, device: torch.device | None = None) -> None:
        self.device = device or torch.device("cpu")
        together = distributed.is_initialized()
        self.rank = distributed.get_rank() if together else 0
        self.size = distributed.get_world_size() if together else 1

    def gather(self, value: T) -> list[T]:
        """Every worker's value, on every worker, in rank order."""
        if self.size == 1:
            return [value]
        values: list[Any] = [None] * self.size
        distributed.all_gather_object(values, value)
        return values

    def joined(self, rows: np.ndarray) -> np.ndarray:
        """Every worker's rows, on every worker."""
        return np.concatenate(self.gather(rows))

    def parallel(self, network: nn.Module) -> nn.Module:
        """The network with its gradients averaged over the team."""
        return network if self.size == 1 else nn.parallel.DistributedDataParallel(network)

    def offer_bfloat16(self, network: nn.Module, mixed: bool) -> None:
        """Each network picks the layers that bear it. It has float32's range, so no loss scaling is needed."""
        for part in network.modules():
            if hasattr(part, "may_use_bfloat16"):
                vars(part)["may_use_bfloat16"] = mixed and _has_bfloat16(self.device.type)


@cache
def _has_bfloat16(device_type: str) -> bool:
    """As instructions of its own; emulated, it is slower than float32."""
    if device_type == "cuda":
        return torch.cuda.is_bf16_supported(including_emulation=False)
    return torch.backends.mkldnn.is_available() and torch.cpu._is_avx512_bf16_supported()
