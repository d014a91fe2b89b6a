"""Covariates and targets as the numbers that networks take."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from lisa_dist.models.base import Shape, Windows
from lisa_dist.models.pretrained.frequencies import FREQUENCIES
from lisa_dist.models.pretrained.scaling import squashed
from lisa_dist.models.pretrained.seasonal_lags import moving_mean, same_times
from lisa_dist.models.tensors import at_times

UNKNOWN = 0
EARLIER = 5
FADING = 0.95  # per period, as in the KPIs


class Embeddings(nn.Module):
    """One table per categorical. Training hides some codes, so the unknown's embedding is learned too."""

    def __init__(self, cardinalities: Sequence[int], hidden_share: float) -> None:
        super().__init__()
        self.columns = [column for column, size in enumerate(cardinalities) if size]
        widths = [min(16, size // 2 + 1) for size in cardinalities if size]
        self.tables = nn.ModuleList(map(nn.Embedding, filter(None, cardinalities), widths))
        self.width, self.hidden_share = sum(widths), hidden_share
        for weight in self.parameters():
            nn.init.normal_(weight, std=0.05)

    def forward(self, codes: Tensor, reals: Tensor) -> Tensor:
        if self.training:
            codes = codes.masked_fill(torch.rand(codes.shape, device=codes.device) < self.hidden_share, UNKNOWN)
        return torch.cat(
            [*(table(codes[..., i]) for i, table in zip(self.columns, self.tables, strict=True)), reals], -1
        )


class Covariates(nn.Module):
    """Static inputs, (series, static_width), and inputs per period, (series, time, dynamic_width)."""

    def __init__(self, shape: Shape, hidden_share: float = 0.05) -> None:
        super().__init__()
        self.static = Embeddings(shape.static_categorical, hidden_share)
        self.known = Embeddings(shape.known_categorical, hidden_share=0.01)
        self.known_real = shape.known_real
        self.static_width = self.static.width + shape.static_real
        self.dynamic_width = self.known.width + shape.known_real + shape.past_real + bool(shape.past_real)

    def forward(self, windows: Windows) -> tuple[Tensor, Tensor]:
        static = self.static(windows.static_categorical, windows.static_real)
        reals = windows.known_real[..., : self.known_real]
        if windows.past_real.shape[2]:  # older versions of torch cannot pad what has no width
            # Past covariates end at the origin; a flag tells the zeros after it from measured ones.
            past = pad(pad(windows.past_real, (0, 1), value=1), (0, 0, 0, windows.future_target.shape[1]))
            reals = torch.cat([reals, past], 2)
        return static, self.known(windows.known_categorical, reals)


def lagged(values: Tensor, lags: Sequence[int]) -> Tensor:
    """(series, time) to (series, time, lag), with zeros before the window."""
    return torch.stack([pad(values, (lag, 0))[:, : values.shape[1]] for lag in lags], -1)


def centre_and_spread(windows: Windows, shape: Shape) -> tuple[Tensor, Tensor]:
    """Mean and standard deviation of the observed context, each (series, 1). The spread is never zero."""
    weight = windows.past_observed.float()
    weight = torch.where(weight.sum(1, keepdim=True) > 0, weight, 1)
    weight = weight / weight.sum(1, keepdim=True)
    centre = (weight * windows.past_target).sum(1, keepdim=True)
    variance = (weight * (windows.past_target - centre).square()).sum(1, keepdim=True)
    fine = torch.where(variance > 0, 0.002 * centre, 0.1 * (shape.unit + centre))
    floor = 0.3 * shape.unit if shape.coarse or shape.shares else fine
    return centre, (variance + floor**2).sqrt().clamp(min=1e-12)


def recent_mean(values: Tensor) -> Tensor:
    """(series, time) to (series, 1)."""
    weight = FADING ** torch.arange(values.shape[1], device=values.device).flip(0)
    return (values * weight).sum(1, keepdim=True) / weight.sum().clamp(min=1)


def recent_change(windows: Windows) -> Tensor:
    """The scale of `wspl_m5`, (series, 1)."""
    return recent_mean(windows.past_target.diff().abs())


def earlier_years(windows: Windows, shape: Shape, centre: Tensor, spread: Tensor) -> Tensor:
    """For the origin and each step, (series, 1 + step, EARLIER): what sold at and around that time in earlier years."""
    frequency, known = FREQUENCIES[shape.freq], (~windows.long_target.isnan()).float()
    values = squashed((windows.long_target.nan_to_num() - centre) / spread).clamp(max=6) * known
    tracks = torch.stack([values, moving_mean(values, known, frequency.blur) * known, known])
    times = same_times(frequency, torch.arange(shape.horizon + 1, device=known.device))
    sharp, blurred, seen = at_times(tracks, times.clamp(min=0)) * (times >= 0)
    years = seen.sum(2).clamp(min=1)
    return torch.stack([sharp[..., 0], blurred[..., 0], seen[..., 0], sharp.sum(2) / years, blurred.sum(2) / years], 2)


def size_features(centre: Tensor, spread: Tensor, shape: Shape) -> Tensor:
    """What standardising hides, (series, 2): how large a series is, and how steady."""
    return torch.cat([(centre / shape.unit).log1p() / 4, (centre / spread).log1p()], 1)
