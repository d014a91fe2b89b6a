"""Demand as planners meet it, made up from a seed. No real data is read here, or anywhere in this package.

A series is a rate, the product of independent parts, and the sales that are then recorded from it.
"""

import numpy as np

from lisa_dist.periods import Freq
from lisa_dist.pretraining.randomness import RandomSource
from lisa_dist.pretraining.seasonality import seasonal_factor


def simulate(random: np.random.Generator, freq: Freq, series: int, length: int) -> np.ndarray:
    """(series, time), with NaN before the first sale and where a value is unknown."""
    dice = RandomSource(random, freq, series, length)
    # Goods on a shelf are restless. Totals, and what is sold by weight, can be very smooth.
    shelf = dice.chance(0.5 if dice.month <= 1 else 0.7)
    noise = np.where(shelf, dice.sized(0.04, 0.4), dice.sized(0.004 if dice.month <= 1 else 0.02, 0.35))
    course = _course(dice, noise, shelf)
    rate = np.exp((course - course[:, length // 2 :].mean(1, keepdims=True)).clip(-6, 4) + _noise(dice, noise))
    rate *= seasonal_factor(dice, noise) * _surges(dice)
    life, launch = _life(dice, shelf)
    sales = _sales(dice, rate * life * _availability(dice, shelf), shelf)
    sales = np.where(dice.chance(0.025), _standing_orders(dice), sales)
    return _recorded(dice, sales * (dice.time >= launch))


def _course(dice: RandomSource, noise: np.ndarray, shelf: np.ndarray) -> np.ndarray:
    """The slow part, in logs: a wandering level, a lasting and a wandering slope, swings, and sudden shifts."""
    month, months = dice.month, dice.time / dice.month
    walk = dice.normal() * noise * dice.sized(0.04, 1) * dice.chance(0.75) / max(month, 1) ** 0.5
    slope = dice.lingering(month * dice.sized(3, 60)) * noise * dice.sized(0.01, 0.4) * dice.chance(0.45)
    growth = dice.between(np.where(shelf, -1, -0.5), 1) * dice.sized(0.001, 0.025) * dice.chance(0.6)
    swings = dice.lingering(month * dice.sized(1, 20)) * noise * dice.sized(0.2, 2.5) * dice.chance(0.55)
    shifts = dice.events(dice.sized(0.004, 0.05) * dice.chance(0.4), most=8)
    heights = (dice.normal(8) * noise * dice.sized(1, 8)).clip(-1.5, 1.5)
    wandering = (walk + slope.clip(-0.05, 0.05) / month).cumsum(1)
    return wandering + growth * months + swings + dice.spans(shifts, dice.length, heights)


def _noise(dice: RandomSource, noise: np.ndarray) -> np.ndarray:
    """The fast part, in logs: heavy-tailed, and sometimes remembered for a few periods or made up for in the next."""
    shocks = dice.normal() * np.where(dice.chance(dice.between(0, 0.06), dice.length), 2.5, 1).astype(np.float32)
    shocks[:, 1:] += shocks[:, :-1] * dice.between(-0.5, 0.3) * dice.chance(0.25)
    lingering = dice.lingering(dice.sized(0.6, 8)) * dice.sized(0.2, 1.2) * dice.chance(0.4)
    return noise * (shocks * dice.between(0.05, 1) + lingering)


def _surges(dice: RandomSource) -> np.ndarray:
    """Promotions, which come often, and surges and slumps, which come once and do not return a year later."""
    starts = dice.events(dice.sized(0.05, 0.6) * dice.chance(0.12), most=40)
    promotions = dice.spans(starts, dice.month * dice.sized(0.1, 0.7), dice.sized(0.4, 4) * dice.between(0.4, 1.6, 40))
    starts = dice.events(dice.sized(0.007, 0.04) * dice.chance(0.3), most=3)
    heights = dice.between(0.3, 1.6, 3) * np.where(dice.chance(0.65, 3), 1, -1)
    # Some run to a timetable, such as every other week.
    every = dice.sized(2, 6).round()
    planned = (dice.time + dice.between(0, 6)) % every < 1
    promotions += planned * dice.sized(0.1, 1.5) * dice.chance(0.04 if dice.freq in ("week", "month") else 0)
    return (1 + promotions) * np.exp(dice.spans(starts, dice.month * dice.sized(0.3, 3.5, 3), heights))


def _life(dice: RandomSource, shelf: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A ramp or a first rush, and perhaps a phase-out; and when the history begins, by a launch or by the records."""
    begins = dice.between(0, dice.length) * dice.chance(0.65)
    age = (dice.time - begins).clip(min=0) / dice.month
    start = np.where(dice.chance(0.7), dice.between(-0.95, -0.3), dice.between(0.3, 2))
    ramp = 1 + start * np.exp(-age / dice.sized(0.3, 6)) * dice.chance(np.where(shelf, 0.4, 0.15))
    ends = begins + dice.between(0.1, 1.2) * dice.length
    decline = np.exp(-((dice.time - ends).clip(min=0) / dice.month / dice.sized(0.1, 15)).clip(max=30))
    return ramp * np.where(dice.chance(np.where(shelf, 0.22, 0.04)), decline, 1), np.floor(begins)


def _availability(dice: RandomSource, shelf: np.ndarray) -> np.ndarray:
    """Stock-outs, of days to over a year, after which sales recover."""
    starts = dice.events(dice.sized(0.015, 0.3) * dice.chance(np.where(shelf, 0.5, 0.03)), most=24)
    months = dice.sized(0.2, 2.5) * np.exp(dice.normal(24))
    return 1 - dice.spans(starts, dice.month * months).clip(0, 1)


def _sales(dice: RandomSource, rate: np.ndarray, shelf: np.ndarray) -> np.ndarray:
    """Real values, counts, or a count of orders that each have a size."""
    sales, random = rate.astype(np.float32), dice.random
    counted = shelf[:, 0] | dice.chance(0.15)[:, 0]
    volume = np.where(shelf, dice.sized(0.05, 200 if dice.month <= 1 else 60), dice.sized(10, 1000))
    sales[counted] = random.poisson((rate * volume)[counted].clip(0, 1e7))
    lumpy = counted & dice.chance(0.5)[:, 0]
    extra, evenness = dice.sized(0.1, 20)[lumpy], dice.sized(0.5, 5)[lumpy]
    orders = sales[lumpy]
    sales[lumpy] = orders + (random.standard_gamma(orders * evenness, dtype=np.float32) * extra / evenness).round()
    return sales


def _standing_orders(dice: RandomSource) -> np.ndarray:
    """The same quantity every period or every few, now and then changed or skipped."""
    every = np.where(dice.chance(0.45), 1, dice.sized(2, 13).round())
    due = (dice.time + dice.between(0, 13).round()) % every == 0
    changes = dice.events(dice.sized(0.003, 0.08), most=8).round()
    quantity = np.exp(dice.spans(changes, dice.length, 0.35 * dice.normal(8)))
    quantity *= np.exp(dice.normal() * dice.sized(0.02, 0.3) * dice.chance(0.4))
    return quantity * (due & ~dice.chance(dice.sized(0.005, 0.15) * dice.chance(0.5), dice.length))


def _recorded(dice: RandomSource, sales: np.ndarray) -> np.ndarray:
    """With typing errors and one-off orders, and with gaps."""
    mistyped = dice.chance(dice.sized(0.3, 2) / min(dice.length, 200) * dice.chance(0.15), dice.length)
    sales = (sales * np.where(mistyped, dice.sized(3, 1000), 1)).astype(np.float32)
    sales[sales < 1e-6] = 0
    unknown = ~np.logical_or.accumulate(sales > 0, 1)
    unknown |= dice.chance(dice.sized(0.01, 0.6) * dice.chance(0.06), dice.length)
    gaps = dice.events(dice.sized(0.01, 0.15) * dice.chance(0.12), most=8)
    unknown |= dice.spans(gaps, dice.month * dice.sized(0.3, 12, 8)) > 0.5
    return np.where(unknown, np.nan, sales)
