"""A joint forecast for each group of series: a conditioner over time, and a flow over the group at each step."""

from dataclasses import fields, replace

import torch
from torch import Tensor, nn
from torch.special import ndtri

from lisa_dist.config.schema import Model
from lisa_dist.models.base import Forecast, Forecaster, Request, Shape, Windows
from lisa_dist.models.draws import Draws, stratified_normals
from lisa_dist.models.flows.conditioners import Decoder, Recurrent, Transformer
from lisa_dist.models.flows.layers import Autoregressive, Coupling, Flow
from lisa_dist.models.inputs import Covariates, centre_and_spread, lagged, size_features
from lisa_dist.models.quantiles import from_paths
from lisa_dist.models.tensors import sinh

CONDITIONERS = {"gru": Recurrent, "transformer": Transformer}
LAYERS: dict[str, type[Coupling | Autoregressive]] = {"realnvp": Coupling, "maf": Autoregressive}
PATHS_AT_ONCE = 8_000
LIMIT = 6.0  # of a drawn value in the flow's units: 200 standard deviations, so that no path runs away


class FlowForecaster(Forecaster):
    """Works on asinh of the standardised values, which keeps a lone spike within the flow's reach."""

    joint = True
    draws_paths = True

    def __init__(self, shape: Shape, settings: Model) -> None:
        super().__init__(shape, settings)
        conditioner, layer = settings.kind.split("_")
        size, self.any_horizon = 2 * (self.hidden // 2), conditioner == "gru"  # a Transformer learns each position
        self.lags = [1, shape.season] if shape.season <= shape.context else [1]
        self.covariates = Covariates(shape, hidden_share=0.1)
        self.from_lags = nn.Linear(len(self.lags), size, bias=False)
        self.from_dynamic = nn.Linear(self.covariates.dynamic_width + 1, size)
        self.from_static = nn.Linear(self.covariates.static_width + 2, size, bias=False)
        self.from_group = nn.Linear(size, size)
        self.conditioner = CONDITIONERS[conditioner](size, shape, settings)
        self.flow = Flow(LAYERS[layer], 2 * size + 1, settings.flow_layers, settings.batch_norm)

    def _begin(self, windows: Windows, observed: Tensor, paths: int) -> tuple[Tensor, Tensor, Decoder]:
        """The scaled values and what covariates add to each step's input; and a decoder that has read the context."""
        centre, spread = centre_and_spread(windows, self.shape)
        values = ((windows.target - centre) / spread).asinh()
        static, dynamic = self.covariates(windows)
        shared = self.from_dynamic(torch.cat([dynamic, lagged(observed.float(), [1])], -1))
        shared = shared + self.from_static(torch.cat([static, size_features(centre, spread, self.shape)], 1))[:, None]
        context = self.shape.context
        past = self._inputs(lagged(values[:, :context], self.lags)[:, None], shared[:, None, :context], windows.members)
        return values, shared, self.conditioner(past[:, 0], paths)

    def _inputs(self, lags: Tensor, shared: Tensor, members: Tensor) -> Tensor:
        """(series, path, step, size): a series' own inputs, and a summary of its whole group's."""
        own = (self.from_lags(lags) + shared).unflatten(0, members.shape)
        weight = (members / members.sum(1, keepdim=True))[..., None, None, None]
        return (own + self.from_group((nn.functional.gelu(own) * weight).sum(1, keepdim=True))).flatten(0, 1)

    def _context(self, decode: Decoder, lags: Tensor, shared: Tensor, members: Tensor) -> Tensor:
        """The flow's context, (group, path, step, slot, feature)."""
        inputs = self._inputs(lags, shared, members)
        return torch.cat([decode(inputs), inputs, lags[..., :1]], -1).unflatten(0, members.shape).movedim(1, 3)

    def forward(self, windows: Windows) -> Tensor:
        return -self.log_prob(windows).sum(1)

    def log_prob(self, windows: Windows) -> Tensor:
        """Each series' term of each step's joint log-density, (series, step), in the flow's units."""
        start, members = self.shape.context, windows.members
        values, shared, decode = self._begin(windows, windows.observed, paths=1)
        context = self._context(decode, lagged(values, self.lags)[:, None, start:], shared[:, None, start:], members)
        target, present = (
            part.unflatten(0, members.shape).mT for part in (self._dequantised(windows), windows.future_observed)
        )
        return self.flow.log_prob(target, context[:, 0], present).mT.flatten(0, 1)

    def _dequantised(self, windows: Windows) -> Tensor:
        """Counts fill their unit interval, and a bound fills all beyond it, which gives zero a real mass."""
        z, (centre, spread) = windows.future_target, centre_and_spread(windows, self.shape)
        if self.training:
            uniform = torch.rand_like(z).clamp(min=1e-6)
        else:  # keyed on the data, so that a validation loss repeats
            uniform = Draws((1000 * windows.target.sum(1)).long()).split(z.shape[1]).uniform()

        def beyond(at_bound: Tensor) -> Tensor:
            """A normal's tail, as heavy as the context's share at the bound, so the whole is near one bell."""
            share = (at_bound.sum(1, keepdim=True) + 0.5) / (at_bound.shape[1] + 1)
            return 1.5 * spread * (ndtri(share) - ndtri(share * uniform))

        half = 0.5 * self.shape.counts
        x = torch.where(z > 0, z + (2 * uniform - 1) * half, half - beyond(windows.past_target == 0))
        if self.shape.shares:
            x = torch.where(z >= 1, 1 + beyond(windows.past_target >= 1), x)
        return ((x - centre) / spread).asinh()

    def forecast(self, windows: Windows, request: Request) -> Forecast:
        """Where paths are not wanted, each gives several draws at a step, and one conditioner's pass serves them."""
        horizon, samples, repeats = self.shape.horizon, request.samples, request.repeats
        if not request.paths:
            forecast = from_paths(self._drawn(windows, request, horizon, repeats), request.levels)
            return Forecast(forecast.mean, forecast.quantiles)
        reach = torch.full_like(windows.scale[:, 0], horizon) if request.reach is None else request.reach
        reach = reach.masked_fill(reach > horizon * (1 - 1 / repeats), horizon)  # nothing would be gained
        paths = self._drawn(windows, request, int(reach.max()), 1)
        if reach.min() < horizon:
            wanted = torch.arange(horizon, device=reach.device) < reach[:, None]
            paths = nn.functional.pad(paths, (0, 0, 0, horizon - paths.shape[1]))
            paths = torch.where(
                wanted[..., None], paths, self._drawn(windows, request, horizon, repeats)[..., :samples]
            )
        return from_paths(paths, request.levels)

    def _drawn(self, windows: Windows, request: Request, steps: int, repeats: int) -> Tensor:
        (groups, slots), paths, parts = windows.members.shape, -(-request.samples // repeats), []
        size = max(1, PATHS_AT_ONCE // (paths * slots)) if windows.members.is_cpu else groups
        for first in range(0, groups, size):
            rows = slice(first * slots, (first + size) * slots)
            part = replace(windows, **{field.name: getattr(windows, field.name)[rows] for field in fields(windows)})
            part.members = windows.members[first : first + size]
            parts.append(self._sample(part, request.draws[rows], steps, repeats, paths))
        return torch.cat(parts)

    def _sample(self, windows: Windows, series: Draws, steps: int, repeats: int, paths: int) -> Tensor:
        start, members, own = self.shape.context, windows.members, series.split(paths)
        centre, spread = centre_and_spread(windows, self.shape)
        observed = torch.cat([windows.past_observed, torch.ones_like(windows.future_observed)], 1)
        values, shared, decode = self._begin(windows, observed, paths)
        history = list(values[:, :start, None].expand(-1, -1, paths).unbind(1))
        present, drawn = members[:, None], []
        for time in range(start, start + steps):
            lags = torch.stack([history[-lag] for lag in self.lags], -1)[:, :, None]
            context = self._context(decode, lags, shared[:, None, time, None], members)[:, :, 0].contiguous()
            noise = own.normal()[:, None] if repeats == 1 else stratified_normals(series, repeats, paths)
            # The flow takes (repeat, group, path, slot).
            y = self.flow.inverse(noise.unflatten(0, members.shape).permute(2, 0, 3, 1), context, present)
            y = y.permute(1, 3, 0, 2).reshape(len(windows), -1)
            drawn.append(self.shape.admissible(centre + spread * sinh(y.clamp(-LIMIT, LIMIT))))
            history.append(((drawn[-1][:, :paths] - centre) / spread).asinh())
        return torch.stack(drawn, 1)
