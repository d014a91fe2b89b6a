"""The checkpoint: where every fit of a training run stands.

A restarted run replays from the top. Finished fits are restored at once, and the unfinished one goes on from its
step. Windows and dropout are keyed on the step, so the step is the sampler's whole state.
"""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import torch
from safetensors import SafetensorError
from safetensors.torch import load, save_file
from torch import Tensor, nn

FILES = STATE, PROGRESS = "state.safetensors", "progress.json"


@dataclass
class Journal:
    tensors: dict[str, Tensor] = field(default_factory=dict)
    progress: dict[str, dict[str, Any]] = field(default_factory=dict)  # by fit: its step and its loss curve

    def record(self, fit: str, network: nn.Module, optimizer: torch.optim.Optimizer | None, **progress: Any) -> None:
        """A finished fit needs no optimiser."""
        state = {f"{fit}:weights:{name}": value for name, value in network.state_dict().items()}
        for index, moments in optimizer.state_dict()["state"].items() if optimizer else ():
            state |= {f"{fit}:optimizer:{index}.{name}": value for name, value in moments.items()}
        self.tensors = {name: value for name, value in self.tensors.items() if not name.startswith(f"{fit}:")}
        self.tensors |= {name: value.detach().to("cpu", copy=True).contiguous() for name, value in state.items()}
        self.progress[fit] = progress

    def restore(self, fit: str, network: nn.Module, optimizer: torch.optim.Optimizer) -> dict[str, Any]:
        """Puts a fit back where it stood, and returns its progress; nothing for a fit that has not begun."""
        if fit not in self.progress:
            return {}
        network.load_state_dict(self._section(f"{fit}:weights:"))
        moments: dict[int, dict[str, Tensor]] = {}
        for key, value in self._section(f"{fit}:optimizer:").items():
            index, name = key.split(".")
            moments.setdefault(int(index), {})[name] = value.clone()
        optimizer.load_state_dict(optimizer.state_dict() | {"state": moments})
        return self.progress[fit]

    def _section(self, prefix: str) -> dict[str, Tensor]:
        return {name.removeprefix(prefix): value for name, value in self.tensors.items() if name.startswith(prefix)}

    def save(self, folder: Path) -> None:
        save_file(self.tensors, folder / STATE)
        (folder / PROGRESS).write_text(json.dumps(self.progress))

    @classmethod
    def load(cls, folder: Path) -> Self:
        try:
            tensors = load((folder / STATE).read_bytes())
        except SafetensorError as error:
            raise ValueError(f"The checkpoint in {folder} is incomplete") from error
        return cls(tensors, json.loads((folder / PROGRESS).read_text()))
