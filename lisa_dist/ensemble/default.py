"""`auto` for demand: a fine-tuned network, shrunk toward the pretrained one that it started from."""

from collections.abc import Sequence
from typing import cast

import torch
from torch import Tensor

from lisa_dist.config.schema import Model
from lisa_dist.ensemble.model import Ensemble
from lisa_dist.models.base import Forecaster, Request, Shape, Windows
from lisa_dist.models.pretrained.forecasters import Pretrained


class ShrunkEnsemble(Ensemble):
    credibility: Tensor  # the fine-tuned network's weight

    def __init__(self, shape: Shape, settings: Model, members: Sequence[Forecaster]) -> None:
        super().__init__(shape, settings, members)
        self.register_buffer("credibility", torch.zeros(()))

    @property
    def networks(self) -> tuple[Pretrained, Pretrained]:
        """Fine-tuned, and as shipped."""
        return cast(tuple[Pretrained, Pretrained], tuple(self.members))

    def weights_of(self, names: list[str]) -> dict[str, float]:
        return dict(zip(names, (float(self.credibility), 1 - float(self.credibility)), strict=True))

    def combined(self, tuned: Tensor, shipped: Tensor) -> Tensor:
        return torch.lerp(shipped, tuned, self.credibility)

    def grid(self, windows: Windows, request: Request) -> Tensor:
        """Only the fine-tuned network has learned from earlier launches, so it alone forecasts a new series."""
        batch = self.networks[0].prepared(windows)  # the other's differs only for such a series
        tuned, shipped = (own.capped(own.quantiles(batch), windows.long_target, batch.scaling) for own in self.networks)
        return torch.where(windows.long_target.isnan().all(1)[:, None, None], tuned, self.combined(tuned, shipped))
