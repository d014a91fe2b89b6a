"""Seasonal profiles that series can lend to one too young to have its own."""

from typing import Literal

import numpy as np
import pandas as pd
from pydantic import BaseModel

from lisa_dist.data.shard import Shard
from lisa_dist.periods import PER_YEAR, WEEK, Calendar

Cycle = Literal["year", "week"]
NOISE_MULTIPLE = 1.5  # times its noise is taken off a measured season


class Season(BaseModel):
    cycle: Cycle
    overall: list[float]
    column: str = ""  # the attribute by which it differs most
    groups: dict[str, list[float]] = {}

    def profiles(self, shard: Shard) -> np.ndarray:
        """(series, position), around one."""
        return shard.looked_up(self.column, self.groups, self.overall)


def cycles(calendar: Calendar) -> dict[Cycle, int]:
    """Each one's length in periods."""
    year: dict[Cycle, int] = {} if calendar.freq == "hour" else {"year": PER_YEAR[calendar.freq]}
    return year | ({"week": WEEK[calendar.freq]} if calendar.freq in WEEK else {})


def positions(calendar: Calendar, cycle: Cycle, periods: np.ndarray) -> tuple[np.ndarray, int]:
    """Where each period lies in the cycle, and how many places there are. The year goes by weeks at the finest."""
    length = cycles(calendar)[cycle]
    if cycle == "week" or length < 52:
        return periods % length, length
    return np.minimum((pd.DatetimeIndex(calendar.starts(periods)).dayofyear.to_numpy() - 1) // 7, 51), 52


def over_trend(history: np.ndarray, length: int) -> np.ndarray:
    """(row, time): each value over the mean of a whole cycle around it. NaN without one."""
    known, time = ~np.isnan(history), np.arange(history.shape[1])
    low = np.maximum(np.minimum(time - length // 2, len(time) - length), known.argmax(1)[:, None])
    high = np.minimum(low + length, len(time))

    def around(values: np.ndarray) -> np.ndarray:
        running = np.pad(np.cumsum(values, axis=1, dtype=np.float64), ((0, 0), (1, 0)))
        return np.take_along_axis(running, high, 1) - np.take_along_axis(running, low, 1)

    total, count = around(np.nan_to_num(history)), around(known)
    usable = (total > 0) & (count >= 0.9 * length)
    return np.where(usable, history * count / np.where(usable, total, 1), np.nan).astype(np.float32)


def profiles(ratios: np.ndarray, position: np.ndarray, fallback: np.ndarray) -> np.ndarray:
    """(row, position) from `over_trend`'s (row, time), which leaves the fallback only as far as it beats its noise."""
    at = np.eye(fallback.shape[-1])[position]
    known = ~np.isnan(ratios)
    departure = np.nan_to_num(ratios - fallback[..., position])
    seen = known @ at
    mean = departure @ at / seen.clip(min=1)
    places = (seen > 0).sum(1).clip(min=1)
    repeats = seen.sum(1) - places
    within = (np.square(departure - mean[:, position]) * known).sum(1)
    # One cycle cannot show what repeats. There the season is what is smooth.
    rough = np.square(np.diff(departure)).sum(1) / (2 * known.sum(1).clip(min=1))
    noise = (within + 2 * rough) / (repeats.clip(min=0) + 2) * ((seen > 0) / seen.clip(min=1)).sum(1)
    shrinkage = (1 - NOISE_MULTIPLE * noise / (np.square(mean).sum(1) + 1e-12)).clip(min=0)
    profile = fallback + shrinkage[:, None] * mean
    return profile / profile.mean(1, keepdims=True).clip(min=1e-9)


STEADY = 20  # units a period, from which a series' noise no longer shrinks with its size


def learn_seasons(history: np.ndarray, shard: Shard, attributes: dict[str, np.ndarray], unit: float) -> list[Season]:
    """Of the whole panel, and by the attribute that explains most of the rest. `shard` gives only the dates."""
    size = np.minimum(np.nansum(history, 1) / (history >= 0).sum(1).clip(min=1) / unit, STEADY)
    seasons = []
    for cycle, length in cycles(shard.calendar).items():
        position, places = positions(shard.calendar, cycle, shard.first + np.arange(shard.length))
        ratios = over_trend(history, length)
        weights = pd.DataFrame(size[:, None] * ~np.isnan(ratios))
        weighted = weights * np.nan_to_num(ratios)
        overall = profiles((weighted.sum() / weights.sum()).to_numpy()[None], position, np.ones(places))[0]
        season, most = Season(cycle=cycle, overall=overall.round(4).tolist()), 0.0
        for column, labels in attributes.items():
            mass = weights.groupby(labels).sum()
            groups = profiles((weighted.groupby(labels).sum() / mass).to_numpy(), position, overall)
            if (explained := mass.sum(axis=1) @ np.square(groups - overall).sum(1)) > most:
                table = dict(zip(mass.index, groups.round(4).tolist(), strict=True))
                season, most = season.model_copy(update={"column": column, "groups": table}), explained
        seasons.append(season)
    return seasons
