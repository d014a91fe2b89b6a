"""Simulated seasons: of the year, the week and the day."""

import numpy as np

from lisa_dist.pretraining.randomness import YEAR, RandomSource

WEEK = {"hour": 7, "day": 7, "business_day": 5}


def seasonal_factor(dice: RandomSource, noise: np.ndarray) -> np.ndarray:
    """By which the rate is multiplied. `noise` is each series' own, so that seasons are both faint and plain."""
    factor = _opening_hours(dice) if dice.freq == "hour" else _year(dice, noise)
    return factor * _weekdays(dice) if dice.freq in WEEK else factor


def _waves(dice: RandomSource, period: float, decay: np.ndarray) -> np.ndarray:
    """A periodic curve of unit variance, the smoother the faster its harmonics decay."""
    harmonics = np.arange(1, min(period // 2, 20) + 1, dtype=np.float32)
    angles = 2 * np.pi * harmonics[:, None] * dice.time / period
    amplitudes = dice.normal(2 * len(harmonics)) * np.tile(harmonics**-decay, 2)
    curve = amplitudes @ np.concatenate([np.sin(angles), np.cos(angles)])
    return curve / curve.std(1, keepdims=True)


def _year(dice: RandomSource, noise: np.ndarray) -> np.ndarray:
    year = YEAR[dice.freq]
    decay = dice.between(0, 2) if year <= 12 else dice.between(0.6, 2.2)
    strength = (noise * dice.sized(0.25, 6)).clip(max=0.9) * dice.chance(0.7)
    drift = dice.normal().cumsum(1) * dice.sized(0.003, 0.08) / dice.month**0.5
    logs = strength * (_waves(dice, year, decay) + _waves(dice, year, decay) * drift)

    years = np.arange(-1, dice.length / year + 1, dtype=np.float32) * year
    for _ in range(2):  # peaks and troughs on fixed dates, such as Christmas or a works holiday
        height = dice.sized(0.1, 1.5) * np.where(dice.chance(0.7), 1, -1.5) * dice.chance(0.2 if year <= 12 else 0.3)
        heights = height * (1 + dice.between(0, 0.25) * dice.normal(len(years)))
        logs += dice.spans(years + dice.between(0, year), dice.sized(0.7, max(1.5, year / 8)), heights)

    # Articles that sell for a part of the year only.
    share = dice.sized(0.06, 0.7).clip(min=0.8 / year)
    starts = years + dice.between(0, year) + dice.normal(len(years)) * dice.chance(0.4) * dice.sized(0.002, 0.02) * year
    whole = dice.chance(0.5)
    on_sale = dice.spans(np.where(whole, starts.round(), starts), np.where(whole, np.ceil(share * year), share * year))
    trickle = dice.sized(0.005, 0.2) * dice.chance(0.4)
    return np.exp(logs) * np.where(dice.chance(0.07), np.maximum(on_sale.clip(0, 1), trickle), 1)


def _weekdays(dice: RandomSource) -> np.ndarray:
    days = WEEK[dice.freq]
    weekend = (np.arange(days) >= 5) * dice.between(-0.7, 1.2)
    profile = np.exp(
        (dice.normal(days) * dice.between(0.2, 1) + 2 * weekend) * dice.sized(0.04, 0.5) * dice.chance(0.9)
    )
    closed = dice.chance(0.2) & (np.arange(days) >= days - np.where(dice.chance(0.6), 1, 2))
    closed |= dice.chance(0.04) & dice.chance(0.6, days) & (np.arange(days) > 0)  # fixed delivery days
    day = (dice.time + dice.between(0, 168)).astype(int) // (24 if dice.freq == "hour" else 1)
    return np.take_along_axis(profile * ~closed, day % days, 1).astype(np.float32)


def _opening_hours(dice: RandomSource) -> np.ndarray:
    curve = _waves(dice, 24, dice.between(1, 2.5))
    night = dice.chance(0.4) & (curve < dice.between(-1, 0.5))
    by_weekday = _waves(dice, 168, dice.between(0, 1)) * dice.sized(0.01, 0.2)
    return np.exp(curve * dice.sized(0.1, 1.3) * dice.chance(0.95) + by_weekday) * ~night
