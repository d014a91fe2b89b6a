"""Peaks and dips of one period that come on the same date each year, or on the same weekday after it.

Nobody has to name them. A year is not a whole number of weeks, so the seasonal lags would put some a period off.
"""

from collections.abc import Iterator, Sequence
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np
from pydantic import BaseModel

from lisa_dist.arrays import padded
from lisa_dist.data.history import known_mean
from lisa_dist.data.shard import Shard
from lisa_dist.runtime.process_group import ProcessGroup

NEIGHBOUR = {"week": 1, "day": 7, "business_day": 5}  # how far off the periods lie that a peak is compared with
OUTLYING = 2.5  # standard deviations beyond both neighbours
FALSE_ALARMS = 0.05  # the chance that a series shows some yearly peak by accident
SMALLEST_SHARE, MOST_PEAKS = 0.05, 24  # of the series; of a panel
FLOOR = 0.02  # of a series' mean, so that a zero has a logarithm


class Rule(NamedTuple):
    month: int
    day: int
    weekday: int | None = None  # the first such on or after that date; Monday is 0

    def on(self, year: int) -> date:
        day = date(year, self.month, self.day)
        return day if self.weekday is None else day + timedelta((self.weekday - day.weekday()) % 7)

    def marks(self, shard: Shard, length: int) -> np.ndarray:
        """(time,)."""
        return np.isin(np.arange(length), _times([self], shard, length)[0])


# A few years fit several rules. Black Friday, Cyber Monday, Christmas Eve and the like are then the likeliest.
USUAL = [Rule(11, 23, 4), Rule(11, 26, 0), Rule(12, 24), Rule(5, 8, 6), Rule(2, 14), Rule(10, 31), Rule(11, 11)]


class Peak(BaseModel):
    """In logs, over the mean of its two neighbours."""

    rule: Rule
    mean: float
    deviation: float  # between series


def without_peaks(peaks: Sequence[Peak], history: np.ndarray, shard: Shard) -> np.ndarray:
    """So that no other term takes the credit for them."""
    marks = [np.zeros(shard.length, bool), *(peak.rule.marks(shard, shard.length) for peak in peaks)]
    return np.where(np.any(marks, 0), np.float32(np.nan), history)


def peak_logs(peaks: Sequence[Peak], history: np.ndarray, shard: Shard, horizon: int) -> np.ndarray:
    """(series, history and horizon). Each series' own height is shrunk toward the panel's, by its noise."""
    logs = np.zeros((len(history), shard.length + horizon), np.float32)
    if peaks:
        lifts, noise, _ = _lifts(history, NEIGHBOUR[shard.calendar.freq])
        for peak in peaks:
            marks = peak.rule.marks(shard, logs.shape[1])
            height, variance = _heights(lifts[:, marks[: shard.length]], noise)
            own = peak.mean + (height - peak.mean) * peak.deviation**2 / (peak.deviation**2 + variance)
            logs[:, marks] = own[:, None]
    return logs


def find_peaks(history: np.ndarray, shard: Shard, world: ProcessGroup) -> list[Peak]:
    """In `history`, which is without the other effects. Every worker gets the same result."""
    lifts, noise, excess = map(world.joined, _lifts(history, NEIGHBOUR[shard.calendar.freq]))
    rules = [*_rules(shard.calendar.freq)]
    alike: dict[tuple[int, ...], list[Rule]] = {}
    for rule, times in zip(rules, _times(rules, shard, shard.length), strict=True):
        alike.setdefault(tuple(times[times >= 0].tolist()), []).append(rule)
    known, support = ~np.isnan(excess), dict.fromkeys(alike, 0)
    for outlying in (excess > OUTLYING * noise[:, None], excess < -OUTLYING * noise[:, None]):
        rate = outlying.sum(1) / known.sum(1).clip(min=1)
        for times in alike:
            years = known[:, times].sum(1)
            telling = (years > 1) & (rate**years * len(alike) < FALSE_ALARMS)
            support[times] = max(support[times], years[telling & (outlying[:, times].sum(1) == years)].sum())
    peaks, taken = list[Peak](), set[int]()
    for times in sorted(alike, key=lambda times: -support[times]):
        if support[times] <= SMALLEST_SHARE * known[:, times].sum() or len(peaks) == MOST_PEAKS or taken & set(times):
            continue
        taken |= set(times)
        height, variance = _heights(lifts[:, times], noise)
        mean = np.average(height, weights=1 / (variance + height.var()))
        spread = np.average(np.square(height - mean) - variance.clip(max=1e6), weights=(variance + height.var()) ** -2)
        rule = next((rule for rule in USUAL if rule in alike[times]), alike[times][len(alike[times]) // 2])
        peaks.append(Peak(rule=rule, mean=mean, deviation=np.sqrt(max(spread, 0))))
    return peaks


def _rules(freq: str) -> Iterator[Rule]:
    """By week, the n-th weekday of a month always lies in the week of some fixed date."""
    for day in (date(2001, 1, 1) + timedelta(days) for days in range(365)):
        yield Rule(day.month, day.day)
        if freq != "week" and (day.day in (1, 8, 15, 22) or (day + timedelta(7)).day == 1):
            yield from (Rule(day.month, day.day, weekday) for weekday in range(7))
    yield from (rule for rule in USUAL if rule.weekday is not None)


def _times(rules: Sequence[Rule], shard: Shard, length: int) -> np.ndarray:
    """(rule, year): the time at which each falls, or -1 if it is in none of the first `length` periods."""
    starts = shard.calendar.starts(shard.first + np.arange(length)).astype("datetime64[D]")
    years = range(starts[0].item().year, starts[-1].item().year + 2)
    days = np.array([[rule.on(year) for year in years] for rule in rules], "datetime64[D]")
    times = np.searchsorted(starts, days, "right") - 1
    return np.where(days - starts[times] < np.timedelta64(7 if shard.calendar.freq == "week" else 1, "D"), times, -1)


def _lifts(history: np.ndarray, lag: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """In logs: each period over its neighbours' mean; each series' usual size of that; the part beyond both of them."""
    values = history / known_mean(history).clip(min=1e-30) + np.float32(FLOOR)
    before, after = (padded(values, shift, shift + values.shape[1], np.nan) for shift in (-lag, lag))
    lifts = np.where(before + after + values > 3.001 * FLOOR, np.log(2 * values / (before + after)), np.nan)
    noise = 1.25 * known_mean(np.abs(lifts))[:, 0] + 1e-3
    excess = np.log(values / values.clip(np.minimum(before, after), np.maximum(before, after)))
    return lifts - known_mean(lifts), noise, excess + 0 * lifts


def _heights(lifts: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From (series, year): each one's mean, and the variance of that."""
    years = (~np.isnan(lifts)).sum(1)
    return np.nansum(lifts, 1) / years.clip(min=1), np.where(years > 0, noise**2 / years.clip(min=1), 1e12)
