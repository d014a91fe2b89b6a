"""The checkpoint: where every fit of a training run stands, in a file of its own, so that no fit waits for another.

A restarted run replays from the top. Finished fits are restored at once, and unfinished ones go on from their steps.
Windows and dropout are keyed on the step, so the step is the sampler's whole state.
"""

import hashlib
import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import torch
from safetensors import SafetensorError
from safetensors.torch import load, save
from torch import Tensor

from lisa_dist.lake.storage import Place

SUFFIX, FACTS = ".safetensors", "facts"


@dataclass(frozen=True)
class Entry:
    facts: dict[str, Any]
    tensors: dict[str, Tensor] = field(default_factory=dict)

    def section(self, name: str) -> dict[str, Tensor]:
        return {key.partition(":")[2]: value for key, value in self.tensors.items() if key.startswith(f"{name}:")}


class CheckpointStore:
    """It writes to the first folder. The others are earlier attempts', the latest first. With none it keeps nothing."""

    def __init__(self, folders: Sequence[Place] = ()) -> None:
        self.folders = folders
        self.unsaved: dict[str, bytes] = {}
        self.steps = 0  # of all the fits that this worker has led

    def record(self, key: str, facts: Mapping[str, Any], **sections: Mapping[str, Tensor]) -> None:
        """Until the next `save`, it is only in memory."""
        if self.folders:
            tensors = {f"{name}:{part}": value for name, own in sections.items() for part, value in own.items()}
            tensors[FACTS] = torch.frombuffer(bytearray(json.dumps(facts).encode()), dtype=torch.uint8)
            self.unsaved[_file(key)] = save({name: value.cpu().contiguous() for name, value in tensors.items()})

    def save(self) -> None:
        for name in list(self.unsaved):
            (self.folders[0] / name).write(self.unsaved.pop(name))

    def find(self, key: str) -> Entry | None:
        for folder in self.folders:
            with suppress(OSError, SafetensorError):  # one that was cut short is passed over
                tensors = load((folder / _file(key)).read())
                return Entry(json.loads(tensors.pop(FACTS).numpy().tobytes()), tensors)
        return None

    def __len__(self) -> int:
        return len({file.name for folder in self.folders for file in folder.children() if file.name.endswith(SUFFIX)})


def _file(key: str) -> str:
    return hashlib.sha256(key.encode()).hexdigest()[:16] + SUFFIX
