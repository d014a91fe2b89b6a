"""A scale of a series' own, which neither its unit nor an outlier can move."""

from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor

from lisa_dist.models.pretrained.frequencies import FREQUENCIES
from lisa_dist.models.tensors import sinh
from lisa_dist.periods import Freq

CAP = 4  # times the usual sale: larger values count as this much in the statistics
KNEE = 0.4  # times the usual sale: the scale is linear below, so that zero has a place, and logarithmic above
LEAST_SPREAD, HIGHEST = 0.003, 12.0
LIMIT = 8.0  # spreads from the centre: beyond it a value adds nothing more to an average
NOTHING = 1e-25  # the usual sale of a series that never had one, whose forecast is then zero


@dataclass(frozen=True)
class Scaling:
    """Each field is (series, 1). The map is monotone, so quantiles pass through it unchanged."""

    usual: Tensor  # the size of a usual sale, leaving out periods without one
    centre: Tensor
    spread: Tensor

    @classmethod
    def of(cls, history: Tensor, freq: Freq, fallback: Tensor | float = NOTHING) -> Self:
        """`history` has NaN where unknown. `fallback` is the usual sale of a series that never had one."""
        half_life = min(max(1.5 * FREQUENCIES[freq].long, 10), 120)
        values, known = history.nan_to_num(), ~history.isnan()
        age = torch.arange(history.shape[1] - 1, -1, -1, device=history.device)
        weight = known * (0.5 ** (age / half_life) + 0.02)
        selling = weight * (values > 0)
        sold = selling.sum(1, keepdim=True)
        selling = selling / sold.clamp(min=1e-9)
        # From the geometric mean, which an outlier hardly moves, toward the mean of the capped values.
        usual = (selling * values.clamp(min=1e-35).log()).sum(1, keepdim=True).exp()
        for _ in range(2):
            usual = (selling * values.minimum(CAP * usual)).sum(1, keepdim=True)
        usual = usual.where(sold > 0, fallback)

        weight = weight / weight.sum(1, keepdim=True).clamp(min=1e-9)
        capped = ((values / usual).clamp(max=CAP) / KNEE).asinh()
        centre = (weight * capped).sum(1, keepdim=True)
        spread = (weight * (capped - centre).abs()).sum(1, keepdim=True)
        # A few values that happen to agree say little about the next.
        error = 0.5 / known.sum(1, keepdim=True).clamp(min=1).square()
        return cls(usual, centre, (spread + error + LEAST_SPREAD).where(sold > 0, 0.5))

    def forward(self, values: Tensor) -> Tensor:
        """(series, time) in the target's unit to the network's."""
        return ((values / (KNEE * self.usual)).clamp(max=1e15).asinh() - self.centre) / self.spread

    def inverse(self, quantiles: Tensor) -> Tensor:
        """(series, step, level) in the network's unit to the target's."""
        bent = quantiles * self.spread[..., None] + self.centre[..., None]
        return sinh(bent.clamp(0, HIGHEST)) * (KNEE * self.usual.where(self.usual > NOTHING, 0))[..., None]

    def slope(self, quantiles: Tensor) -> Tensor:
        """Of `inverse`, but bounded, so that one outlying forecast cannot take over a batch."""
        bent = quantiles * self.spread[..., None] + self.centre[..., None]
        grown = bent.clamp(0, 5).exp()
        return (grown + 1 / grown) * (KNEE / 2 * self.usual * self.spread)[..., None]

    @property
    def zero(self) -> Tensor:
        return -self.centre / self.spread


def squashed(values: Tensor) -> Tensor:
    """About the same near zero, and logarithmic far from it. For inputs: it has no gradient."""
    return values.abs().mul_(0.5).log1p_().mul_(2).copysign_(values)
