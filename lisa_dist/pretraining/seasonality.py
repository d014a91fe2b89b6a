"""Simulated seasons: of the year, the week and the day."""

import numpy as np

from lisa_dist.pretraining.randomness import YEAR, RandomSource

DAYS = {"hour": 7, "day": 7, "business_day": 5}


def log_season(draw: RandomSource, noise: np.ndarray) -> np.ndarray:
    """Of the year, or for hours of the day. It grows with the `noise`, so that seasons are both faint and plain."""
    return np.log(_opening_hours(draw) + 1e-9) if draw.freq == "hour" else _year(draw, noise)


def _waves(draw: RandomSource, period: float, decay: np.ndarray) -> np.ndarray:
    """A periodic curve of unit variance, the smoother the faster its harmonics decay."""
    harmonics = np.arange(1, min(period // 2, 20) + 1, dtype=np.float32)
    angles = 2 * np.pi * harmonics[:, None] * draw.time / period
    amplitudes = draw.normal(2 * len(harmonics)) * np.tile(harmonics**-decay, 2)
    curve = amplitudes @ np.concatenate([np.sin(angles), np.cos(angles)])
    return curve / curve.std(1, keepdims=True)


def _new_years(draw: RandomSource) -> np.ndarray:
    return np.arange(-1, draw.length / YEAR[draw.freq] + 1, dtype=np.float32) * YEAR[draw.freq]


def _year(draw: RandomSource, noise: np.ndarray) -> np.ndarray:
    year, years = YEAR[draw.freq], _new_years(draw)
    decay = draw.uniform(0, 2) if year <= 12 else draw.uniform(0.6, 2.2)
    strength = (noise * draw.log_uniform(0.2, 5)).clip(max=0.9) * draw.chance(0.85)
    drift = draw.normal().cumsum(1) * draw.log_uniform(0.005, 0.08) / draw.month**0.5
    logs = strength * (_waves(draw, year, decay) + _waves(draw, year, decay) * drift)
    for _ in range(2):  # peaks and troughs on fixed dates, such as Christmas or a works holiday
        height = draw.log_uniform(0.1, 1.5) * np.where(draw.chance(0.7), 1, -1.5)
        heights = (
            height * draw.chance(0.15 if year <= 12 else 0.35) * (1 + draw.uniform(0, 0.25) * draw.normal(len(years)))
        )
        logs += draw.spans(years + draw.uniform(0, year), draw.log_uniform(0.7, max(1.5, year / 8)), heights)
    return logs


def selling_season(draw: RandomSource) -> np.ndarray:
    """The factor of articles that sell for a part of the year only, or little outside it. One for the others."""
    year, years = YEAR[draw.freq], _new_years(draw)
    share, whole = draw.log_uniform(0.08, 0.7).clip(min=0.8 / year), draw.chance(0.6)
    slip = draw.normal(len(years)) * draw.chance(0.3) * draw.log_uniform(0.002, 0.02) * year
    starts = years + draw.uniform(0, year) + slip
    on_sale = draw.spans(np.where(whole, starts.round(), starts), np.where(whole, np.ceil(share * year), share * year))
    outside = draw.log_uniform(0.005, 0.3) * draw.chance(0.5)
    return np.where(draw.chance(0.1 * (draw.freq != "hour")), np.maximum(on_sale.clip(0, 1), outside), 1)


def weekdays(draw: RandomSource) -> np.ndarray:
    if draw.freq not in DAYS:
        return np.ones((draw.series, 1), np.float32)
    days = DAYS[draw.freq]
    weekend = (np.arange(days) >= 5) * draw.uniform(-0.7, 1.2)
    profile = np.exp(
        (draw.normal(days) * draw.uniform(0.2, 1) + 2 * weekend) * draw.log_uniform(0.04, 0.5) * draw.chance(0.9)
    )
    closed = draw.chance(0.2) & (np.arange(days) >= days - np.where(draw.chance(0.6), 1, 2))
    closed |= draw.chance(0.04) & draw.chance(0.6, days) & (np.arange(days) > 0)  # fixed delivery days
    day = (draw.time + draw.uniform(0, 168)).astype(int) // (24 if draw.freq == "hour" else 1)
    return np.take_along_axis(profile * ~closed, day % days, 1).astype(np.float32)


def _opening_hours(draw: RandomSource) -> np.ndarray:
    curve = _waves(draw, 24, draw.uniform(1, 2.5))
    night = draw.chance(0.4) & (curve < draw.uniform(-1, 0.5))
    by_weekday = _waves(draw, 168, draw.uniform(0, 1)) * draw.log_uniform(0.01, 0.2)
    return np.exp(curve * draw.log_uniform(0.1, 1.3) * draw.chance(0.95) + by_weekday) * ~night
