"""How forecast errors move together, over time and between series: a Gaussian copula with shared factors.

A factor's draws are keyed on its group's labels, so every worker draws the same ones without talking to another.
"""

from collections.abc import Sequence

import torch
from pydantic import BaseModel
from torch import Tensor

from lisa_dist.models.draws import Draws

DRAWS_AT_ONCE = 65_000  # each takes twenty passes, which are twice as fast in the cache


class Factor(BaseModel):
    columns: list[str]  # series that agree in these share the factor; none means all series
    share: float  # of the error's variance


class Copula(BaseModel):
    """Errors k steps apart correlate by `lasting + (1 - lasting) * fading^k`. The default is independence."""

    factors: list[Factor] = []
    lasting: float = 0
    fading: float = 0
    # Models before format 6 have a random walk that all series share. This is its variance at the last step.
    drift: float = 0

    def walk(self, everyone: Draws, horizon: int, samples: int) -> Tensor:
        """The drift, to be added to the `scores`."""
        return everyone.split(horizon).split(samples).normal().cumsum(1) * (self.drift / horizon) ** 0.5

    def scores(self, own: Draws, shared: Sequence[tuple[Draws, Tensor]], horizon: int, samples: int) -> Tensor:
        """Standard normals, (series, step, sample). `shared` has each factor's streams and each series' group.

        A shorter horizon gives the first steps of a longer one.
        """
        noise = _normals(own, horizon, samples).mul_((1 - sum(factor.share for factor in self.factors)) ** 0.5)
        for factor, (draws, group) in zip(self.factors, shared, strict=True):
            noise.add_(_normals(draws, horizon, samples).index_select(0, group), alpha=factor.share**0.5)
        steps = torch.arange(horizon, dtype=torch.float64)
        correlation = self.lasting + (1 - self.lasting) * self.fading ** (steps[:, None] - steps).abs()
        return torch.linalg.cholesky(correlation).to(noise) @ noise


def _normals(draws: Draws, horizon: int, samples: int) -> Tensor:
    steps = draws.split(horizon).keys
    parts = steps.flatten().split(-(-DRAWS_AT_ONCE // samples))
    return torch.cat([Draws(part).split(samples).normal() for part in parts]).view(*steps.shape, samples)
