"""DeepAR: an autoregressive LSTM whose forecasts are ancestral samples."""

import torch
from torch import Tensor, nn

from lisa_dist.config.schema import Model
from lisa_dist.models.base import Forecast, Forecaster, Request, Shape, Windows
from lisa_dist.models.draws import Draws, EvenDraws
from lisa_dist.models.inputs import Covariates, lagged
from lisa_dist.models.likelihoods import LIKELIHOODS, Likelihood, choose_likelihood
from lisa_dist.models.quantiles import from_paths
from lisa_dist.models.rollout import Rollout
from lisa_dist.models.unrolled import unrolled

DRAWS_AT_ONCE = 32_000  # on a CPU, for its cache
WORTH_UNROLLING = 256  # windows; with fewer, calling torch for every step costs more than it saves


class DeepAR(Forecaster):
    draws_paths = True
    default_hidden = 40

    def __init__(self, shape: Shape, settings: Model) -> None:
        super().__init__(shape, settings)
        seasonal = [shape.season] if shape.season <= shape.context else []
        self.lags = sorted({1, *(seasonal if settings.lags is None else settings.lags)})
        self.likelihood = LIKELIHOODS[choose_likelihood(shape, settings)]
        self.covariates = Covariates(shape)
        width = len(self.lags) + 1 + self.covariates.static_width + self.covariates.dynamic_width
        dropout = settings.dropout if settings.layers > 1 else 0
        self.lstm = nn.LSTM(width, self.hidden, settings.layers, dropout=dropout)
        self.head = nn.Linear(self.hidden, self.likelihood.width)

    def _inputs(self, windows: Windows, observed: Tensor) -> tuple[Tensor, Tensor]:
        """(series, time, feature), with the lagged targets first; and (series, feature).

        The scale is no input: slow movers are rarely drawn, and a trend in it would be extended to them untested.
        """
        static, dynamic = self.covariates(windows)
        lags = [lagged(windows.target / windows.scale, self.lags), lagged(observed.float(), [1])]
        return torch.cat([*lags, dynamic], -1), static

    def inputs(self, windows: Windows, observed: Tensor) -> Tensor:
        """(time, series, feature)."""
        varying, static = self._inputs(windows, observed)
        return torch.cat([varying.transpose(0, 1), static.expand(varying.shape[1], -1, -1)], -1)

    def _distribution(self, raw: Tensor, scale: Tensor) -> Likelihood:
        """An output of zero stands for the context's own mean, so slow movers, which are rarely drawn, start right."""
        offset = self.likelihood.output_for((scale - 0.95 * self.shape.unit) / scale)
        raw = raw + nn.functional.pad(offset[..., None], (0, raw.shape[-1] - 1))
        return self.likelihood.from_output(raw, scale, self.settings)

    def forward(self, windows: Windows) -> Tensor:
        first = 0 if self.settings.loss_range == "window" else self.shape.context
        log_prob = self._distribution(self._outputs(windows, first), windows.scale).log_prob(windows.target[:, first:])
        return -torch.where(windows.observed[:, first:], log_prob, 0).sum(1)

    def _outputs(self, windows: Windows, first: int) -> Tensor:
        """The head's, (series, time, output), from a period of the window on."""
        # Counts are noisier than bfloat16's rounding. A price or a rate may not be.
        # Never on a GPU, where an older torch would give a recurrent layer float16 instead.
        reduced = self.training and self.may_use_bfloat16 and self.shape.counts
        if self.training and not reduced and windows.scale.is_cpu and len(windows) >= WORTH_UNROLLING:
            varying, static = self._inputs(windows, windows.observed)
            states = unrolled(self.lstm, varying.permute(1, 2, 0), static)[first:]
            return torch.bmm(self.head.weight.expand(len(states), -1, -1), states).permute(2, 0, 1) + self.head.bias
        inputs = self.inputs(windows, windows.observed)
        with torch.autocast("cpu", torch.bfloat16, enabled=reduced):
            states, _ = self.lstm(inputs)
        return self.head(states[first:].float()).float().transpose(0, 1)

    def forecast(self, windows: Windows, request: Request) -> Forecast:
        """Quantiles alone need fewer paths than draws, since every path can give several draws at each step."""
        context, horizon, repeats = self.shape.context, self.shape.horizon, request.repeats
        reach = torch.full((len(windows),), horizon * request.paths) if request.reach is None else request.reach.cpu()
        while request.paths and request.samples % repeats:
            repeats -= 1
        drawn = torch.ones_like(windows.future_observed)
        inputs = self.inputs(windows, torch.cat([windows.past_observed, drawn], 1))
        _, (hidden, cell) = self.lstm(inputs[:context])
        values = inputs.new_empty(len(windows), horizon, repeats * -(-request.samples // repeats))
        size = max(1, DRAWS_AT_ONCE // request.samples) if inputs.is_cpu else len(windows)
        for steps in reach.unique().tolist():
            # All paths could share their first state. Only a short reach gains enough to be worth another rounding.
            first = 1 if 0 < steps < horizon else values.shape[2] // (1 if steps else repeats)
            for part in (reach == steps).nonzero()[:, 0].to(inputs.device).split(size):
                shared = inputs[context:, part, len(self.lags) :]
                rollout = Rollout(self.lstm, self.head, hidden[:, part], cell[:, part], shared, first)
                known = windows.past_target[part], windows.scale[part]
                values[part] = self._drawn(rollout, *known, request.draws[part], values.shape[2], steps, repeats)
        forecast = from_paths(values, request.levels)
        return forecast if request.paths else Forecast(forecast.mean, forecast.quantiles)

    def _drawn(
        self, rollout: Rollout, past: Tensor, scale: Tensor, series: Draws, samples: int, reach: int, repeats: int
    ) -> Tensor:
        """(series, step, sample): a path for each sample up to `reach`, and from there one for `repeats` of them."""
        values, followed = past.new_empty(len(past), self.shape.horizon, samples), list[Tensor]()
        for step in range(self.shape.horizon):
            if step in (0, reach):
                each = 1 if step < reach else repeats
                draws = EvenDraws(series.branch(step) if step else series, each, samples // each)
            if 0 < step == reach and repeats > 1:
                kept = _evenly_kept(values[:, :step].sum(1), repeats, series.branch(-step))
                followed = [earlier.gather(1, kept) for earlier in followed]
                rollout.continue_from(kept)
            raw = rollout.advance(step, [_earlier(past, followed, lag) / scale for lag in self.lags])
            if rollout.paths < samples // each:
                raw = raw.expand(-1, samples // each, -1)
                rollout.continue_from(torch.zeros_like(raw[..., 0], dtype=torch.long))
            draws.deal(raw[..., 0])
            drawn = self.shape.admissible(self._distribution(raw[:, None], scale[..., None]).sample(draws))
            values[:, step] = drawn.flatten(1)
            followed.append(drawn[:, 0])
        return values


def _evenly_kept(totals: Tensor, stride: int, series: Draws) -> Tensor:
    """Every so many of the paths, (series, path), by their totals and from a random start, so each is as likely."""
    start = (series.uniform() * stride).long().clamp(max=stride - 1)[:, None]
    return totals.argsort(dim=1, stable=True).gather(1, start + torch.arange(0, totals.shape[1], stride).to(start))


def _earlier(past: Tensor, drawn: list[Tensor], lag: int) -> Tensor:
    """The values so many steps back: those drawn, history before them, and zero before the window."""
    if (step := len(drawn) - lag) >= 0:
        return drawn[step]
    return past[:, step, None] if -step <= past.shape[1] else torch.zeros_like(past[:, :1])
