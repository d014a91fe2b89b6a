"""Simulated histories and what followed them, in the form that the network learns from."""

import math
from dataclasses import dataclass, fields
from typing import Self

import numpy as np
import torch
from numpy.lib.stride_tricks import sliding_window_view
from torch import Tensor

from lisa_dist.models.pretrained.features import Features, featurise
from lisa_dist.models.pretrained.frequencies import FREQUENCIES
from lisa_dist.models.pretrained.scaling import Scaling
from lisa_dist.models.pretrained.totals import Total
from lisa_dist.models.tensors import sent
from lisa_dist.periods import Freq
from lisa_dist.pretraining.simulator import ARTICLES, SITES, simulate

SHARES: dict[Freq, float] = {
    "month": 0.46,
    "week": 0.3,
    "day": 0.12,
    "quarter": 0.06,
    "business_day": 0.03,
    "hour": 0.03,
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
    parts = [part for freq, share in SHARES.items() for part in _windows_of(random, freq, round(share * count))]
    features = Features.joined([part.features for part in parts])
    rest = [torch.cat([getattr(part, field.name) for part in parts]) for field in fields(SimulatedWindows)[1:]]
    return SimulatedWindows(features, *rest)[torch.from_numpy(random.permutation(len(features.summary)))]


def _windows_of(random: np.random.Generator, freq: Freq, count: int) -> list[SimulatedWindows]:
    """All series of a panel are cut at one origin, so that their totals are featurised once."""
    memory, reach, width = FREQUENCIES[freq].memory, FREQUENCIES[freq].reach, ARTICLES * SITES
    # A long series costs more to make than to learn from, so several windows are cut from each.
    count, origins = math.ceil(count / width), memory // 4
    panels = max(1, count // (2 + memory // 150))
    levels = simulate(random, freq, panels, memory + reach + origins)
    cuts = [sliding_window_view(level.reshape(panels, -1, level.shape[1]), memory + reach, axis=2) for level in levels]
    parts = []
    for start in range(0, count, at_once := min(512, CELLS_AT_ONCE // memory) // width):
        panel, origin = (random.integers(size, size=min(at_once, count - start)) for size in (panels, origins))
        series, articles, units = (torch.from_numpy(cut[panel, :, origin]).flatten(0, 1) for cut in cuts)
        rows = (series[:, :memory] > 0).any(1).nonzero()[:, 0]
        # Near steps are asked for most.
        steps = torch.from_numpy(np.exp(random.uniform(np.log(3), np.log(reach + 3), STEPS)).astype(int) - 2)
        history, future = series[rows, :memory], series[rows][:, memory - 1 + steps]
        totals = [
            Total.of(level[:, :memory], freq, steps)[rows // size]
            for level, size in ((articles, SITES), (units, width))
        ]
        scaling = Scaling.of(history, freq)
        features = featurise(history, scaling, freq, steps, totals)
        weight = ~future.isnan() / (features.roughness + 0.3)
        parts.append(SimulatedWindows(features, scaling.forward(future.nan_to_num()), weight, scaling.zero))
    return parts
