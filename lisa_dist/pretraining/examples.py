"""Simulated histories and what followed them, in the form that the network learns from."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np
import torch
from numpy.lib.stride_tricks import sliding_window_view
from torch import Tensor

from lisa_dist.models.pretrained.features import Features, featurise, scaling_of
from lisa_dist.models.pretrained.frequencies import FREQUENCIES
from lisa_dist.models.tensors import sent
from lisa_dist.periods import Freq
from lisa_dist.pretraining.simulator import simulate

SHARES: dict[Freq, float] = {
    "month": 0.47,
    "week": 0.22,
    "day": 0.17,
    "quarter": 0.05,
    "business_day": 0.04,
    "hour": 0.05,
}
STEPS = 10  # of each window's future are learned from
CELLS_AT_ONCE = 120_000  # the windows of so many values share their steps


@dataclass(frozen=True)
class SimulatedWindows:
    features: Features
    target: Tensor  # (series, step), in the scaling's unit
    weight: Tensor  # (series, step), zero where the target is unknown
    zero: Tensor  # (series, 1)

    def __len__(self) -> int:
        return len(self.target)

    def __getitem__(self, rows: Tensor | slice) -> Self:
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))

    def to(self, device: torch.device) -> Self:
        return type(self)(
            self.features.to(device), *(sent(part, device) for part in (self.target, self.weight, self.zero))
        )


def simulated_windows(random: np.random.Generator, count: int) -> SimulatedWindows:
    """About `count` windows of all frequencies, shuffled."""
    parts = [part for freq, share in SHARES.items() for part in _lessons_of(random, freq, round(share * count))]
    features = Features.joined([part.features for part in parts])
    rest = [torch.cat([getattr(part, field.name) for part in parts]) for field in fields(SimulatedWindows)[1:]]
    return SimulatedWindows(features, *rest)[torch.from_numpy(random.permutation(len(features.summary)))]


def _lessons_of(random: np.random.Generator, freq: Freq, count: int) -> list[SimulatedWindows]:
    rhythm = FREQUENCIES[freq]
    memory, size = rhythm.memory, rhythm.memory + rhythm.reach
    # A long series costs more to make than to learn from, so several windows are cut from each.
    series, origins = max(1, count // (2 + memory // 150)), memory // 4
    windows = sliding_window_view(simulate(random, freq, series, size + origins), size, axis=1)
    lessons = []
    for start in range(0, count, at_once := min(512, CELLS_AT_ONCE // memory)):
        rows = min(at_once, count - start)
        drawn = windows[random.integers(series, size=rows), random.integers(origins, size=rows)]
        chosen = torch.from_numpy(drawn[(drawn[:, :memory] > 0).any(1)])
        # Near steps are asked for most.
        steps = torch.from_numpy(np.exp(random.uniform(np.log(3), np.log(rhythm.reach + 3), STEPS)).astype(int) - 2)
        history, future = chosen[:, :memory], chosen[:, memory - 1 + steps]
        scaling = scaling_of(history, freq)
        features = featurise(history, scaling, freq, steps)
        weight = ~future.isnan() / (features.roughness + 0.3)
        lessons.append(SimulatedWindows(features, scaling.forward(future.nan_to_num()), weight, scaling.zero))
    return lessons
