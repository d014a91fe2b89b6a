"""The Poisson quantile function, which torch lacks. Drawing through it needs one uniform and no retries."""

import math

import torch
from torch import Tensor

SMALL_RATE = 7.0


def poisson_quantile(level: Tensor, rate: Tensor) -> Tensor:
    """A rate that is not finite gives a result that is not, for the caller to notice."""
    levels, rates = level.flatten(), rate.flatten()
    result = _by_expansion(levels, rates.clamp(min=SMALL_RATE), rates >= SMALL_RATE)
    small = (rates < SMALL_RATE).nonzero()[:, 0]
    result.index_copy_(0, small, _by_summing(levels.index_select(0, small), rates.index_select(0, small)))
    return result.view(rate.shape)


def _expansion(level: Tensor, rate: Tensor) -> tuple[Tensor, Tensor]:
    """Giles (2016): a real number whose floor is the quantile, and a bound on its error."""
    w, root = (2 * level).sub_(1).erfinv_().mul_(math.sqrt(2)), rate.sqrt()
    square = w * w
    skew = (square + 2).mul_(w.div(root).mul_(-1 / 72).add_(1 / 6))
    error = (square + 2).mul_(square).add_(4).div_(rate).mul_(1 / 160)
    return skew.addcmul_(w, root).add_(rate), error


def _by_expansion(level: Tensor, rate: Tensor, wanted: Tensor) -> Tensor:
    real, error = _expansion(level, rate)
    result = (real + error).floor_()
    close = ((real.sub_(error) < result) & wanted).nonzero()[:, 0]
    # The one in a hundred that lies too near a whole number is settled by the distribution function.
    level, rate, above = level[close].double(), rate[close].double(), result[close].clamp(min=1)
    result[close] = above - (torch.special.gammaincc(above.double(), rate) >= level).float()
    return result.clamp_(min=0)


def _by_summing(level: Tensor, rate: Tensor) -> Tensor:
    mass = (-rate).exp_()
    # Shrunk by the rounding of the running sum, so that the search always ends where the mass does.
    left = level.mul_(1 - 1e-6).sub_(mass).clamp_(min=0)
    result = torch.zeros_like(rate)
    for k in range(1, 33):
        result += left.ceil()  # 1 until the level is used up, then 0
        left.sub_(mass.mul_(rate).div_(k)).clamp_(min=0)
        if k % 4 == 0 and not left.sum():
            break
    return result
