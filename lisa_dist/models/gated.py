"""The quantile MLP for large panels: gated blocks, inputs on a log scale too, and a loss weighted as `wspl_m5` is.

It learns more than the plain one from a million values, and learns ten thousand by heart.
"""

import torch
from torch import Tensor, nn
from torch.nn.functional import rms_norm, silu

from lisa_dist.models.base import Shape, Windows
from lisa_dist.models.inputs import recent_change, recent_mean
from lisa_dist.models.mlp import QuantileMLP
from lisa_dist.models.quantiles import floored_pinball


class GatedBlock(nn.Module):
    def __init__(self, hidden: int, dropout: float) -> None:
        super().__init__()
        self.entry, self.exit = nn.Linear(hidden, 2 * hidden), nn.Linear(hidden, hidden)
        self.dropout = nn.Dropout(dropout)

    def forward(self, state: Tensor) -> Tensor:
        value, gate = self.entry(rms_norm(state, state.shape[-1:])).chunk(2, -1)
        return self.exit(self.dropout(value * silu(gate)))


class GatedMLP(QuantileMLP):
    def _block(self) -> nn.Module:
        return GatedBlock(self.hidden, self.settings.dropout)

    def _widths(self, shape: Shape) -> tuple[int, int]:
        channels, summaries = super()._widths(shape)
        return channels + 1 + shape.totals, summaries + 2 * shape.totals

    def _history(self, windows: Windows, centre: Tensor, spread: Tensor) -> tuple[Tensor, Tensor]:
        """Logs tell a slow month from a stock-out, here and in the article's total."""
        channels, summaries = super()._history(windows, centre, spread)
        totals = windows.past_totals[..., : self.shape.totals]
        usual = totals.mean(1) + 1e-9 * self.shape.unit
        totals = totals / usual[:, None]
        relative = torch.cat([(windows.past_target / (centre + 1e-9 * self.shape.unit))[..., None], totals], -1)
        logs = 0.7 * (relative + 0.05).log() * windows.past_observed[..., None]
        share = (centre / usual).clamp(1e-3, 1).log() / 2 + 1
        unrest = ((totals - 1).square().mean(1).sqrt() + 0.05).log() + 1
        return torch.cat([channels, logs], -1), torch.cat([summaries, share, unrest], 1)

    def forward(self, windows: Windows) -> Tensor:
        quantiles, centre, spread = self.decode(windows)
        loss = floored_pinball(quantiles, (windows.future_target - centre) / spread, -centre / spread)
        loss = (loss * windows.future_observed).sum(1)
        change, volume = recent_change(windows)[:, 0], recent_mean(windows.past_target[:, 1:])[:, 0]
        return loss / (change / spread[:, 0] + 0.25) * (self.shape.unit + volume) / windows.scale[:, 0]
