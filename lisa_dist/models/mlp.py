"""A direct quantile network: a residual MLP over the whole standardised window, and a small decoder per step."""

import torch
from torch import Tensor, nn

from lisa_dist.config.schema import Model
from lisa_dist.models.base import Forecast, Forecaster, Request, Shape, Windows
from lisa_dist.models.inputs import EARLIER, Covariates, centre_and_spread, earlier_years, size_features
from lisa_dist.models.quantiles import GRID, from_grid, ordered, pinball

STEP_CONTEXT, STEP_COVARIATES, DECODER = 16, 4, 64


class QuantileMLP(Forecaster):
    any_horizon = False

    default_hidden = 192

    def __init__(self, shape: Shape, settings: Model) -> None:
        super().__init__(shape, settings)
        hidden, context, horizon = self.hidden, shape.context, shape.horizon
        self.covariates = Covariates(shape, hidden_share=0.3)
        dynamic, (channels, summaries) = self.covariates.dynamic_width + 1, self._widths(shape)
        self.squeeze = nn.Linear(dynamic, STEP_COVARIATES)
        width = context * channels + (context + horizon) * STEP_COVARIATES + self.covariates.static_width + summaries
        self.entry = nn.Linear(width, hidden)
        self.blocks = nn.ModuleList(self._block() for _ in range(settings.layers))
        self.exit = nn.Linear(hidden, DECODER + horizon * (STEP_CONTEXT + 1))
        earlier = 2 * EARLIER if shape.memory else 0
        self.step_input = nn.Linear(STEP_CONTEXT + dynamic + 2 * channels + earlier, DECODER)
        self.step_output = nn.Sequential(nn.ReLU(), nn.Linear(DECODER, len(GRID)))

    def _block(self) -> nn.Module:
        hidden, dropout = self.hidden, nn.Dropout(self.settings.dropout)
        return nn.Sequential(nn.ReLU(), nn.Linear(hidden, hidden), nn.ReLU(), dropout, nn.Linear(hidden, hidden))

    def _widths(self, shape: Shape) -> tuple[int, int]:
        """Of the two results of `_history`."""
        return 3 + shape.totals, 2

    def _history(self, windows: Windows, centre: Tensor, spread: Tensor) -> tuple[Tensor, Tensor]:
        """The context by period, (series, time, channel), and in sum, (series, feature)."""
        observed = windows.past_observed.float()
        values = (windows.past_target - centre) / spread * observed
        totals = _standardised(windows.past_totals[..., : self.shape.totals], observed[..., None], self.shape.unit)
        own = torch.stack([values, observed, (windows.past_target == 0) * observed], -1)
        return torch.cat([own, totals], -1), size_features(centre, spread, self.shape)

    def decode(self, windows: Windows) -> tuple[Tensor, Tensor, Tensor]:
        """Standardised quantiles, (series, step, level), with the centre and the spread."""
        context, horizon = self.shape.context, self.shape.horizon
        centre, spread = centre_and_spread(windows, self.shape)
        past, summaries = self._history(windows, centre, spread)
        static, dynamic = self.covariates(windows)
        dynamic = nn.functional.pad(dynamic, (0, 1), value=1)

        parts = [past.flatten(1), self.squeeze(dynamic).flatten(1), static, summaries]
        state = self.entry(torch.cat(parts, 1))
        for block in self.blocks:
            state = state + block(state)
        shared, level, by_step = self.exit(state).split([DECODER, horizon, horizon * STEP_CONTEXT], 1)
        step = torch.cat([by_step.unflatten(1, (horizon, -1)), dynamic[:, context:], self._seasons_ago(past)], -1)
        if self.shape.memory:
            years = earlier_years(windows, self.shape, centre, spread)
            step = torch.cat([step, years[:, 1:], years[:, :1].expand(-1, horizon, -1)], -1)
        raw = self.step_output(self.step_input(step) + shared[:, None])
        return ordered(raw.float()) + level[..., None], centre, spread

    def _seasons_ago(self, past: Tensor) -> Tensor:
        """For each step, the latest inputs at the same point of the season, and the mean of all such."""
        season = self.shape.season
        cycles = nn.functional.pad(past, (0, 0, -past.shape[1] % season, 0)).unflatten(1, (-1, season))
        position = torch.arange(self.shape.horizon, device=past.device) % season
        return torch.cat([cycles[:, -1], cycles.mean(1)], -1).index_select(1, position)

    def forward(self, windows: Windows) -> Tensor:
        quantiles, centre, spread = self.decode(windows)
        return (pinball(quantiles, (windows.future_target - centre) / spread) * windows.future_observed).sum(1)

    def grid(self, windows: Windows, request: Request) -> Tensor:
        quantiles, centre, spread = self.decode(windows)
        return (centre[..., None] + spread[..., None] * quantiles).clamp(min=0)

    def forecast(self, windows: Windows, request: Request) -> Forecast:
        return from_grid(self.grid(windows, request), request.levels, self.shape, windows.grain)


def _standardised(totals: Tensor, observed: Tensor, unit: float) -> Tensor:
    count = observed.sum(1, keepdim=True).clamp(min=1)
    centre = (totals * observed).sum(1, keepdim=True) / count
    deviation = (totals - centre) * observed
    variance = deviation.square().sum(1, keepdim=True) / count
    return deviation / (variance + (0.05 * centre).square() + 1e-12 * unit**2).sqrt().clamp(min=1e-30)
