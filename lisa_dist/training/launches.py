"""Learns from a panel's earlier launches how the next ones will ramp up, and lends them its seasons."""

from dataclasses import replace

import numpy as np
import pandas as pd

from lisa_dist.arrays import padded
from lisa_dist.features.demand import Demand
from lisa_dist.features.drivers.responses import divided
from lisa_dist.features.history import since_launch, tamed
from lisa_dist.features.launches.analogy import Traits, article_elsewhere, level_before
from lisa_dist.features.launches.model import FAINTEST, Launches
from lisa_dist.features.launches.seasons import Season, cycles, over_trend, positions, profiles
from lisa_dist.features.shard import Shard
from lisa_dist.periods import PER_YEAR
from lisa_dist.training.analogies import Examples, learn_analogy
from lisa_dist.training.samples import sample_rows
from lisa_dist.training.team import Team

MOST_SERIES, MOST_VALUES = 12_000, 3_000_000
OLDEST, MATURE = 1.5, 0.75  # years
STEADY = 20  # units a period, from which a series' noise no longer shrinks with its size
DOUBT, FEWEST_LAUNCHES = 4, 3  # a ramp counts once its square is so many times its variance
USUAL_DOUBT = 0.15  # of a successor's level, in logs, until the panel's own successors say more


def learn_launches(demand: Demand, factor: np.ndarray, article: str, unit: float, team: Team) -> Launches:
    """`factor` is what the calendar and the covariates explain of the history. Every worker gets the same result."""
    shard, year = demand.shard, PER_YEAR[demand.shard.calendar.freq]
    launched = (demand.launch >= 0) & (demand.launch < shard.length)
    most = min(MOST_SERIES, MOST_VALUES // shard.length)
    kinds = (launched & ~demand.inherits, launched & demand.inherits, ~launched & ~demand.unsold)
    rows = np.concatenate([sample_rows(shard, among, most // 2, team) for among in kinds])
    kind = team.joined(np.select([among[rows] for among in kinds], range(3)))
    history = team.joined(tamed(divided(shard.target[rows], factor[rows], factor[rows])))
    launch, articles = team.joined(demand.launch[rows]), team.joined(shard.labels[article][rows])
    attributes = {name: team.joined(labels[rows]) for name, labels in shard.attributes.items()}
    attributes = {name: labels for name, labels in attributes.items() if _spans_articles(labels, articles)}

    ages = np.unique(np.geomspace(1, OLDEST * min(year, 366), 16).round().astype(int) - 1)
    flat = [1.0] * len(ages)
    launches = Launches(
        ages=ages.tolist(),
        ramp=flat,
        succession=flat,
        succession_doubt=USUAL_DOUBT,
        seasons=_seasons(since_launch(history), shard, attributes, unit),
        columns=sorted(attributes),
    )
    season = team.joined(launches.season(shard.take(rows), shard.length))
    history = history / np.where(season > FAINTEST, season, np.nan)
    # An established series stands in for launches where there are too few, by its latest year.
    launch = np.where(kind == 2, np.maximum(shard.length - year, np.argmax(history > 0, 1)), launch)
    means, counts, cells = _by_age(history, launch, ages)
    # An article that came out in ten places at once is not ten launches.
    weight = pd.Series(launch).groupby([articles, kind]).transform("size").to_numpy() ** -0.5
    weight *= 0.5 ** ((shard.length - launch) / (2 * year))

    steady = (kind == 0) & (np.nansum(cells == 0, 1) <= 0.3 * np.nansum(cells >= 0, 1))
    ramp = _ramp(means[steady], counts[steady], weight[steady], ages >= MATURE * ages[-1] / OLDEST, unit)
    inherited = level_before(history, launch, shard.calendar.freq)
    heirs = (kind == 1) & (inherited > 0)
    launches.ramp = ramp.tolist()
    launches.succession, launches.succession_doubt = _takeover(
        means[heirs] / inherited[heirs, None], counts[heirs], weight[heirs]
    )
    if shard.lifecycle is None:
        return launches

    part = replace(shard.take(rows), target=np.where(demand.inherits[rows, None], np.nan, shard.target[rows]))
    # A launch is compared with its article just before it, and an established series over the same year.
    until = np.where(launched[rows], demand.launch[rows], shard.length)
    own = Traits.of(part, launches.columns, level_before(article_elsewhere(part), until, shard.calendar.freq))
    traits = Traits(*({name: team.joined(values) for name, values in sorted(p.items())} for p in vars(own).values()))
    course = np.where(kind[:, None] == 0, ramp, 1)
    level = np.nansum(means * counts, 1) / (counts * course).sum(1).clip(min=1e-9)
    examples = Examples(traits, articles, kind == 0, weight, level, counts.sum(1) / year, cells / course)
    examples = examples.take((kind != 1) & counts.any(1))
    launches.by_attributes = learn_analogy(examples, unit, relative=False)
    launches.by_article = learn_analogy(examples, unit, relative=True)
    return launches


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


def _seasons(history: np.ndarray, shard: Shard, attributes: dict[str, np.ndarray], unit: float) -> list[Season]:
    size = np.minimum(np.nansum(history, 1) / (history >= 0).sum(1).clip(min=1) / unit, STEADY)
    seasons = []
    for cycle, length in cycles(shard.calendar).items():
        position, places = positions(shard.calendar, cycle, shard.first + np.arange(shard.length))
        ratios = over_trend(history, length)
        weights = pd.DataFrame(size[:, None] * ~np.isnan(ratios))
        weighted = weights * np.nan_to_num(ratios)
        overall = profiles((weighted.sum() / weights.sum()).to_numpy()[None], position, np.ones(places))[0]
        season, most = Season(cycle=cycle, overall=overall.round(4).tolist()), 0.0
        for column, labels in attributes.items():
            mass = weights.groupby(labels).sum()
            groups = profiles((weighted.groupby(labels).sum() / mass).to_numpy(), position, overall)
            if (explained := mass.sum(axis=1) @ np.square(groups - overall).sum(1)) > most:
                table = dict(zip(mass.index, groups.round(4).tolist(), strict=True))
                season, most = season.model_copy(update={"column": column, "groups": table}), explained
        seasons.append(season)
    return seasons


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
    return course.tolist(), float(np.sqrt((weight @ np.square(logs) + USUAL_DOUBT**2) / (weight.sum() + 1)))


def _mean_and_variance(values: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By column: the weighted mean, and that mean's variance."""
    shares = weights / weights.sum(0).clip(min=1e-30)
    mean, concentration = (shares * values).sum(0), np.square(shares).sum(0)
    return mean, (shares * np.square(values - mean)).sum(0) * concentration / (1 - concentration).clip(min=1e-3)


def _believed(course: np.ndarray, variance: np.ndarray) -> np.ndarray:
    trust = (1 - DOUBT * variance / (np.square(course - 1) + 1e-12)).clip(min=0)
    return (1 + trust * (course - 1)).clip(FAINTEST, 1 / FAINTEST).round(4)
