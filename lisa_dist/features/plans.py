"""Holds a model's forecast to what the planner knows: launches, phase-outs, and what has already sold."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor
from torch.special import ndtri

from lisa_dist.features.cutter import Cutter
from lisa_dist.models.base import Forecast, Request
from lisa_dist.models.quantiles import at_scores, from_grid, strata

OWN_STREAM, SLICES = 2_000, 40


def needed_levels(cutter: Cutter, levels: Sequence[float]) -> list[float]:
    """The mean above a floor, and the median of a successor, take more levels than may be asked for."""
    shard = cutter.shard
    more = [0.5] * (shard.lifecycle is not None) + strata(SLICES) * (shard.sold is not None)
    return sorted({*levels, *more}) if more else list(levels)


def planned(forecast: Forecast, cutter: Cutter, rows: np.ndarray, request: Request) -> Forecast:
    """`forecast` is of those rows, on the CPU, and at the `needed_levels`, which the request has."""
    shard, demand, launches = cutter.shard, cutter.demand, cutter.encoder.launches
    if shard.lifecycle is None and shard.sold is None:
        return forecast
    # Some models give views of a single value.
    forecast = forecast.map(lambda part: part.clone(memory_format=torch.contiguous_format))
    new = demand.awaited[rows]
    if launches and (successors := new & demand.inherits[rows]).any():
        _widen_successors(forecast, torch.from_numpy(successors), launches.succession_doubt, request)
    if launches and launches.by_attributes and (cold := new & ~demand.inherits[rows]).any():
        _forecast_launches(forecast, torch.from_numpy(cold), cutter, rows[cold], request)
    if shard.lifecycle is not None:
        on_sale = torch.from_numpy(shard.on_sale(shard.length + np.arange(cutter.horizon))[rows])
        forecast = forecast.map(lambda part: part.index_put_((~on_sale,), part.new_zeros(())))
        for part in (forecast.quantiles, forecast.paths):
            if part is not None:
                part[new] = cutter.admissible(part[new], rows[new])
    if shard.sold is not None:
        _raise_to(forecast, torch.from_numpy(shard.sold[rows])[:, None], request.levels)
    return forecast


def _widen_successors(forecast: Forecast, successors: Tensor, deviation: float, request: Request) -> None:
    """The predecessor's own uncertainty, and that of how much the successor will take over."""
    quantiles, scores = forecast.quantiles[successors], ndtri(torch.tensor(request.levels))
    median = quantiles[..., [list(request.levels).index(0.5)]]
    more = median * torch.expm1(deviation * scores)
    forecast.quantiles[successors] = (median + scores.sign() * torch.hypot(quantiles - median, more)).clamp(min=0)
    if forecast.paths is not None:
        shock = request.draws[successors].branch(OWN_STREAM).split(forecast.paths.shape[2]).normal()
        forecast.paths[successors] *= (deviation * shock - deviation**2 / 2).exp()[:, None]


def _forecast_launches(forecast: Forecast, cold: Tensor, cutter: Cutter, rows: np.ndarray, request: Request) -> None:
    assert cutter.encoder.launches is not None
    values = cutter.encoder.launches.forecast(cutter.shard.take(rows), cutter.demand.launch[rows], cutter.horizon)
    grid = torch.from_numpy(values * cutter.explained[rows, -cutter.horizon :, None]).float()
    own = from_grid(grid, request.levels, cutter.shape, torch.from_numpy(cutter.grain[rows]))
    forecast.mean[cold], forecast.quantiles[cold] = own.mean, own.quantiles
    if forecast.paths is not None:
        draws, samples = request.draws[cold].branch(OWN_STREAM), forecast.paths.shape[2]
        lasting = cutter.lasting[rows[0]]
        scores = lasting**0.5 * draws.split(samples).normal()[:, None]
        scores = scores + (1 - lasting) ** 0.5 * draws.split(cutter.horizon).split(samples).normal()
        forecast.paths[cold] = at_scores(grid, scores).clamp(min=0)


def _raise_to(forecast: Forecast, floor: Tensor, levels: Sequence[float]) -> None:
    first = forecast.quantiles[:, 0]
    slices = first[:, np.searchsorted(levels, strata(SLICES))]
    forecast.mean[:, 0] = (forecast.mean[:, 0] + (floor - slices).clamp(min=0).mean(1)).maximum(floor[:, 0])
    forecast.quantiles[:, 0] = first.maximum(floor)
    if forecast.paths is not None:
        forecast.paths[:, 0] = forecast.paths[:, 0].maximum(floor)
