"""Invertible maps from a group's values to independent standard normals.

Values are (..., slot), their context (..., slot, feature), and `present` (..., slot) marks the slots that count.
Weights are shared between slots and a series is known by its context, so one flow serves groups of any size
and any membership. `forward` gives the result and each slot's term of the log-determinant.
"""

import math

import torch
from torch import Tensor, nn
from zuko.transforms import MonotonicAffineTransform, MonotonicRQSTransform

RANK, WIDTH, BINS = 6, 32, 6
MIN_SLOPE = 0.02  # bounds every log-scale to within 3.9


def _zeroed(layer: nn.Linear) -> nn.Linear:
    """So that a flow begins as the identity."""
    nn.init.zeros_(layer.weight)
    nn.init.zeros_(layer.bias)
    return layer


class Marginal(nn.Module):
    """Each series on its own: an affine map, then a spline that takes out skew and the lump at zero.

    The context's last feature is the previous value, on which the location may lean directly.
    """

    def __init__(self, context: int) -> None:
        super().__init__()
        self.net = nn.Sequential(nn.Linear(context, 2 * WIDTH), nn.GELU(), _zeroed(nn.Linear(2 * WIDTH, 3 * BINS + 2)))

    def _parts(self, context: Tensor) -> tuple[Tensor, MonotonicAffineTransform, MonotonicRQSTransform]:
        output = self.net(context).float()
        shift, lean, scale = output[..., :3].unbind(-1)
        affine = MonotonicAffineTransform(torch.zeros_like(scale), scale, slope=MIN_SLOPE)
        spline = MonotonicRQSTransform(*output[..., 3:].split(BINS, -1), bound=4.0, slope=MIN_SLOPE)
        return shift + (0.5 + lean) * context[..., -1], affine, spline

    def forward(self, x: Tensor, context: Tensor, present: Tensor) -> tuple[Tensor, Tensor]:
        location, affine, spline = self._parts(context)
        # Outside its bounds the spline is the identity, and evaluating it there can overflow the gradient.
        scaled, stretch = affine.call_and_ladj(x - location)
        bounded = scaled.clamp(-3.999, 3.999)
        bent, bend = spline.call_and_ladj(bounded)
        return bent + (scaled - bounded), stretch + bend * (scaled == bounded)

    def inverse(self, y: Tensor, context: Tensor, present: Tensor) -> Tensor:
        location, affine, spline = self._parts(context)
        return location + affine.inv(spline.inv(y))


class _Affine(nn.Module):
    """An affine map of each slot, conditioned on a sum of messages from the slots that it may see."""

    def __init__(self, context: int, flipped: bool) -> None:
        super().__init__()
        self.flipped = flipped
        self.own = nn.Linear(context, WIDTH + RANK)
        self.heard = nn.Linear(RANK + 1, WIDTH, bias=False)
        self.output = _zeroed(nn.Linear(WIDTH, 2 + RANK))

    def _prepare(self, context: Tensor) -> tuple[Tensor, Tensor]:
        own = self.own(context).float()
        return own[..., :WIDTH], own[..., WIDTH:] + 0.5

    @staticmethod
    def _message(x: Tensor, key: Tensor, present: Tensor) -> Tensor:
        """Its last feature counts the senders."""
        return nn.functional.pad(key * x.clamp(-6, 6)[..., None], (0, 1), value=1) * present[..., None]

    def _map(self, own: Tensor, messages: Tensor) -> tuple[Tensor, MonotonicAffineTransform]:
        damping = (1 + messages[..., -1:]).rsqrt()
        signal = messages[..., :-1] * damping
        output = self.output(nn.functional.gelu(own + self.heard(torch.cat([signal.tanh(), damping], -1)))).float()
        location = output[..., 0] + (output[..., 2:] * signal).mean(-1)
        return location, MonotonicAffineTransform(torch.zeros_like(location), output[..., 1], slope=MIN_SLOPE)


class Coupling(_Affine):
    """Real NVP: every other slot is moved, given the rest."""

    def _given_rest(
        self, x: Tensor, context: Tensor, present: Tensor
    ) -> tuple[Tensor, Tensor, MonotonicAffineTransform]:
        moved = torch.arange(x.shape[-1], device=x.device) % 2 == self.flipped
        own, key = self._prepare(context)
        return moved, *self._map(own, self._message(x, key, present & ~moved).sum(-2, keepdim=True))

    def forward(self, x: Tensor, context: Tensor, present: Tensor) -> tuple[Tensor, Tensor]:
        moved, location, affine = self._given_rest(x, context, present)
        y, log_det = affine.call_and_ladj(x - location)
        return torch.where(moved, y, x), log_det * moved

    def inverse(self, y: Tensor, context: Tensor, present: Tensor) -> Tensor:
        moved, location, affine = self._given_rest(y, context, present)
        return torch.where(moved, location + affine.inv(y), y)


class Autoregressive(_Affine):
    """MAF: each slot is moved given those before it. A running sum is the mask, so sampling is linear in the slots."""

    def forward(self, x: Tensor, context: Tensor, present: Tensor) -> tuple[Tensor, Tensor]:
        own, key = self._prepare(context)
        messages = self._message(x, key, present)
        messages = messages.flip(-2) if self.flipped else messages
        before = nn.functional.pad(messages[..., :-1, :].cumsum(-2), (0, 0, 1, 0))
        location, affine = self._map(own, before.flip(-2) if self.flipped else before)
        return affine.call_and_ladj(x - location)

    def inverse(self, y: Tensor, context: Tensor, present: Tensor) -> Tensor:
        own, key = self._prepare(context)
        x, before = torch.empty_like(y), y.new_zeros(*y.shape[:-1], RANK + 1)
        for slot in range(y.shape[-1])[:: -1 if self.flipped else 1]:
            location, affine = self._map(own[..., slot, :], before)
            x[..., slot] = location + affine.inv(y[..., slot])
            before = before + self._message(x[..., slot], key[..., slot, :], present[..., slot])
        return x


class BatchNorm(nn.Module):
    """Standardises by the batch in training, and by running moments otherwise."""

    moments: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.shift, self.log_scale = nn.Parameter(torch.zeros(())), nn.Parameter(torch.zeros(()))
        self.register_buffer("moments", torch.tensor([0.0, 1.0]))

    def forward(self, x: Tensor, context: Tensor, present: Tensor) -> tuple[Tensor, Tensor]:
        mean, variance = self.moments.clone()
        if self.training:
            count, values = present.sum(), torch.where(present, x, 0)
            own = values.sum() / count.clamp(min=1)
            scatter = ((values - own).square() * present).sum() / (count - 1).clamp(min=1) + 1e-5
            mean, variance = own.where(count > 1, mean), scatter.where(count > 1, variance)
            self.moments.lerp_(torch.stack([mean, variance]).detach(), 0.1)
        log_scale = self.log_scale - variance.log() / 2
        return (x - mean) * log_scale.exp() + self.shift, log_scale.expand_as(x)

    def inverse(self, y: Tensor, context: Tensor, present: Tensor) -> Tensor:
        mean, variance = self.moments
        return (y - self.shift) * (variance.log() / 2 - self.log_scale).exp() + mean


class Flow(nn.Module):
    def __init__(self, layer: type[Coupling | Autoregressive], context: int, depth: int, batch_norm: bool) -> None:
        super().__init__()
        self.layers = nn.ModuleList([Marginal(context)])
        for index in range(depth):
            self.layers.extend([layer(context, flipped=index % 2 == 1), *([BatchNorm()] if batch_norm else [])])

    def forward(self, x: Tensor, context: Tensor, present: Tensor) -> tuple[Tensor, Tensor]:
        total = torch.zeros_like(x)
        for layer in self.layers:
            x, log_det = layer(x, context, present)
            total = total + log_det
        return x, total

    def log_prob(self, x: Tensor, context: Tensor, present: Tensor) -> Tensor:
        """Each slot's term of the joint log-density."""
        noise, log_det = self(x, context, present)
        return torch.where(present, log_det - (noise.square() + math.log(2 * math.pi)) / 2, 0)

    def inverse(self, noise: Tensor, context: Tensor, present: Tensor) -> Tensor:
        for layer in reversed(self.layers):
            noise = layer.inverse(noise, context, present)  # type: ignore[operator]
        return noise
