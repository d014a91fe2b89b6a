"""Random numbers as a pure function of a key and a counter.

A series' draws then depend on its seed, identity and origin alone, not on the batch or worker it lands in.
Everything is tensor arithmetic, so the draws stay on the keys' device.
"""

import math
from collections.abc import Callable
from itertools import count

import torch
from torch import Tensor

# SplitMix64's increment and multipliers, as signed integers.
GOLDEN, MIX_1, MIX_2 = -0x61C8864680B583EB, -0x40A7B892E31B1A47, -0x6B2FB644ECCEEE15
SMALL_RATE = 10.0


def _signed(number: int) -> int:
    return (number + 2**63) % 2**64 - 2**63


def _scramble(state: Tensor) -> Tensor:
    state ^= state >> 30
    state *= MIX_1
    state ^= state >> 27
    return state.mul_(MIX_2)


class Draws:
    """One independent stream for each element of `keys`. Every draw has the keys' shape."""

    def __init__(self, keys: Tensor) -> None:
        self.keys = keys
        self._counter = count(1)

    def __getitem__(self, index: slice | Tensor) -> "Draws":
        return Draws(self.keys[index])

    def branch(self, label: int) -> "Draws":
        """Other streams of the same shape, the same whenever the label is."""
        return Draws(_scramble(self.keys ^ _signed((label + 1) * MIX_1)))

    def split(self, ways: int) -> "Draws":
        """Streams with one more dimension at the end."""
        return Draws(_scramble(self._next()[..., None] + GOLDEN * torch.arange(ways, device=self.keys.device)))

    def _next(self) -> Tensor:
        return _scramble(self.keys + _signed(next(self._counter) * GOLDEN))

    def uniform(self) -> Tensor:
        """Strictly between 0 and 1."""
        return (self._next() >> 41).float().add_(2**22 + 0.5).mul_(2**-23)

    def normal(self) -> Tensor:
        return self.uniform().mul_(2).sub_(1).erfinv_().mul_(math.sqrt(2))

    def gamma(self, shape: Tensor) -> Tensor:
        """Exact unit-scale draws, by Marsaglia and Tsang's method on shape + 1."""
        boosted = _until_accepted(_propose_gamma, self._next().flatten(), shape.flatten() + 2 / 3)
        return boosted.view_as(shape) * self.uniform().log_().div_(shape).exp_()

    def poisson(self, rate: Tensor) -> Tensor:
        """Exact draws: by inversion for small rates, by Hörmann's transformed rejection for the others."""
        keys, rates = self._next().flatten(), rate.flatten()
        result = rates.clone()  # a rate that is not finite stays so, for the caller to notice
        small = (rates < SMALL_RATE).nonzero()[:, 0]
        large = ((rates >= SMALL_RATE) & (rates < math.inf)).nonzero()[:, 0]
        result[small] = _invert_poisson(Draws(keys[small]).uniform(), rates[small])
        result[large] = _until_accepted(_propose_poisson, keys[large], rates[large])
        return result.view_as(rate)


def _until_accepted(
    propose: Callable[[Draws, Tensor], tuple[Tensor, Tensor]], keys: Tensor, parameter: Tensor
) -> Tensor:
    draws = Draws(keys)
    values, rejected = propose(draws, parameter)
    again = rejected.nonzero()[:, 0]
    if len(again):
        values[again] = _until_accepted(propose, draws[again].branch(0).keys, parameter[again])
    return values


def _propose_gamma(draws: Draws, d: Tensor) -> tuple[Tensor, Tensor]:
    normal = draws.normal()
    step = (normal * (9 * d).rsqrt()).clamp_(min=-1)
    growth = step * (3 + step * (3 + step))  # (1 + step)^3 - 1, kept apart from the 1 for precision
    bound = 0.5 * normal.square() + d * (3 * step.log1p() - growth)
    return d * (1 + growth), draws.uniform().log_() > bound


def _propose_poisson(draws: Draws, rate: Tensor) -> tuple[Tensor, Tensor]:
    u, v = draws.uniform() - 0.5, draws.uniform()
    b = 0.931 + 2.53 * rate.sqrt()
    a = 0.02483 * b - 0.059
    margin = 0.5 - u.abs()
    k = ((2 * a / margin + b) * u + rate + 0.43).floor_()
    rejected = (margin < 0.07) | (v > 0.9277 - 3.6224 / (b - 2))
    # Only what the squeeze leaves in doubt pays for the exact test, in double precision.
    doubt = rejected.nonzero()[:, 0]
    rate, a, b, v, margin, n = (x[doubt].double() for x in (rate, a, b, v, margin, k))
    hat = v * (1.1239 + 1.1328 / (b - 3.4)) / (a / margin.square() + b)
    rejected[doubt] = (n < 0) | (hat.log() > n * rate.log() - rate - (n + 1).lgamma())
    return k, rejected


def _invert_poisson(uniform: Tensor, rate: Tensor) -> Tensor:
    mass = (-rate).exp_()
    # Shrunk by the rounding of the running sum, so that the search always ends where the mass does.
    left = uniform.mul_(1 - 1e-6).sub_(mass).clamp_(min=0)
    result = torch.zeros_like(rate)
    for k in range(1, 41):
        result += left.ceil()  # 1 until the uniform is used up, then 0
        left.sub_(mass.mul_(rate).div_(k)).clamp_(min=0)
        if k % 4 == 0 and not left.any():
            break
    return result
