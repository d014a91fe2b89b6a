"""DeepAR: an autoregressive LSTM whose forecasts are ancestral samples."""

import torch
from torch import Tensor, nn

from lisa_dist.config.schema import Model
from lisa_dist.models.base import Forecast, Forecaster, Request, Shape, Windows
from lisa_dist.models.draws import EvenDraws
from lisa_dist.models.inputs import Covariates, lagged
from lisa_dist.models.likelihoods import LIKELIHOODS, Likelihood, choose_likelihood
from lisa_dist.models.quantiles import from_paths
from lisa_dist.models.rollout import Rollout

DRAWS_AT_ONCE = 48_000  # on a CPU, for its cache
MOST_REPEATS, FEWEST_PATHS = 4, 25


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

    def inputs(self, windows: Windows, observed: Tensor) -> Tensor:
        """(time, series, feature), with the lagged targets first.

        The scale is no input: slow movers are rarely drawn, and a trend in it would be extended to them untested.
        """
        static, dynamic = self.covariates(windows)
        varying = [lagged(windows.target / windows.scale, self.lags), lagged(observed.float(), [1]), dynamic]
        return torch.cat([*(part.transpose(0, 1) for part in varying), static.expand(dynamic.shape[1], -1, -1)], -1)

    def _distribution(self, raw: Tensor, scale: Tensor) -> Likelihood:
        """An output of zero stands for the context's own mean, so slow movers, which are rarely drawn, start right."""
        anchor = self.likelihood.output_for((scale - 0.95 * self.shape.unit) / scale)
        raw = raw + nn.functional.pad(anchor[..., None], (0, raw.shape[-1] - 1))
        return self.likelihood.from_output(raw, scale, self.settings)

    def forward(self, windows: Windows) -> Tensor:
        first = 0 if self.settings.loss_range == "window" else self.shape.context
        inputs = self.inputs(windows, windows.observed)
        # Counts are noisier than bfloat16's rounding. A price or a rate may not be.
        # Never on a GPU, where an older torch would give a recurrent layer float16 instead.
        reduced = self.training and self.may_use_bfloat16 and self.shape.counts
        with torch.autocast("cpu", torch.bfloat16, enabled=reduced):
            states, _ = self.lstm(inputs)
        raw = self.head(states[first:].float()).float().transpose(0, 1)
        log_prob = self._distribution(raw, windows.scale).log_prob(windows.target[:, first:])
        return -torch.where(windows.observed[:, first:], log_prob, 0).sum(1)

    def forecast(self, windows: Windows, request: Request) -> Forecast:
        """Quantiles alone need fewer paths than draws, since every path can give several draws at each step."""
        context, horizon = self.shape.context, self.shape.horizon
        repeats = 1 if request.paths else max(1, min(MOST_REPEATS, request.samples // FEWEST_PATHS))
        paths = -(-request.samples // repeats)
        drawn = torch.ones_like(windows.future_observed)
        inputs = self.inputs(windows, torch.cat([windows.past_observed, drawn], 1))
        _, (hidden, cell) = self.lstm(inputs[:context])
        values = inputs.new_empty(len(windows), horizon, repeats, paths)
        size = max(1, DRAWS_AT_ONCE // request.samples) if inputs.is_cpu else len(windows)
        for part in (slice(start, start + size) for start in range(0, len(windows), size)):
            shared = inputs[context:, part, len(self.lags) :]
            rollout = Rollout(self.lstm, self.head, hidden[:, part], cell[:, part], shared, paths)
            draws = EvenDraws(request.draws[part], repeats, paths)
            past, scale = windows.past_target[part], windows.scale[part]
            for step in range(horizon):
                lags = [_earlier(past, values[part, :, 0], step - lag) / scale for lag in self.lags]
                raw = rollout.advance(step, lags)
                draws.deal(raw[..., 0])
                likelihood = self._distribution(raw[:, None], scale[..., None])
                values[part, step] = self.shape.admissible(likelihood.sample(draws))
        forecast = from_paths(values.flatten(2), request.levels)
        return forecast if repeats == 1 else Forecast(forecast.mean, forecast.quantiles)


def _earlier(past: Tensor, paths: Tensor, step: int) -> Tensor:
    """The values at a step, which is drawn from 0 on, history before that, and zero before the window."""
    if step >= 0:
        return paths[:, step]
    return past[:, step, None] if -step <= past.shape[1] else torch.zeros_like(past[:, :1])
