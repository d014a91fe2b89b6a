"""Judges forecasts by what happened. It shares only the pinball loss with the product's KPIs."""

import numpy as np

from lisa_dist.config.schema import LEVELS
from lisa_dist.kpis import coverage_miss, pinball

GAMMA = 0.95
KPI_HISTORY = {"quarter": 12, "month": 24, "week": 52, "day": 56}


class Judge:
    """For the series that were known at an origin, in the shard's order."""

    def __init__(self, shard, origin: int, steps: int) -> None:
        self.actual = shard.actual(origin + 1, origin + steps)
        self.known = ~np.isnan(self.actual)
        past = np.nan_to_num(shard.stretch(origin - KPI_HISTORY[shard.calendar.freq] + 1, origin)).astype(float)
        decay = GAMMA ** np.arange(past.shape[1] - 1)[::-1]
        scale, self.volume = np.abs(np.diff(past)) @ decay / decay.sum(), past[:, 1:] @ decay
        weight = shard.price * self.volume * (scale > 0) * self.known.any(1)
        # `wspl_m5`, except that a series with some unknown actuals counts by its known ones.
        self.weight = weight / weight.sum() / np.maximum(scale * self.known.sum(1), 1e-30)
        self.begun = (shard.stretch(shard.first, origin) > 0).any(1)

    def loss(self, quantiles: np.ndarray) -> float:
        """Of (series, step, LEVELS)."""
        return float(self.weight @ np.nansum(pinball(self.actual, quantiles, LEVELS).mean(2), 1))

    def quantiles(self, quantiles: np.ndarray) -> dict:
        largest = self.volume >= np.quantile(self.volume[self.begun], 0.9)
        shares = {"all": self._shares(quantiles, self.begun), "largest": self._shares(quantiles, largest)}
        return {"loss": self.loss(quantiles)} | shares

    def _shares(self, quantiles: np.ndarray, rows: np.ndarray) -> list:
        """(third of the horizon, below or at most, level)."""
        thirds = []
        for steps in np.array_split(np.arange(self.actual.shape[1]), 3):
            known = self.known[rows][:, steps]
            actual, forecast = self.actual[rows][:, steps][known][:, None], quantiles[rows][:, steps][known]
            thirds.append([(actual < forecast).mean(0).tolist(), (actual <= forecast).mean(0).tolist()])
        return thirds

    def sums(self, rows: np.ndarray, paths: np.ndarray) -> dict:
        """Of each item's demand over the horizon, and of all these items' in each period, from their paths."""
        known = self.known[rows] & self.begun[rows, None]
        actual, paths = np.where(known, self.actual[rows], 0), paths * known[..., None]
        found = {}
        for name, axis in (("horizon", 1), ("total", 0)):
            counted = known.any(axis)
            truth, forecast = actual.sum(axis)[counted], np.quantile(paths.sum(axis)[counted], LEVELS, axis=1).T
            inside = (forecast[:, 0] <= truth) & (truth <= forecast[:, LEVELS.index(0.9)])
            found[f"{name} loss"] = float(pinball(truth, forecast, LEVELS).mean(1).sum() / truth.sum())
            found[f"{name} inside"] = float(inside.mean())
        return found | {"bias": float(paths.mean(2).sum() / actual.sum() - 1)}


def misses(shares: list) -> np.ndarray:
    """`coverage_miss` in each third, of several trials' shares together. Each trial counts the same."""
    below, at_most = np.nanmean(shares, 0).swapaxes(0, 1)
    return coverage_miss(below, at_most, LEVELS).max(1)
