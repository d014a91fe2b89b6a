"""The fine-tuned network of model format 5, whose pretrained part read no totals. No new model is made this way."""

import torch
from torch import Tensor

from lisa_dist.models.pretrained.features import GUESSES, STEP, SUMMARY, featurise
from lisa_dist.models.pretrained.fine_tuned import FineTuned
from lisa_dist.models.pretrained.forecasters import Featurised


class FineTunedOnRawTotals(FineTuned):
    """Each total is featurised as a series is, and enters beside the covariates."""

    any_horizon = False

    @property
    def columns(self) -> list[int]:
        return [*range(self.shape.totals), *[-1] * self.shape.unit_total]

    def _widths(self) -> tuple[int, int, int]:
        (summary, by_step, guesses), totals = super()._widths(), len(self.columns)
        return summary + totals * (SUMMARY + 2), by_step + totals * STEP, guesses + totals * GUESSES

    def _inputs(self, batch: Featurised) -> tuple[Tensor, Tensor, Tensor]:
        summary, by_step, guesses = super()._inputs(batch)
        for column in self.columns:
            history = batch.windows.long_totals[..., column]
            scaling = self.scaling(history)
            total, ratio = (
                featurise(history, scaling, self.shape.freq, batch.steps),
                scaling.spread / batch.scaling.spread,
            )
            share = (batch.scaling.usual / scaling.usual).clamp(1e-3, 10).log() / 2 + 1
            summary = torch.cat([summary, total.summary, ratio.log(), share], 1)
            by_step = torch.cat([by_step, total.by_step], 2)
            guesses = torch.cat([guesses, total.guesses * ratio.clamp(max=2)[..., None]], 2)
        return summary, by_step, guesses
