"""The demand of an item without history, from that of earlier launches like it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from pydantic import BaseModel

from lisa_dist.arrays import padded
from lisa_dist.data.groups import label_keys
from lisa_dist.data.shard import Shard
from lisa_dist.periods import PER_YEAR

ELSEWHERE, PRICE, TOGETHER = "log of the article elsewhere", "log of the price", "all attributes together"


@dataclass(frozen=True)
class Traits:
    """What is known of items before they sell. A missing number is NaN."""

    labels: dict[str, np.ndarray]
    numbers: dict[str, np.ndarray]

    @classmethod
    def of(cls, shard: Shard, columns: list[str], elsewhere: np.ndarray) -> Self:
        labels = {f"{name!r}": shard.attributes.get(name, np.full(len(shard), "", object)) for name in columns}
        if len(labels) > 1:
            labels[TOGETHER] = label_keys(list(labels.values()), len(shard)).astype(str).astype(object)
        numbers = {f"{name!r}": np.arcsinh(values) for name, values in shard.numbers.items()}
        return cls(labels, numbers | {PRICE: _log(shard.price), ELSEWHERE: _log(elsewhere)})

    def take(self, rows: np.ndarray) -> Self:
        return type(self)(*({name: part[rows] for name, part in parts.items()} for parts in vars(self).values()))


def _log(values: np.ndarray) -> np.ndarray:
    return np.log(np.where(values > 0, values, np.nan))


class Slope(BaseModel):
    slope: float
    centre: float
    low: float  # the line is not followed beyond what it was fitted on
    high: float


class Linear(BaseModel):
    intercept: float
    slopes: dict[str, Slope] = {}
    effects: dict[str, dict[str, float]] = {}  # by attribute and label

    def __call__(self, traits: Traits) -> np.ndarray:
        result = np.full(len(traits.numbers[PRICE]), self.intercept)
        for name, line in self.slopes.items():
            if name in traits.numbers:
                result += line.slope * np.nan_to_num(traits.numbers[name].clip(line.low, line.high) - line.centre)
        for name, table in self.effects.items():
            result += _mapped(traits.labels[name], table)
        return result


def _mapped(labels: np.ndarray, table: Mapping[str, float]) -> np.ndarray:
    return pd.Series(labels, dtype=object).map(table).astype(float).fillna(0).to_numpy()


class Analogy(BaseModel):
    level: Linear  # the log of mature demand; with `relative`, over that of the article elsewhere
    relative: bool
    unrest: Linear  # how far off such levels were
    edges: list[float]  # between the bands of unrest
    ratios: list[list[list[float]]]  # (band, age, GRID): quantiles of demand over what was expected
    lasting: float  # the correlation of one launch's errors over time

    def grid(self, traits: Traits, age: np.ndarray) -> np.ndarray:
        """(series, step, GRID), before ramp and season. `age` is (series, step), as positions in the ages."""
        level = np.exp(self.level(traits) + (traits.numbers[ELSEWHERE] if self.relative else 0))
        band = np.searchsorted(self.edges, self.unrest(traits))
        return level[:, None, None] * np.array(self.ratios)[band[:, None], age]


def article_elsewhere(shard: Shard) -> np.ndarray:
    """(series, time): the mean demand of the other series of its article that are on sale; NaN if there are none."""
    life = shard.lifecycle
    if life is None or life.article_sum is None or life.article_count is None:
        return np.full(shard.target.shape, np.nan, np.float32)
    total, count = (padded(t.values, 0, shard.length, np.nan)[t.owner] for t in (life.article_sum, life.article_count))
    counted = np.logical_or.accumulate(shard.target > 0, axis=1) & ~np.isnan(shard.target)
    others = count - counted
    return np.where(others > 0, (total - np.nan_to_num(shard.target)).clip(min=0) / others.clip(min=1), np.nan)


def level_before(history: np.ndarray, time: np.ndarray, freq: str) -> np.ndarray:
    """The mean over the year before each row's time, in which later periods count more; NaN if nothing is known."""
    age = (time[:, None] - np.arange(history.shape[1])) / PER_YEAR[freq]
    weight = ((age > 0) & (age <= 1) & ~np.isnan(history)) * (1.25 - age)
    total = weight.sum(1)
    return np.where(total > 0, (weight * np.nan_to_num(history)).sum(1) / np.where(total > 0, total, 1), np.nan)
