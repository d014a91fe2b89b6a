"""Invertible maps from a group's values to independent standard normals.

Values are (..., slot), their context (..., slot, feature), and `present` (..., slot) marks the slots that count.
Weights are shared between slots and a series is known by its context, so one flow serves groups of any size
and any membership. `forward` gives the result and each slot's term of the log-determinant. `inverse` takes
values with a further first dimension too, over which the context is shared.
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

    The context's last feature is the previous value, on which the location may depend directly.
    """

    def __init__(self, context: int) -> None:
        super().__init__()
        self.net = nn.Sequential(nn.Linear(context, 2 * WIDTH), nn.GELU(), _zeroed(nn.Linear(2 * WIDTH, 3 * BINS + 2)))

    def _parts(self, context: Tensor) -> tuple[Tensor, MonotonicAffineTransform, MonotonicRQSTransform]:
        output = self.net(context).float()
        shift, slope, scale = output[..., :3].unbind(-1)
        affine = MonotonicAffineTransform(torch.zeros_like(scale), scale, slope=MIN_SLOPE)
        spline = MonotonicRQSTransform(*output[..., 3:].split(BINS, -1), bound=4.0, slope=MIN_SLOPE)
        return shift + (0.5 + slope) * context[..., -1], affine, spline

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
    """An affine map of each slot, conditioned on a sum of messages from the slots that it may see.

    Inside, tensors are (feature, slot, ...): a CPU is several times slower along a short last dimension.
    """

    def __init__(self, context: int, flipped: bool) -> None:
        super().__init__()
        self.flipped = flipped
        self.own = nn.Linear(context, WIDTH + RANK)
        self.heard = nn.Linear(RANK + 1, WIDTH, bias=False)
        self.output = _zeroed(nn.Linear(WIDTH, 2 + RANK))

    def _prepare(self, x: Tensor, context: Tensor, present: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """The values, each slot's own features, its key, and whether it is present."""
        shared = (None,) * (x.dim() + 1 - context.dim())
        own = self.own(context).float()[shared].movedim((-1, -2), (0, 1)).contiguous()
        present = present[(None,) * (x.dim() - present.dim())]
        return x.movedim(-1, 0).contiguous(), own[:WIDTH], own[WIDTH:] + 0.5, present.movedim(-1, 0).to(x.dtype)

    @staticmethod
    def _message(x: Tensor, key: Tensor, present: Tensor) -> Tensor:
        """Its last feature counts the senders."""
        return torch.cat([key * (x.clamp(-6, 6) * present), present.expand_as(x)[None]])

    def _map(self, own: Tensor, messages: Tensor) -> tuple[Tensor, MonotonicAffineTransform]:
        damping = (1 + messages[-1:]).rsqrt()
        signal = messages[:-1] * damping
        heard = torch.tensordot(self.heard.weight, torch.cat([signal.tanh(), damping]), 1)
        hidden = nn.functional.gelu(own + heard)
        output = torch.addmm(self.output.bias[:, None], self.output.weight, hidden.reshape(WIDTH, -1))
        output = output.view(len(output), *hidden.shape[1:])
        location = output[0] + (output[2:] * signal).mean(0)
        return location, MonotonicAffineTransform(torch.zeros_like(location), output[1], slope=MIN_SLOPE)


class Coupling(_Affine):
    """Real NVP: every other slot is moved, given the rest."""

    def _given_rest(self, *inputs: Tensor) -> tuple[Tensor, slice, Tensor, MonotonicAffineTransform]:
        x, own, key, present = self._prepare(*inputs)
        moved, rest = (slice(int(side), None, 2) for side in (self.flipped, not self.flipped))
        messages = self._message(x[rest], key[:, rest], present[rest]).sum(1, keepdim=True)
        return x, moved, *self._map(own[:, moved], messages)

    def forward(self, x: Tensor, context: Tensor, present: Tensor) -> tuple[Tensor, Tensor]:
        x, moved, location, affine = self._given_rest(x, context, present)
        y, log_det = x.clone(), torch.zeros_like(x)
        y[moved], log_det[moved] = affine.call_and_ladj(x[moved] - location)
        return y.movedim(0, -1), log_det.movedim(0, -1)

    def inverse(self, y: Tensor, context: Tensor, present: Tensor) -> Tensor:
        y, moved, location, affine = self._given_rest(y, context, present)
        x = y.clone()
        x[moved] = location + affine.inv(y[moved])
        return x.movedim(0, -1)


class Autoregressive(_Affine):
    """MAF: each slot is moved given those before it. A running sum is the mask, so sampling is linear in the slots."""

    def forward(self, x: Tensor, context: Tensor, present: Tensor) -> tuple[Tensor, Tensor]:
        x, own, key, present = self._prepare(x, context, present)
        messages = self._message(x, key, present)
        messages = messages.flip(1) if self.flipped else messages
        before = torch.cat([torch.zeros_like(messages[:, :1]), messages[:, :-1].cumsum(1)], 1)
        location, affine = self._map(own, before.flip(1) if self.flipped else before)
        y, log_det = affine.call_and_ladj(x - location)
        return y.movedim(0, -1), log_det.movedim(0, -1)

    def inverse(self, y: Tensor, context: Tensor, present: Tensor) -> Tensor:
        y, own, key, present = self._prepare(y, context, present)
        x, before = torch.empty_like(y), y.new_zeros(RANK + 1, *y.shape[1:])
        for slot in range(len(y))[:: -1 if self.flipped else 1]:
            location, affine = self._map(own[:, slot], before)
            x[slot] = location + affine.inv(y[slot])
            before = before + self._message(x[slot], key[:, slot], present[slot])
        return x.movedim(0, -1)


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
