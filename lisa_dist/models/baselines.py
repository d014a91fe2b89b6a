"""Forecasts that need no training, for models to be measured against."""

import warnings
from statistics import NormalDist

import numpy as np
import torch
from torch import Tensor

from lisa_dist.models.base import Forecast, Forecaster, Request, Windows

RECENT = 12


def _point(values: Tensor, request: Request) -> Forecast:
    return Forecast(values, values[..., None].expand(-1, -1, len(request.levels)))


def last_known(windows: Windows) -> Tensor:
    """The context with each unknown value replaced by the latest known one, where there is one."""
    time = torch.arange(windows.past_target.shape[1], device=windows.past_target.device)
    latest = torch.where(windows.past_observed, time, -1).cummax(1).values
    return windows.past_target.gather(1, torch.where(latest < 0, time, latest))


class Naive(Forecaster):
    """The last known value, at every level."""

    def forecast(self, windows: Windows, request: Request) -> Forecast:
        return _point(last_known(windows)[:, -1:].expand(-1, self.shape.horizon), request)


class SeasonalNaive(Forecaster):
    """The value a season earlier, at every level. Naive where the context is shorter than a season."""

    def forecast(self, windows: Windows, request: Request) -> Forecast:
        season = self.shape.season if self.shape.season <= self.shape.context else 1
        return _point(last_known(windows)[:, -season:][:, torch.arange(self.shape.horizon) % season], request)


class Empirical(Forecaster):
    """The quantiles of the known values among the last twelve periods, at every step."""

    def forecast(self, windows: Windows, request: Request) -> Forecast:
        recent = torch.where(windows.past_observed, windows.past_target, torch.nan)[:, -RECENT:]
        recent = torch.where(recent.isnan().all(1, keepdim=True), last_known(windows)[:, -1:], recent)
        quantiles = recent.nanquantile(recent.new_tensor(request.levels), dim=1).T
        horizon = self.shape.horizon
        return Forecast(recent.nanmean(1, keepdim=True).expand(-1, horizon), quantiles[:, None].expand(-1, horizon, -1))


class SeasonalSmoothing(Forecaster):
    """The context's own spread around a smoothed level, with a damped seasonal pattern put back."""

    def forecast(self, windows: Windows, request: Request) -> Forecast:
        history, season = last_known(windows), self.shape.season
        cycles = history.shape[1] // season
        pattern = history.new_ones(len(history), season)
        if cycles > 1:
            history = history[:, -cycles * season :]
            by_cycle = history.unflatten(1, (cycles, season))
            share = (by_cycle + 1e-6) / (by_cycle.mean(2, keepdim=True) + 1e-6)
            # Kept as far as the cycles agree with each other.
            noise = share.var(1).mean(1, keepdim=True) / cycles
            shrinkage = (1 - noise / (share.mean(1).var(1, keepdim=True) + 1e-9)).clamp(0, 0.9)
            pattern = 1 + shrinkage * (share.mean(1) - 1)
            history = history / pattern.repeat(1, cycles)
        recent = history[:, -max(RECENT, 4 * season if season < RECENT else 0) :]
        weight = (1 - 3 / (recent.shape[1] + 3)) ** torch.arange(recent.shape[1]).to(recent).flip(0)
        level = (recent @ weight / weight.sum() + 1e-6) / (recent.mean(1) + 1e-6)
        ahead = level[:, None] * pattern[:, torch.arange(self.shape.horizon) % season]
        quantiles = recent.quantile(recent.new_tensor(request.levels), dim=1).T
        return Forecast(ahead * recent.mean(1, keepdim=True), ahead[..., None] * quantiles[:, None])


class ETS(Forecaster):
    """Exponential smoothing chosen per series by statsforecast, with normal intervals."""

    def forecast(self, windows: Windows, request: Request) -> Forecast:
        fits = [self._fit(history) for history in last_known(windows).double().cpu().numpy()]
        mean, deviation = torch.tensor(np.array(fits)).to(windows.past_target).unbind(1)
        quantiles = mean[..., None] + deviation[..., None] * torch.special.ndtri(mean.new_tensor(request.levels))
        ceiling = 1 if self.shape.shares else None
        return Forecast(mean.clamp(0, ceiling), quantiles.clamp(0, ceiling))

    def _fit(self, history: np.ndarray) -> np.ndarray:
        """The mean and the standard deviation, (2, horizon)."""
        from statsforecast.models import AutoETS  # slow to import, and rarely asked for

        horizon, season = self.shape.horizon, self.shape.season
        history = np.trim_zeros(history, "f") if not self.shape.shares else history
        if len(history) > 6 and np.ptp(history) > 0:
            with warnings.catch_warnings(action="ignore"):
                model = AutoETS(season_length=season if season <= 24 else 1)
                result = model.forecast(history, horizon, level=[80])
            fit = np.stack([result["mean"], np.abs(result["hi-80"] - result["mean"]) / NormalDist().inv_cdf(0.9)])
            if np.isfinite(fit).all():
                return fit
        # Too short or too flat to fit.
        moments = (history.mean(), history.std()) if len(history) else (0, 0)
        return np.repeat(np.array(moments, dtype=float)[:, None], horizon, 1)
