"""Faster ways to do what torch does, and ways that do not make a GPU's queue run dry."""

from collections.abc import Mapping, Sequence
from functools import lru_cache

import numpy as np
import torch
from torch import Tensor, nn


def constant(values: Sequence[float], like: Tensor) -> Tensor:
    """Not to be changed. Each copy to a GPU waits for all its work, so there is only one."""
    return _kept(tuple(values), like.dtype, like.device)


@lru_cache(maxsize=256)
@torch.inference_mode(False)  # training may use it later
def _kept(values: tuple[float, ...], dtype: torch.dtype, device: torch.device) -> Tensor:
    return torch.tensor(values, dtype=dtype, device=device)


def sent(values: Tensor, device: torch.device) -> Tensor:
    """From pinned memory, a copy to a GPU joins its queue."""
    return values.pin_memory().to(device, non_blocking=True) if device.type == "cuda" else values.to(device)


def at_times(values: Tensor, times: Tensor) -> Tensor:
    """`values[..., times]`, at a third of the time."""
    index = times.flatten().expand(*values.shape[:-1], -1)
    return values.gather(-1, index).unflatten(-1, times.shape)


def sinh(values: Tensor) -> Tensor:
    """torch's own is not vectorised, and takes five times as long."""
    grown = values.abs().expm1()
    return (grown + grown / (grown + 1)).copysign(values) / 2


def group_sums(values: np.ndarray, group: np.ndarray, groups: int) -> np.ndarray:
    whole = torch.from_numpy(values)
    return whole.new_zeros(groups, *whole.shape[1:]).index_add_(0, torch.from_numpy(group), whole).numpy()


def sized_as_stored(module: nn.Module, state: Mapping[str, Tensor], prefix: str, *_: object) -> None:
    """A hook before loading, for a module whose own buffers have whatever size their fit gave them."""
    for name, buffer in list(module.named_buffers(recurse=False)):
        setattr(module, name, torch.empty_like(state[prefix + name], device=buffer.device))
