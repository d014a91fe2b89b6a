"""Random numbers as a pure function of a key and a counter.

A series' draws then depend on its seed, identity and origin alone, not on the batch or worker it lands in.
Everything is tensor arithmetic, so the draws stay on the keys' device.
"""

import math
from itertools import count

import numpy as np
import torch
from torch import Tensor

from lisa_dist.models.poisson import poisson_quantile

# SplitMix64's increment and multipliers, as signed integers.
GOLDEN, MIX_1, MIX_2 = -0x61C8864680B583EB, -0x40A7B892E31B1A47, -0x6B2FB644ECCEEE15
# Multiples of these fall evenly between 0 and 1, and no two of them fall in step.
STRIDES = [(5**0.5 - 1) / 2, 3**0.5 - 1, 7**0.5 - 2, 2**0.5 - 1, (13**0.5 - 3) / 2, 11**0.5 - 3, 19**0.5 - 4]
EDGE = 2**-24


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

    def poisson(self, rate: Tensor) -> Tensor:
        return poisson_quantile(self.uniform(), rate.expand_as(self.keys))

    def gamma(self, shape: Tensor) -> Tensor:
        """Exact unit-scale draws, by Marsaglia and Tsang's method on shape + 1."""
        return self._boosted_gamma(shape + 2 / 3) * self.uniform().log_().div_(shape).exp_()

    def _boosted_gamma(self, d: Tensor) -> Tensor:
        normal, label = self.normal(), next(self._counter)
        step = (normal * (9 * d).rsqrt_()).clamp_(min=-1)
        growth = (step + 3).mul_(step).add_(3).mul_(step)  # (1 + step)^3 - 1, kept apart from the 1 for precision
        bound = step.log1p_().mul_(3).sub_(growth).mul_(d).addcmul_(normal, normal, value=0.5)
        values = growth.add_(1).mul_(d)
        if (rejected := (self.uniform().log_() > bound).nonzero(as_tuple=True))[0].numel():
            values[rejected] = Draws(self.keys[rejected]).branch(label)._boosted_gamma(d.expand_as(values)[rejected])
        return values


def stratified_normals(series: Draws, repeats: int, paths: int) -> Tensor:
    """(series, repeat, path): one from each of as many equally likely slices, and each repeat evenly spread too.

    Every series has its own random order, so the draws of one path are independent, as a joint model needs.
    """
    coarse = series.split(repeats).split(paths).uniform().argsort(dim=2, stable=True)
    turn = (series.uniform() * repeats).floor()[:, None] + torch.arange(repeats, device=coarse.device)
    fine = (turn[..., None] + coarse) % repeats + series.split(repeats).split(paths).uniform()
    return torch.special.ndtri(((coarse + fine / repeats) / paths).clamp_(EDGE, 1 - EDGE))


class EvenDraws(Draws):
    """(series, repeat, path). Each draw alone is as random as any, but a series' draws leave no gaps or clumps.

    They are a lattice with a random shift. Given to paths in the order of their means, they keep the paths spread
    evenly at every step: the array-RQMC method of L'Ecuyer, Lécot and Tuffin.
    """

    def __init__(self, series: Draws, repeats: int, paths: int) -> None:
        super().__init__(series.split(repeats).split(paths).keys)
        self.series, self.used = series, 0
        self.strides = torch.tensor(STRIDES, dtype=torch.float64, device=self.keys.device)
        repeat = torch.arange(repeats, device=self.keys.device)
        self.offsets = (self.strides.roll(1)[:, None] * repeat).frac().float()
        self.points = (self.strides[:, None] * torch.arange(paths, device=self.keys.device)).frac().float()

    def deal(self, means: Tensor) -> None:
        """Begins a step. `means` is (series, path), or anything that grows with them."""
        self.order, self.used = means.argsort(dim=1, stable=True), 0

    def uniform(self) -> Tensor:
        axis = self.used % len(STRIDES)
        self.used += 1
        points = self.points[axis].expand_as(self.order)
        dealt = torch.empty_like(points).scatter_(1, self.order, points).add_(self.series.uniform()[:, None])
        return (dealt[:, None] + self.offsets[axis, :, None]).frac_().clamp_(EDGE, 1 - EDGE)


def keyed_draws(keys: np.ndarray, seed: int, origin: int) -> Draws:
    return Draws(torch.from_numpy(keys)).branch(seed).branch(origin)
