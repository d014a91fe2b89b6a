"""The parts that simulated demand is made of. Each is (row, time); none knows whether a row is a series or a group."""

import numpy as np

from lisa_dist.pretraining.randomness import RandomSource


def log_level(draw: RandomSource, noise: np.ndarray, shelf: np.ndarray) -> np.ndarray:
    """The slow part: a random walk, a lasting and a wandering slope, cycles, and level shifts."""
    month, months = draw.month, draw.time / draw.month
    walk = (
        draw.normal()
        * noise
        * draw.log_uniform(0.04, 1)
        * draw.chance(np.where(shelf, 0.55, 0.75))
        / max(month, 1) ** 0.5
    )
    slope = (
        draw.autoregressive(month * draw.log_uniform(3, 60))
        * noise
        * draw.log_uniform(0.01, 0.4)
        * draw.chance(np.where(shelf, 0.3, 0.5))
    )
    growth = (
        draw.uniform(np.where(shelf, -1, -0.5), 1)
        * draw.log_uniform(0.001, 0.025)
        * draw.chance(np.where(shelf, 0.6, 0.8))
    )
    cycles = (
        draw.autoregressive(month * draw.log_uniform(1, 20)) * noise * draw.log_uniform(0.2, 2.5) * draw.chance(0.55)
    )
    shifts = draw.events(draw.log_uniform(0.004, 0.05) * draw.chance(0.4), most=8)
    size = np.where(draw.chance(np.where(shelf, 0.5, 0.9)), noise * draw.log_uniform(1, 8), draw.log_uniform(0.15, 0.7))
    level = (walk + slope.clip(-0.05, 0.05) / month).cumsum(1) + growth * months + cycles
    level += draw.spans(
        np.where(draw.chance(0.5), shifts.round(), shifts), draw.length, (draw.normal(8) * size).clip(-1.5, 1.5)
    )
    return level - level[:, draw.length // 2 :].mean(1, keepdims=True)


def log_breaks(draw: RandomSource) -> np.ndarray:
    """What has an outside cause and owes nothing to the noise: a step that stays, or a long slump that ends."""
    steps = draw.events(draw.log_uniform(0.01, 0.03) * draw.chance(0.1), most=3).round()
    logs = draw.spans(steps, draw.length, draw.uniform(0.15, 0.8, 3) * np.where(draw.chance(0.5, 3), 1, -1))
    slumps = draw.events(draw.log_uniform(0.005, 0.012) * draw.chance(0.12), most=2).round()
    lengths = (draw.month * draw.log_uniform(2, 18, 2)).round()
    return logs + draw.spans(slumps, lengths, np.log(draw.log_uniform(0.05, 0.7, 2)))


def log_noise(draw: RandomSource, noise: np.ndarray) -> np.ndarray:
    """The fast part: heavy-tailed, and sometimes remembered for a few periods or made up for in the next."""
    shocks = draw.normal() * np.where(draw.chance(draw.uniform(0, 0.06), draw.length), 2.5, 1).astype(np.float32)
    shocks[:, 1:] += shocks[:, :-1] * draw.uniform(-0.5, 0.3) * draw.chance(0.25)
    persistent = draw.autoregressive(draw.log_uniform(0.6, 8)) * draw.log_uniform(0.2, 1.2) * draw.chance(0.4)
    return noise * (shocks * draw.uniform(0.05, 1) + persistent)


def surges(draw: RandomSource) -> np.ndarray:
    """Promotions, which come often, and surges and slumps, which come once and do not return a year later."""
    starts = draw.events(draw.log_uniform(0.05, 0.6) * draw.chance(0.12), most=40)
    promotions = draw.spans(
        starts, draw.month * draw.log_uniform(0.1, 0.7), draw.log_uniform(0.4, 4) * draw.uniform(0.4, 1.6, 40)
    )
    starts = draw.events(draw.log_uniform(0.007, 0.04) * draw.chance(0.3), most=3)
    heights = draw.uniform(0.3, 1.6, 3) * np.where(draw.chance(0.65, 3), 1, -1)
    # Some run to a timetable, such as every other week.
    every = draw.log_uniform(2, 6).round()
    planned = (draw.time + draw.uniform(0, 6)) % every < 1
    promotions += planned * draw.log_uniform(0.1, 1.5) * draw.chance(0.04 if draw.freq in ("week", "month") else 0)
    return (1 + promotions) * np.exp(draw.spans(starts, draw.month * draw.log_uniform(0.3, 3.5, 3), heights))


def life_cycle(draw: RandomSource, shelf: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A ramp or a first rush, and perhaps a phase-out; and when the history begins, by a launch or by the records."""
    begins = draw.uniform(0, draw.length) * draw.chance(0.65)
    age = (draw.time - begins).clip(min=0) / draw.month
    start = np.where(draw.chance(0.7), draw.uniform(-0.95, -0.3), draw.uniform(0.3, 2))
    ramp = 1 + start * np.exp(-age / draw.log_uniform(0.3, 6)) * draw.chance(np.where(shelf, 0.4, 0.15))
    ends = begins + draw.uniform(0.1, 1.2) * draw.length
    decline = np.exp(-((draw.time - ends).clip(min=0) / draw.month / draw.log_uniform(0.1, 15)).clip(max=30))
    return ramp * np.where(draw.chance(np.where(shelf, 0.22, 0.04)), decline, 1), np.floor(begins)


def availability(draw: RandomSource, shelf: np.ndarray) -> np.ndarray:
    """Stock-outs, of days to over a year, after which sales recover."""
    starts = draw.events(draw.log_uniform(0.015, 0.3) * draw.chance(np.where(shelf, 0.5, 0.03)), most=24)
    months = draw.log_uniform(0.2, 2.5) * np.exp(draw.normal(24))
    return 1 - draw.spans(starts, draw.month * months).clip(0, 1)


def standing_orders(draw: RandomSource) -> np.ndarray:
    """The same quantity every period or every few, now and then changed or skipped."""
    every = np.where(draw.chance(0.45), 1, draw.log_uniform(2, 13).round())
    due = (draw.time + draw.uniform(0, 13).round()) % every == 0
    changes = draw.events(draw.log_uniform(0.003, 0.08), most=8).round()
    quantity = np.exp(draw.spans(changes, draw.length, 0.35 * draw.normal(8)))
    quantity *= np.exp(draw.normal() * draw.log_uniform(0.02, 0.3) * draw.chance(0.4))
    return quantity * (due & ~draw.chance(draw.log_uniform(0.005, 0.15) * draw.chance(0.5), draw.length))


def recorded(draw: RandomSource, sales: np.ndarray) -> np.ndarray:
    """With typing errors and one-off orders, and with gaps."""
    mistyped = draw.chance(draw.log_uniform(0.3, 2) / min(draw.length, 200) * draw.chance(0.15), draw.length)
    sales = (sales * np.where(mistyped, draw.log_uniform(3, 1000), 1)).astype(np.float32)
    sales[sales < 1e-6] = 0
    unknown = ~np.logical_or.accumulate(sales > 0, 1)
    unknown |= draw.chance(draw.log_uniform(0.01, 0.6) * draw.chance(0.06), draw.length)
    gaps = draw.events(draw.log_uniform(0.01, 0.15) * draw.chance(0.12), most=8)
    unknown |= draw.spans(gaps, draw.month * draw.log_uniform(0.3, 12, 8)) > 0.5
    return np.where(unknown, np.nan, sales)
