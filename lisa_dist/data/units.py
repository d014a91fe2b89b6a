"""What the panel's own values say about their unit, so that grams and tonnes train the same model."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np

SMALLEST = 256  # distinct values are examined; rounding moves a larger one by under 0.2%
FEWEST_SALES = 20  # a handful of round numbers may be chance
FEWEST_COUNTS = 3  # the same for whole numbers, in a panel of real values
RESOLVED = 2**20  # single precision has too few fractions above this for a whole number to mean anything
MOST_PARTS, PRECISION = 12, 5e-7  # of the smallest gap; of single precision, after a few operations


@dataclass(frozen=True)
class Sizes:
    """Sums over one shard's values."""

    sales: int = 0  # values above zero
    log_sum: float = 0
    smallest: np.ndarray = field(default_factory=lambda: np.empty(0))
    whole: bool = True
    peak: float = 0

    @classmethod
    def of(cls, target: np.ndarray) -> Self:
        distinct, counts = np.unique(target[target >= 0], return_counts=True)
        distinct, sold = distinct.astype(np.float64), distinct > 0
        return cls(
            sales=int(counts[sold].sum()),
            log_sum=float(np.log(distinct[sold]) @ counts[sold]),
            smallest=distinct[:SMALLEST],
            whole=bool((distinct == distinct.round()).all()),
            peak=float(distinct.max(initial=0)),
        )

    @classmethod
    def merged(cls, parts: Sequence[Self]) -> Self:
        return cls(
            sales=sum(part.sales for part in parts),
            log_sum=math.fsum(part.log_sum for part in parts),
            smallest=np.unique(np.concatenate([part.smallest for part in parts]))[:SMALLEST],
            whole=all(part.whole for part in parts),
            peak=max(part.peak for part in parts),
        )

    @property
    def typical(self) -> float:
        """The geometric mean of the sales, or 0 if there are none."""
        return float(np.float32(math.exp(self.log_sum / self.sales))) if self.sales else 0

    @property
    def grain(self) -> float:
        """The step of which all values are multiples, such as a piece or a pack; 0 if there is none."""
        if self.sales < FEWEST_SALES or len(self.smallest) < 2:
            return float(self.whole)
        if self.whole:
            return float(np.gcd.reduce(self.smallest.astype(np.int64)))
        return _common_step(self.smallest[self.smallest > 0])


@dataclass(frozen=True)
class Units:
    """A panel's `Sizes`: of all its series, and of those with whole numbers only."""

    every: Sizes = field(default_factory=Sizes)
    whole: Sizes = field(default_factory=Sizes)

    @classmethod
    def of(cls, target: np.ndarray) -> Self:
        every = Sizes.of(target)
        if every.whole:
            return cls(every, every)
        telling = ((target > 0) & (target < RESOLVED)).any(1) | ~(target > 0).any(1)
        return cls(every, Sizes.of(target[_on_steps(target, 1) & telling]))

    @classmethod
    def merged(cls, parts: Sequence[Self]) -> Self:
        return cls(Sizes.merged([part.every for part in parts]), Sizes.merged([part.whole for part in parts]))

    @property
    def usual(self) -> Sizes:
        """A few articles sold by weight do not change how the counted ones are measured."""
        return self.whole if 2 * self.whole.sales >= self.every.sales else self.every


def series_grains(target: np.ndarray, usual: float) -> np.ndarray:
    """The step between each series' own values, or 0 for none. One without sales has the panel's `usual` step."""
    sales = (target > 0).sum(1)
    grains = np.where(_on_steps(target, 1) & (sales >= (1 if usual else FEWEST_COUNTS)), 1.0, 0.0)
    if usual:
        grains[_on_steps(target, usual)] = usual
    # The same quantity every time is a standing order, and no sign of a pack.
    varied = ((target > 0) & (target < np.nan_to_num(target).max(1, initial=0, keepdims=True))).any(1)
    rows = np.flatnonzero((grains > 0) & (sales >= FEWEST_SALES) & varied)
    multiples = (np.nan_to_num(target[rows]) / grains[rows, None]).round().clip(max=2**53).astype(np.int64)
    grains[rows] *= np.gcd.reduce(multiples, axis=1)  # a pack
    return grains.astype(np.float32)


def _on_steps(target: np.ndarray, step: float) -> np.ndarray:
    multiples = target / np.float32(step)
    return ~(np.abs(multiples - multiples.round()) > (0 if step == 1 else 2 * PRECISION) * multiples).any(1)


def _common_step(values: np.ndarray) -> float:
    gaps = np.diff(values, prepend=0)
    gap = gaps[gaps > PRECISION * values].min()
    for parts in range(1, MOST_PARTS + 1):
        # One gap is too inexact a measure for the largest value. All the gaps together are not.
        step = gap / parts
        if between := (gaps[1:] / step).round().sum():
            step = gaps[1:].sum() / between
        multiples = (values / step).round()
        step = values.sum() / multiples.sum()
        if multiples[-1] * PRECISION < 0.02 and (np.abs(values - multiples * step) <= PRECISION * values).all():
            return float(f"{step:.7g}")
    return 0
