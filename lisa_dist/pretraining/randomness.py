"""The random draws that the simulator is written in. Each has one row for each series, article or panel."""

import math

import numpy as np

from lisa_dist.periods import Freq

YEAR = {"hour": 8766, "day": 365.25, "business_day": 260.89, "week": 52.18, "month": 12, "quarter": 4}
Number = float | np.ndarray


class RandomSource:
    def __init__(self, random: np.random.Generator, freq: Freq, series: int, length: int) -> None:
        self.random, self.freq, self.series, self.length = random, freq, series, length
        self.time = np.arange(length, dtype=np.float32)
        # Hours are simulated for weeks only. With a month of six weeks nothing would ever happen in them.
        self.month = min(YEAR[freq] / 12, 60)

    def inherited(self, values: np.ndarray) -> np.ndarray:
        """From fewer rows, such as the panels': each row here gets that of the one to which it belongs."""
        return np.repeat(values, self.series // len(values), 0)

    def uniform(self, low: Number, high: Number, columns: int = 1) -> np.ndarray:
        return (low + (high - low) * self.random.random((self.series, columns))).astype(np.float32)

    def log_uniform(self, low: float, high: float, columns: int = 1) -> np.ndarray:
        """Every order of magnitude between the two is equally likely."""
        return np.exp(self.uniform(math.log(low), math.log(high), columns))

    def chance(self, probability: Number, columns: int = 1) -> np.ndarray:
        return self.random.random((self.series, columns), np.float32) < probability

    def normal(self, columns: int | None = None) -> np.ndarray:
        return self.random.standard_normal((self.series, columns or self.length), np.float32)

    def autoregressive(self, periods: np.ndarray) -> np.ndarray:
        """Noise of unit variance that forgets its past over so many periods."""
        kept = np.exp(-1 / periods[:, 0])
        noise = self.normal().T.copy()
        noise[1:] *= np.sqrt(1 - kept**2)
        for now in range(1, self.length):
            noise[now] += kept * noise[now - 1]
        return noise.T

    def events(self, per_month: np.ndarray, most: int) -> np.ndarray:
        """When they happen, (series, most); those that do not are put past the end."""
        happens = self.chance(per_month * self.length / self.month / most, most)
        return np.where(happens, self.uniform(0, self.length, most), self.length)

    def spans(self, starts: np.ndarray, lengths: Number, heights: Number = 1) -> np.ndarray:
        """The sum of the heights in force. A span that covers part of a period counts in part."""
        edges = np.zeros((self.series, self.length + 2), np.float32)
        rows = np.arange(self.series)[:, None]
        for moments, sign in ((starts, 1), (starts + lengths, -1)):
            late, period = np.modf(moments.clip(0, self.length))
            np.add.at(edges, (rows, period.astype(int)), sign * heights * (1 - late))
            np.add.at(edges, (rows, period.astype(int) + 1), sign * heights * late)
        return edges.cumsum(1)[:, : self.length].round(4)
