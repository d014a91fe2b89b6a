"""MQ-RNN: a GRU encoder and two decoders that emit every quantile of every step at once."""

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from lisa_dist.config.schema import Model
from lisa_dist.models.base import Forecast, Forecaster, Request, Shape, Windows
from lisa_dist.models.inputs import Covariates, centre_and_spread, size_features
from lisa_dist.models.quantiles import GRID, from_grid, ordered, pinball

STEP_CONTEXT, STEP_COVARIATES = 8, 8
MAX_FORKS = 8  # after the origin; each one costs a whole horizon's decoding


class MQRNN(Forecaster):
    any_horizon = False

    default_hidden = 48

    def __init__(self, shape: Shape, settings: Model) -> None:
        super().__init__(shape, settings)
        hidden = self.hidden
        self.covariates = Covariates(shape, hidden_share=0.2)
        static, dynamic = self.covariates.static_width + 2, self.covariates.dynamic_width
        dropout = settings.dropout if settings.layers > 1 else 0
        self.encoder = nn.GRU(2 + dynamic, hidden, settings.layers, batch_first=True, dropout=dropout)
        self.known_width = dynamic - shape.past_real - bool(shape.past_real)
        self.squeeze = nn.Linear(self.known_width + 1, STEP_COVARIATES)
        self.global_decoder = nn.Sequential(
            nn.Linear(hidden + static + shape.horizon * STEP_COVARIATES, 2 * hidden),
            nn.ReLU(),
            nn.Linear(2 * hidden, hidden + shape.horizon * STEP_CONTEXT),
        )
        self.local_input = nn.Linear(STEP_CONTEXT + STEP_COVARIATES + 1, hidden)
        self.local_output = nn.Sequential(nn.ReLU(), nn.Linear(hidden, len(GRID)))

    def decode(self, windows: Windows, forks: range) -> tuple[Tensor, Tensor, Tensor]:
        """Standardised quantiles, (series, fork, step, level), with the centre and the spread.

        A fork is a forecast made after that many periods of the window.
        """
        horizon = self.shape.horizon
        centre, spread = centre_and_spread(windows, self.shape)
        values = ((windows.target - centre) / spread).clamp(-10, 10)
        static, dynamic = self.covariates(windows)
        static = torch.cat([static, size_features(centre, spread, self.shape)], 1)
        inputs = torch.cat([values[..., None], windows.observed[..., None], dynamic], -1)
        states = self.encoder(inputs[:, : forks[-1]])[0][:, forks[0] - 1 :]

        known = self.squeeze(pad(dynamic[..., : self.known_width], (0, 1), value=1))
        known = _ahead(known, forks, horizon).mT
        # Each step's value one or more whole seasons earlier, from before the fork.
        season = self.shape.season
        earlier = pad(values, (season, 0))[:, forks[0] : forks[-1] + season].unfold(1, season, 1)
        seasonal = earlier[..., torch.arange(horizon, device=earlier.device) % season, None]

        summary = torch.cat([states, static[:, None].expand(-1, len(forks), -1), known.flatten(2)], -1)
        shared, by_step = self.global_decoder(summary).split([self.hidden, horizon * STEP_CONTEXT], -1)
        local = torch.cat([by_step.unflatten(2, (horizon, -1)), known, seasonal], -1)
        raw = self.local_output(self.local_input(local) + shared[:, :, None])
        return ordered(raw.float()), centre, spread

    def forward(self, windows: Windows) -> Tensor:
        context, horizon = self.shape.context, self.shape.horizon
        # The scaling has seen the whole context, so forks inside it learn from a hint of their answer.
        forks = range(context, context + min(horizon, MAX_FORKS))
        if self.settings.loss_range == "window":
            forks = range(1, context + horizon)
        quantiles, centre, spread = self.decode(windows, forks)
        target = _ahead((windows.target - centre) / spread, forks, horizon)
        return (pinball(quantiles, target) * _ahead(windows.observed.float(), forks, horizon)).sum(2).mean(1)

    def grid(self, windows: Windows, request: Request) -> Tensor:
        quantiles, centre, spread = self.decode(windows, range(self.shape.context, self.shape.context + 1))
        return (centre[..., None] + spread[..., None] * quantiles[:, 0]).clamp(min=0)

    def forecast(self, windows: Windows, request: Request) -> Forecast:
        return from_grid(self.grid(windows, request), request.levels, self.shape, windows.grain)


def _ahead(values: Tensor, forks: range, horizon: int) -> Tensor:
    """(series, time, ...) to (series, fork, ..., step), with zeros past the window's end."""
    padded = pad(values, (0, 0) * (values.dim() - 2) + (0, horizon))
    return padded[:, forks[0] : forks[-1] + horizon].unfold(1, horizon, 1)
