"""A business unit's total and its band, from sums that add up over any parts of it."""

import numpy as np
from scipy.special import gammaincinv, ndtri

from lisa_dist.copula.model import Copula
from lisa_dist.data.groups import keys_of
from lisa_dist.reporting.forecast.vintage import Request, Vintage

BUCKETS = 512
Sums = dict[str, np.ndarray]


def sums_of(vintage: Vintage, request: Request) -> Sums:
    shard, mean = vintage.shard, np.nan_to_num(vintage.forecast[..., 0]).astype(np.float64)
    history = shard.stretch(request.origin - request.past + 1, request.origin)
    spread, previous = np.zeros_like(mean), vintage.previous[..., 0]
    if request.levels:
        low, high = (np.nan_to_num(vintage.forecast[..., index]) for index in (1, -1))
        # Where even the upper level is zero, sales are rare enough to be like Poisson's.
        spread = np.where(high > 0, (high - low) / np.ptp(ndtri(request.levels)), np.sqrt(mean.clip(min=0)))
    # Each factor needs its groups' squared sums. Groups that share a bucket cancel on average, by their signs.
    buckets = np.zeros((len(request.dependence.factors), BUCKETS, request.steps))
    for own, factor in zip(buckets, request.dependence.factors, strict=True):
        keys = keys_of(shard, np.arange(len(shard)), [name for name in factor.columns if name in shard.attributes])
        np.add.at(own, keys % BUCKETS, spread * np.where(keys < 0, -1, 1)[:, None])
    return {
        "items": np.array(len(shard)),
        "value": mean.sum(1) @ shard.price,
        "history": np.stack([np.nansum(history, 0, np.float64), (~np.isnan(history)).sum(0)]),
        "previous": np.stack([np.nansum(previous, 0, np.float64), (~np.isnan(previous)).sum(0)]),
        "mean": mean.sum(0),
        "spread": spread.sum(0),
        "squares": np.square(spread).sum(0),
        "buckets": buckets,
    }


def known(sums: np.ndarray) -> np.ndarray:
    """A total, where any of its items has a value."""
    return np.where(sums[1] > 0, sums[0], np.nan)


def band(sums: Sums, dependence: Copula, levels: list[float]) -> np.ndarray:
    """(step, level), of a gamma with the variance that the model's measured dependence gives the total."""
    mean, shares = sums["mean"], np.array([factor.share for factor in dependence.factors])
    drift = dependence.drift * np.arange(1, len(mean) + 1) / len(mean)
    shared = shares @ np.square(sums["buckets"]).sum(1) + drift * np.square(sums["spread"])
    variance = ((1 - shares.sum()) * sums["squares"] + shared) / (1 + drift)
    scale = np.divide(variance, mean, out=np.zeros_like(mean), where=mean > 0)[:, None]
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(scale > 0, gammaincinv(mean[:, None] / scale, levels) * scale, mean[:, None])
