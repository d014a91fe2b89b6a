"""`auto`: the plain mean of its members' quantiles, level by level (Vincentization)."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from lisa_dist.config.schema import Model
from lisa_dist.models.base import Forecast, Forecaster, Request, Shape, Windows
from lisa_dist.models.quantiles import GRID, from_grid


class Ensemble(Forecaster):
    def __init__(self, shape: Shape, settings: Model, members: Sequence[Forecaster]) -> None:
        super().__init__(shape, settings)
        self.members = nn.ModuleList(members)

    @property
    def parts(self) -> list[Forecaster]:
        return [member for member in self.members if isinstance(member, Forecaster)]

    def weights_of(self, names: list[str]) -> dict[str, float]:
        """By the members' names."""
        return dict.fromkeys(names, 1 / len(names))

    def member_grid(self, index: int, windows: Windows, request: Request) -> Tensor:
        return self.parts[index].grid(windows, Request(GRID, request.samples, request.draws.branch(index), paths=False))

    def grid(self, windows: Windows, request: Request) -> Tensor:
        return torch.stack([self.member_grid(index, windows, request) for index in range(len(self.parts))]).mean(0)

    def forecast(self, windows: Windows, request: Request) -> Forecast:
        grid = self.grid(windows, request) * windows.factor[..., None]
        return from_grid(grid, request.levels, self.shape, windows.grain)
