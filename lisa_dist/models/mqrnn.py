"""MQ-RNN: a GRU encoder and two decoders that emit every quantile of every step at once."""

import torch
from torch import Tensor, nn

from lisa_dist.config.schema import Model
from lisa_dist.models.base import Forecast, Forecaster, Request, Shape, Windows
from lisa_dist.models.inputs import Covariates, centre_and_spread, lagged
from lisa_dist.models.quantiles import GRID, from_grid, ordered, pinball

STEP_CONTEXT, STEP_COVARIATES = 8, 8
MAX_FORKS = 32  # their cost grows with the square of the horizon


class MQRNN(Forecaster):
    default_hidden = 48

    def __init__(self, shape: Shape, settings: Model) -> None:
        super().__init__(shape, settings)
        hidden = self.hidden
        self.covariates = Covariates(shape, hidden_share=0.2)
        static, dynamic = self.covariates.static_width + 1, self.covariates.dynamic_width
        # A step's value one or more whole seasons earlier, taken from before the forecast is made.
        self.seasonal_lags = [-(-step // shape.season) * shape.season for step in range(1, shape.horizon + 1)]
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

    def decode(self, windows: Windows, forks: int) -> tuple[Tensor, Tensor, Tensor]:
        """Standardised quantiles, (series, fork, step, level), made at the origin and the `forks - 1` periods
        after it; and the centre and spread. Forks start at the origin because the scaling has seen all before it.
        """
        context, horizon = self.shape.context, self.shape.horizon
        centre, spread = centre_and_spread(windows, self.shape)
        values = ((windows.target - centre) / spread).clamp(-10, 10)
        static, dynamic = self.covariates(windows)
        static = torch.cat([static, centre.log1p() - spread.log1p()], 1)
        inputs = torch.cat([values[..., None], windows.observed[..., None], dynamic], -1)
        states = self.encoder(inputs[:, : context + forks - 1])[0][:, context - 1 :]

        # (fork, step): each step's period; those past the window's end are clipped here and masked in the loss.
        steps = torch.arange(horizon, device=values.device)
        period = (context + steps[:forks, None] + steps).clamp(max=context + horizon - 1)
        inside = (context + steps[:forks, None] + steps < context + horizon)[..., None]
        known = self.squeeze(nn.functional.pad(dynamic[..., : self.known_width], (0, 1), value=1))[:, period] * inside
        lags = sorted(set(self.seasonal_lags))
        seasonal = lagged(values, lags)[:, period, [lags.index(lag) for lag in self.seasonal_lags]]

        summary = torch.cat([states, static[:, None].expand(-1, forks, -1), known.flatten(2)], -1)
        shared, by_step = self.global_decoder(summary).split([states.shape[2], horizon * STEP_CONTEXT], -1)
        local = torch.cat([by_step.unflatten(2, (horizon, -1)), known, seasonal[..., None]], -1)
        raw = self.local_output(self.local_input(local) + shared[:, :, None])
        return ordered(raw.float()), centre, spread

    def forward(self, windows: Windows) -> Tensor:
        horizon = self.shape.horizon
        forks = min(horizon, MAX_FORKS) if self.training else 1
        quantiles, centre, spread = self.decode(windows, forks)
        target, observed = (
            nn.functional.pad(values, (0, forks - 1)).unfold(1, horizon, 1)
            for values in ((windows.future_target - centre) / spread, windows.future_observed.float())
        )
        return (pinball(quantiles, target) * observed).sum(2).mean(1)

    def grid(self, windows: Windows, request: Request) -> Tensor:
        quantiles, centre, spread = self.decode(windows, forks=1)
        return (centre[..., None] + spread[..., None] * quantiles[:, 0]).clamp(min=0)

    def forecast(self, windows: Windows, request: Request) -> Forecast:
        return from_grid(self.grid(windows, request), request.levels, self.shape)
