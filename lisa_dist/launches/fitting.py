"""Learns from a panel's earlier launches how the next ones will ramp up, and lends them its seasons."""

import numpy as np
import pandas as pd

from lisa_dist.arrays import padded
from lisa_dist.data.demand import Demand
from lisa_dist.data.history import since_launch, winsorised
from lisa_dist.data.sampling import sample_rows
from lisa_dist.effects.model import Effects, divided
from lisa_dist.launches.analogy import Traits, article_elsewhere, level_before
from lisa_dist.launches.analogy_fitting import Examples, learn_analogy
from lisa_dist.launches.model import FAINTEST, Launches
from lisa_dist.launches.profiles import STEADY, learn_seasons
from lisa_dist.periods import PER_YEAR
from lisa_dist.runtime.process_group import ProcessGroup

MOST_SERIES, MOST_VALUES = 6_000, 1_500_000
OLDEST, MATURE = 1.5, 0.5  # in years, and as a share of that
MOST_ZEROS, FEWEST_UNITS = 0.3, 4  # of a launch that shows a ramp, and not the chance of a slow mover
THRESHOLD, FEWEST_LAUNCHES = 4, 3  # a ramp counts once its square is so many times its variance
USUAL_DEVIATION = 0.15  # of a successor's level, in logs, until the panel's own successors say more


def learn_launches(demand: Demand, effects: Effects | None, article: str, unit: float, world: ProcessGroup) -> Launches:
    """From a sample of the series, less their effects. Every worker gets the same result."""
    sample = _Sample(demand, effects, article, world)
    flat = [1.0] * len(sample.ages)
    launches = Launches(
        ages=sample.ages.tolist(),
        ramp=flat,
        succession=flat,
        succession_doubt=USUAL_DEVIATION,
        columns=sorted(sample.attributes),
    )
    # Each is easier to see without the other.
    launches.ramp = sample.ramp(launches, unit)
    launches.seasons = learn_seasons(sample.matured(launches), demand.shard, sample.attributes, unit)
    launches.ramp = sample.ramp(launches, unit)
    launches.succession, launches.succession_doubt = sample.takeover(launches)
    if demand.shard.lifecycle is not None:
        elsewhere = article_elsewhere(sample.own)
        traits = sample.traits(launches, elsewhere)
        launches.by_attributes = learn_analogy(sample.examples(launches, traits), unit, relative=False)
        launches.by_article = learn_analogy(sample.examples(launches, traits, elsewhere), unit, relative=True)
    return launches


class _Sample:
    """Launches, successors and established series. `own` is this worker's part; the arrays are all workers'."""

    def __init__(self, demand: Demand, effects: Effects | None, article: str, world: ProcessGroup) -> None:
        shard, self.world, self.year = demand.shard, world, PER_YEAR[demand.shard.calendar.freq]
        launched = (demand.launch >= 0) & (demand.launch < shard.length)
        kinds = (launched & ~demand.inherits, launched & demand.inherits, ~launched & ~demand.unsold)
        rows = np.concatenate(
            [sample_rows(shard, among, min(MOST_SERIES, MOST_VALUES // shard.length), world) for among in kinds]
        )
        self.own, self.until = shard.take(rows), np.where(launched[rows], demand.launch[rows], shard.length)
        self.new, self.successor, established = (world.joined(among[rows]) for among in kinds)
        factor = effects.factor(self.own, 0) if effects else np.ones_like(self.own.target)
        self.history = world.joined(winsorised(divided(self.own.target, factor, factor)))
        self.articles = world.joined(shard.column(article)[rows])
        attributes = {name: world.joined(labels) for name, labels in self.own.attributes.items()}
        self.attributes = {name: own for name, own in attributes.items() if _spans_articles(own, self.articles)}
        self.ages = np.unique(np.geomspace(1, OLDEST * min(self.year, 366), 16).round().astype(int) - 1)

        # An established series stands in for launches where there are too few, by its latest year.
        latest_year = np.maximum(shard.length - self.year, np.argmax(self.history > 0, 1))
        self.launch = np.where(established, latest_year, world.joined(self.until))
        # An article that came out in ten places at once is not ten launches.
        together = pd.Series(self.launch).groupby([self.articles, self.launch]).transform("size").to_numpy()
        self.weight = together**-0.5 * 0.5 ** ((shard.length - self.launch) / (2 * self.year))

    def _plain(self, launches: Launches, analogue: np.ndarray | None = None) -> np.ndarray:
        season = self.world.joined(launches.season(self.own, self.own.length, analogue))
        return self.history / np.where(season > FAINTEST, season, np.nan)

    def matured(self, launches: Launches) -> np.ndarray:
        ramp = np.array(launches.ramp)[launches.age_index(np.arange(self.own.length) - self.launch[:, None])]
        return since_launch(self.history / np.where(self.new[:, None], ramp, 1))

    def ramp(self, launches: Launches, unit: float) -> list[float]:
        means, counts, cells = _by_age(self._plain(launches), self.launch, self.ages)
        steady = self.new & ((cells == 0).sum(1) <= MOST_ZEROS * (cells >= 0).sum(1))
        steady &= (means * counts).sum(1) >= FEWEST_UNITS * unit * counts.sum(1)
        mature = self.ages >= MATURE * self.ages[-1]
        return _ramp(means[steady], counts[steady], self.weight[steady], mature, unit).tolist()

    def takeover(self, launches: Launches) -> tuple[list[float], float]:
        history, launch = self._plain(launches)[self.successor], self.launch[self.successor]
        means, counts, _ = _by_age(history, launch, self.ages)
        inherited = level_before(history, launch, self.own.calendar.freq)
        known = inherited > 0
        return _takeover(means[known] / inherited[known, None], counts[known], self.weight[self.successor][known])

    def traits(self, launches: Launches, elsewhere: np.ndarray) -> Traits:
        """A launch is compared with its article just before it, and an established series over the same year."""
        own = Traits.of(self.own, launches.columns, level_before(elsewhere, self.until, self.own.calendar.freq))
        return Traits(*({name: self.world.joined(part[name]) for name in part} for part in (own.labels, own.numbers)))

    def examples(self, launches: Launches, traits: Traits, analogue: np.ndarray | None = None) -> Examples:
        means, counts, cells = _by_age(self._plain(launches, analogue), self.launch, self.ages)
        course = np.where(self.new[:, None], launches.ramp, 1)
        level = (means * counts).sum(1) / (counts * course).sum(1).clip(min=1e-9)
        found = Examples(traits, self.articles, self.new, self.weight, level, counts.sum(1) / self.year, cells / course)
        return found.take(~self.successor & counts.any(1))


def _spans_articles(labels: np.ndarray, articles: np.ndarray) -> bool:
    """Whether the attribute can say anything of a new article."""
    return 1 < len(set(labels)) <= len(set(zip(labels, articles, strict=True))) / 1.5


def _by_age(history: np.ndarray, launch: np.ndarray, ages: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each (row, age): the mean up to the next age, how many values that has, and the value at that very age."""
    span = int(ages[-1] + np.diff(ages)[-1])
    values = np.take_along_axis(
        padded(history, 0, history.shape[1] + span, np.nan), launch[:, None] + np.arange(span), 1
    )
    counts = np.add.reduceat(~np.isnan(values), ages, axis=1, dtype=float)
    return np.add.reduceat(np.nan_to_num(values), ages, axis=1) / counts.clip(min=1), counts, values[:, ages]


def _ramp(means: np.ndarray, counts: np.ndarray, weight: np.ndarray, mature: np.ndarray, unit: float) -> np.ndarray:
    """Levels and ramp are found in turns, since the youngest launches show only its beginning."""
    ramp, seen = np.ones(means.shape[1]), (counts > 0).sum(0) >= FEWEST_LAUNCHES
    if seen.sum() < 2:
        return ramp
    mature = mature & seen if (mature & seen).any() else np.arange(len(seen)) == np.flatnonzero(seen)[-1]
    for _ in range(10):
        level = ((means * counts).sum(1) / (counts @ ramp).clip(min=1e-9)).clip(min=1e-30)
        weights = (weight * np.minimum(level / unit, STEADY))[:, None] * (counts > 0)
        ramp, variance = _mean_and_variance(means / level[:, None], weights)
        ramp = np.where(seen, ramp / ramp[mature].mean().clip(min=1e-9), 1)
    return _believed(ramp, variance)


def _takeover(ratios: np.ndarray, counts: np.ndarray, weight: np.ndarray) -> tuple[list[float], float]:
    """Successors' demand by age over what they inherited, and how far they scatter around it."""
    seen = (counts > 0).sum(0) >= FEWEST_LAUNCHES
    course = _believed(*_mean_and_variance(ratios.clip(max=5), weight[:, None] * (counts > 0)))
    course = pd.Series(np.where(seen, course, np.nan)).ffill().fillna(1).to_numpy()
    logs = np.log(((ratios * counts).sum(1) / (counts @ course).clip(min=1e-9)).clip(0.2, 5))
    weight = weight * counts.any(1)
    return course.tolist(), float(np.sqrt((weight @ np.square(logs) + USUAL_DEVIATION**2) / (weight.sum() + 1)))


def _mean_and_variance(values: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By column: the weighted mean, and that mean's variance."""
    shares = weights / weights.sum(0).clip(min=1e-30)
    mean, concentration = (shares * values).sum(0), np.square(shares).sum(0)
    # A few values understate their own scatter.
    return mean, (shares * np.square(values - mean)).sum(0) * concentration * (1 + 10 * concentration)


def _believed(course: np.ndarray, variance: np.ndarray) -> np.ndarray:
    shrinkage = (1 - THRESHOLD * variance / (np.square(course - 1) + 1e-12)).clip(min=0)
    # It begins at the launch. Once two ages in a row show nothing, a later one that stands out is chance.
    shrinkage *= ~np.logical_or.accumulate(np.append(False, (shrinkage[1:] == 0) & (shrinkage[:-1] == 0)))
    return (1 + shrinkage * (course - 1)).clip(FAINTEST, 1 / FAINTEST).round(4)
