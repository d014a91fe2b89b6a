"""Output distributions. Each is made from a network's raw output, (..., width), and the series' scale."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, Protocol, Self

import torch
from torch import Tensor
from torch.nn.functional import softplus

from lisa_dist.config.schema import Model
from lisa_dist.models.base import Shape
from lisa_dist.models.draws import Draws


class Likelihood(Protocol):
    width: ClassVar[int]
    output_for: ClassVar[Callable[[Tensor], Tensor]]  # the first output that gives a mean, as a share of the scale

    @classmethod
    def from_output(cls, raw: Tensor, scale: Tensor, settings: Model) -> Self: ...

    def log_prob(self, value: Tensor) -> Tensor: ...

    def sample(self, draws: Draws) -> Tensor: ...


def _positive(raw: Tensor) -> Tensor:
    return softplus(raw) + 1e-6


def _inverse_softplus(value: Tensor) -> Tensor:
    return value.expm1().log()


@dataclass
class NegativeBinomial:
    """Mean `mu`, variance `mu + alpha * mu^2`."""

    mu: Tensor
    alpha: Tensor
    width: ClassVar[int] = 2
    output_for: ClassVar[Callable[[Tensor], Tensor]] = _inverse_softplus

    @classmethod
    def from_output(cls, raw: Tensor, scale: Tensor, settings: Model) -> Self:
        return cls(scale * _positive(raw[..., 0]), _positive(raw[..., 1]) / scale.sqrt())

    def log_prob(self, value: Tensor) -> Tensor:
        # In single precision the log-gammas of large counts cancel to noise.
        z, size, odds = value.double(), 1 / self.alpha.double(), (self.mu * self.alpha).double()
        ways = (z + size).lgamma() - size.lgamma() - (z + 1).lgamma()
        return (ways + z * odds.log() - (z + size) * odds.log1p()).to(value.dtype)

    def sample(self, draws: Draws) -> Tensor:
        return draws.poisson(draws.gamma(1 / self.alpha) * self.alpha * self.mu)


@dataclass
class NegativeBinomialMixture:
    """Usual demand, and a lower regime such as a stock-out.

    One negative binomial is always skewed right. Fitted to demand that sometimes collapses, it widens until its
    median is too low, and paths that feed on such draws drift down.
    """

    usual: NegativeBinomial
    other: NegativeBinomial
    logit: Tensor  # of the other regime
    width: ClassVar[int] = 5
    output_for: ClassVar[Callable[[Tensor], Tensor]] = _inverse_softplus

    @classmethod
    def from_output(cls, raw: Tensor, scale: Tensor, settings: Model) -> Self:
        usual = NegativeBinomial.from_output(raw, scale, settings)
        # Held below the usual mean and in its spread: nothing else would check a regime that is rarely in force.
        other = NegativeBinomial(usual.mu * (raw[..., 2].sigmoid() + 1e-6), 3 * raw[..., 3].sigmoid() + 1e-6)
        return cls(usual, other, raw[..., 4] - 1)

    def log_prob(self, value: Tensor) -> Tensor:
        return torch.logaddexp(self.usual.log_prob(value), self.logit + self.other.log_prob(value)) - softplus(
            self.logit
        )

    def sample(self, draws: Draws) -> Tensor:
        other = draws.uniform() < self.logit.sigmoid()
        mu, alpha = self.other.mu.where(other, self.usual.mu), self.other.alpha.where(other, self.usual.alpha)
        return NegativeBinomial(mu, alpha).sample(draws)


@dataclass
class Gaussian:
    mu: Tensor
    sigma: Tensor
    width: ClassVar[int] = 2
    output_for: ClassVar[Callable[[Tensor], Tensor]] = torch.clone

    @classmethod
    def from_output(cls, raw: Tensor, scale: Tensor, settings: Model) -> Self:
        return cls(scale * raw[..., 0], scale * (softplus(raw[..., 1]) + 1e-4))

    def log_prob(self, value: Tensor) -> Tensor:
        return torch.distributions.Normal(self.mu, self.sigma, validate_args=False).log_prob(value)

    def sample(self, draws: Draws) -> Tensor:
        return self.mu + self.sigma * draws.normal()


@dataclass
class StudentT:
    mu: Tensor
    sigma: Tensor
    df: Tensor
    width: ClassVar[int] = 3
    output_for: ClassVar[Callable[[Tensor], Tensor]] = torch.clone

    @classmethod
    def from_output(cls, raw: Tensor, scale: Tensor, settings: Model) -> Self:
        core = Gaussian.from_output(raw, scale, settings)
        return cls(core.mu, core.sigma, 2 + _positive(raw[..., 2]))

    def log_prob(self, value: Tensor) -> Tensor:
        return torch.distributions.StudentT(self.df, self.mu, self.sigma, validate_args=False).log_prob(value)

    def sample(self, draws: Draws) -> Tensor:
        return self.mu + self.sigma * draws.normal() * (self.df / 2 / draws.gamma(self.df / 2)).sqrt()


@dataclass
class Tweedie:
    """A Poisson number of gamma terms: mean `mu`, variance `phi * mu^power`, and a mass at zero."""

    mu: Tensor
    phi: Tensor
    power: float
    width: ClassVar[int] = 2
    output_for: ClassVar[Callable[[Tensor], Tensor]] = _inverse_softplus
    terms: ClassVar[int] = 21

    @classmethod
    def from_output(cls, raw: Tensor, scale: Tensor, settings: Model) -> Self:
        power = settings.tweedie_power
        return cls(scale * _positive(raw[..., 0]), scale ** (2 - power) * (softplus(raw[..., 1]) + 1e-4), power)

    def _compound(self) -> tuple[Tensor, float, Tensor]:
        """The Poisson rate, and the shape and scale of each gamma term."""
        mu, phi, p = self.mu.double(), self.phi.double(), self.power
        return mu ** (2 - p) / (phi * (2 - p)), (2 - p) / (p - 1), phi * (p - 1) * mu ** (p - 1)

    def log_prob(self, value: Tensor) -> Tensor:
        rate, shape, scale = self._compound()
        positive = value > 0
        # Picking the sales out would make a GPU wait. So a zero gets a stand-in, whose density is then dropped.
        y = torch.where(positive, value.double(), self.mu.detach().double())
        log_base = rate.log() + shape * (y / scale).log()
        with torch.no_grad():
            # Dunn and Smyth's series peaks at `centre`. Where it is wide it is smooth, so every k-th term will do.
            centre = ((log_base - shape * math.log(shape)) / (1 + shape)).exp()
            stride = (0.8 * (centre / (1 + shape)).sqrt()).ceil().clamp(min=1)
            first = (centre.round() - stride * (self.terms // 2)).clamp(min=1)
            n = first[..., None] + stride[..., None] * torch.arange(self.terms, device=y.device)
            weight = stride.log()[..., None] - (n + 1).lgamma() - (n * shape).lgamma()
        series = (n * log_base[..., None] + weight).logsumexp(-1) - y / scale - y.log()
        return (torch.where(positive, series, 0) - rate).to(value.dtype)

    def sample(self, draws: Draws) -> Tensor:
        rate, shape, scale = self._compound()
        n = draws.poisson(rate.float())
        return draws.gamma(n.clamp(min=1) * shape) * scale.float() * (n > 0)


@dataclass
class InflatedBeta:
    """For shares: a mass at 0, a mass at 1, and a Beta between."""

    log_weights: Tensor  # (..., 3): of 0, of 1, of what lies between
    a: Tensor
    b: Tensor
    width: ClassVar[int] = 5
    output_for: ClassVar[Callable[[Tensor], Tensor]] = torch.zeros_like

    @classmethod
    def from_output(cls, raw: Tensor, scale: Tensor, settings: Model) -> Self:
        return cls(raw[..., :3].log_softmax(-1), softplus(raw[..., 3]) + 0.1, softplus(raw[..., 4]) + 0.1)

    def log_prob(self, value: Tensor) -> Tensor:
        zero, one, between = self.log_weights.unbind(-1)
        inside = torch.distributions.Beta(self.a, self.b, validate_args=False).log_prob(value.clamp(1e-6, 1 - 1e-6))
        return torch.where(value <= 0, zero, torch.where(value >= 1, one, between + inside))

    def sample(self, draws: Draws) -> Tensor:
        zero, one, _ = self.log_weights.exp().unbind(-1)
        x, y, choice = draws.gamma(self.a), draws.gamma(self.b), draws.uniform()
        return torch.where(choice < zero, 0, torch.where(choice < zero + one, 1, x / (x + y).clamp(min=1e-37)))


LIKELIHOODS: dict[str, type[Likelihood]] = {
    "negative_binomial": NegativeBinomial,
    "negative_binomial_mixture": NegativeBinomialMixture,
    "gaussian": Gaussian,
    "student_t": StudentT,
    "tweedie": Tweedie,
    "beta": InflatedBeta,
}


def choose_likelihood(shape: Shape, settings: Model) -> str:
    if settings.likelihood != "auto":
        return settings.likelihood
    return "negative_binomial" if shape.counts else "beta" if shape.shares else "student_t"
