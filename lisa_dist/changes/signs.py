"""Whether a series has just stopped, or leapt, as it never did before. Series are (group, time), without gaps."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

FEWEST_PERIODS, RECENT, SIGMAS = 4, 6, 4
NEXT_TO_NOTHING = 0.15  # of the periods before


def pauses(demand: np.ndarray) -> np.ndarray:
    """For how many periods nothing has sold, at each time since the first sale."""
    times = np.arange(demand.shape[1])
    last_sale = np.maximum.accumulate(np.where(demand > 0, times, -1), axis=1)
    return np.where(last_sale < 0, 0, times - last_sale)


def without_stragglers(demand: np.ndarray) -> np.ndarray:
    """A few rows that still carry a label do not keep it alive."""
    before = np.pad(demand, ((0, 0), (3, 0)))[:, :-1]
    return demand * (demand >= NEXT_TO_NOTHING * np.median(sliding_window_view(before, 3, axis=1), axis=2))


def share_by_chance(paired: np.ndarray, demand: np.ndarray) -> np.ndarray:
    """Twice the usual share, or that of the second worst period. The worst may be a fault that was accepted."""
    shares = np.sort(np.divide(paired, demand, out=np.zeros_like(demand), where=demand > 0), axis=1)
    usual = np.divide(paired.sum(1), demand.sum(1), out=np.zeros(len(demand)), where=demand.sum(1) > 0)
    return np.maximum(2 * usual, shares[:, :-1].max(1, initial=0)).clip(max=1)


def level_before_pause(demand: np.ndarray) -> np.ndarray:
    """The mean of the last three periods up to the last sale, and no more than twice that sale, since it may fade."""
    last = demand.shape[1] - 1 - pauses(demand)[:, -1:]
    latest = np.take_along_axis(demand, (last - np.arange(3)).clip(min=0), 1)
    return np.minimum(latest.mean(1), 2 * latest[:, 0])


def has_stopped(demand: np.ndarray, year: int) -> tuple[np.ndarray, np.ndarray]:
    """Whether it has sold for a year and now pauses over twice as long as it did in that year, and that limit."""
    pause, since = pauses(demand), (demand > 0).argmax(1)
    ended = pause[:, :-1] * (demand[:, 1:] > 0)
    limit = 2 * ended[:, -year - 1 :].max(1, initial=0)
    age = demand.shape[1] - 1 - since
    settled = age >= max(min(year, demand.shape[1] - 1), FEWEST_PERIODS)
    return settled & (pause[:, -1] > limit), limit


def normal_levels(demand: np.ndarray, season: int, span: int) -> tuple[np.ndarray, np.ndarray]:
    """The mean of the last `span` periods, and the most that would be normal, at each time that has a season behind it.

    Normal is the highest of the span before, the recent median, and the season before as it has grown since.
    """
    lag = -(-span // season) * season
    if demand.shape[1] < lag + span + 1 or demand.shape[1] < RECENT + span:
        return np.empty((len(demand), 0)), np.empty((len(demand), 0))
    means = sliding_window_view(demand, span, axis=1).mean(2)
    front = np.pad(demand, ((0, 0), (RECENT, 0)), mode="edge")
    medians = np.median(sliding_window_view(front, RECENT, axis=1)[:, : means.shape[1]], axis=2)
    growth = np.divide(
        medians[:, lag:], medians[:, :-lag], out=np.ones_like(means[:, lag:]), where=medians[:, :-lag] > 0
    )
    candidates = [means[:, lag - span : -span], medians[:, lag:], means[:, :-lag] * growth]
    return means[:, lag:], np.max(candidates, axis=0)


def leaps(demand: np.ndarray, season: int, span: int, factor: float, counts: bool) -> np.ndarray:
    """For series that are `factor` times normal, and have never been so far above it; zeros for the others.

    Gives the last span's mean, its normal level, and whether that leap is twice as wide as the series' usual swings.
    """
    found = np.zeros((3, len(demand)))
    rows = np.flatnonzero(demand[:, -span:].sum(1) >= factor * demand[:, -2 * span : -span].sum(1))
    means, normals = normal_levels(demand[rows], season, span)
    if means.size:
        ratios = np.divide(means, normals, out=np.zeros_like(means), where=normals > 0)
        leapt = (ratios[:, -1] >= factor) & (ratios[:, -1] > ratios[:, :-span].max(1, initial=0))
        leapt &= means[:, -1] - normals[:, -1] > counts * SIGMAS * np.sqrt(normals[:, -1] / span)
        earlier = sliding_window_view(demand[rows, :-span], span, axis=1).mean(2)
        swing = np.minimum(_swing(earlier[:, span:], earlier[:, :-span]), _swing(means[:, :-span], normals[:, :-span]))
        found[:, rows] = leapt * np.stack([means[:, -1], normals[:, -1], ratios[:, -1] > swing**2])
    return found


def _swing(values: np.ndarray, references: np.ndarray) -> np.ndarray:
    """The factor, up or down, within which nine values in ten lay."""
    if values.shape[1] < FEWEST_PERIODS:
        return np.full(len(values), np.inf)
    high, low = np.maximum(values, references), np.minimum(values, references)
    factors = np.divide(high, low, out=np.where(high > 0, 1e6, 1.0), where=low > 0)
    return np.quantile(factors, 0.9, axis=1)
