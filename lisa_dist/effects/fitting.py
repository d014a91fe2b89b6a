"""Fits a panel's calendar and covariate effects: their mean, each group's part, and how far series differ."""

from collections import Counter
from collections.abc import Mapping

import numpy as np
import torch
from torch import Tensor

from lisa_dist.arrays import carried_forward
from lisa_dist.data.history import since_launch, winsorised
from lisa_dist.data.sampling import sample_rows, shared_attributes
from lisa_dist.data.shard import Shard, Track
from lisa_dist.effects.model import Effect, Effects, closed, divided
from lisa_dist.effects.peaks import NEIGHBOUR, find_peaks, without_peaks
from lisa_dist.effects.regression import NEIGHBOURHOOD, Information, Regression, marginal, shrunk
from lisa_dist.effects.terms import Terms
from lisa_dist.models.pretrained.frequencies import FREQUENCIES
from lisa_dist.periods import WEEK
from lisa_dist.runtime.process_group import ProcessGroup

MOST_SERIES, MOST_VALUES, MOST_TERMS = 5_000, 30_000_000, 160
ROUNDS, REFINEMENTS = 4, 8
# An effect counts once its square is so many times its variance. The calendar offers many terms that nobody chose.
CALENDAR_THRESHOLD, COVARIATE_THRESHOLD = 6, 2
DESIGN_EFFECT = 6  # so many series of one group are as much evidence as one independent series
CLOSED_SHARE, FEWEST_MISSED_SALES = 0.02, 10
SEASON_REFITS = {"month": 10}  # a level of seven months takes half of a yearly wave, and each refit wins half back
SMALLEST_EFFECT = 0.002  # over a term's usual swing


def fit_effects(shard: Shard, wanted: Terms, world: ProcessGroup) -> Effects:
    """From a sample of the series. Every worker gets the same result."""
    effects = Effects(terms=wanted)
    shard = shard.take(sample_rows(shard, ~shard.cold, MOST_SERIES, world))
    swings = _swings(shard, effects.terms, world)
    if not swings:
        return effects
    size = len(swings) * max(min(shard.length, FREQUENCIES[shard.calendar.freq].memory), 4 * len(swings))
    shard = shard.take(sample_rows(shard, ~shard.cold, MOST_VALUES // size, world))
    terms, history = effects.terms.named(shard, 0, list(swings)), winsorised(since_launch(shard.target))
    effects.closures = _closures(terms, history, shard, world)
    history[closed([terms[name] for name in effects.closures], history, 0)] = np.nan

    found = effects.model_copy(update=_pooled(history, terms, swings, shard, world))
    if shard.calendar.freq in NEIGHBOUR:  # peaks are looked for in what the terms leave unexplained
        factor = found.factor(shard, 0)
        if peaks := find_peaks(divided(history, factor, factor), shard, world):
            rest = _pooled(without_peaks(peaks, history, shard), terms, swings, shard, world)
            return effects.model_copy(update=rest | {"peaks": peaks})
    return found


def _pooled(
    history: np.ndarray, terms: Mapping[str, Track], swings: Mapping[str, float], shard: Shard, world: ProcessGroup
) -> dict[str, object]:
    regression = Regression(history, list(terms.values()), shard.calendar)
    counts = world.gather(len(shard))
    freedom = 1 - 1 / NEIGHBOURHOOD[shard.calendar.freq]
    pool = _Pool(swings, sum(counts), shared_attributes(shard, world), freedom)
    refits = SEASON_REFITS.get(shard.calendar.freq, 0)
    trust = max(sum(counts), 1) ** -0.5 if refits else 1  # at first, between one season for all and one for each
    for _ in range(ROUNDS):
        own = pool.effects.split(counts)[world.rank]
        parts = [
            regression.information(values, design, own[rows], refits, trust)
            for rows, values, design in regression.parts()
        ]
        pool.update(information := Information.joined(world.gather(Information.joined(parts))))
        trust = pool.trust(information) if refits else 1
    return pool.summary()


def _swings(shard: Shard, terms: Terms, world: ProcessGroup) -> dict[str, float]:
    """The terms that have varied, each with the root of its mean squared change from one period to the next."""
    squares, series = Counter[str](), Counter[str]()
    for name, term in terms.all(shard, 0):
        change = np.square(np.diff(term.values), dtype=np.float64).sum(1)[term.owner] / shard.length
        squares[name], series[name] = change.sum(), (change > 1e-12).sum()
    squares, series = (sum(world.gather(part), Counter[str]()) for part in (squares, series))
    # With many countries, the holidays of the fewest series make room.
    names = sorted(series, key=lambda name: (name.startswith("calendar: holiday"), -series[name], name))[:MOST_TERMS]
    return {name: float(np.sqrt(squares[name] / series[name])) for name in names}


def _closures(terms: Mapping[str, Track], history: np.ndarray, shard: Shard, world: ProcessGroup) -> list[str]:
    """No finite effect makes a zero, so the terms under which next to nothing sells are found by counting."""
    known, sold, counts = ~np.isnan(history), history > 0, []
    own = np.arange(shard.length) >= (0 if shard.debut is None else shard.debut[:, None])
    week = WEEK.get(shard.calendar.freq, 1)
    for term in terms.values():
        values = term.values[term.owner]
        on = known & (values == 1)
        # Judged by the latest such weekday without the term, since a holiday on a closed Sunday closes nothing.
        before = np.where(known & ~on, sold, np.float32(np.nan))
        due = sum(np.nansum(carried_forward(before[:, day::week])[on[:, day::week]]) for day in range(week))
        counts.append([(sold & on).sum(), due, not np.isin(values[known & own], (0, 1)).all()])
    return [
        name
        for name, (sales, due, graded) in zip(terms, np.sum(world.gather(counts), 0), strict=True)
        if not graded and due >= FEWEST_MISSED_SALES and sales <= CLOSED_SHARE * due
    ]


class _Pool:
    """Effects as a panel's mean, plus what a series' labels add, plus its own part. All sizes come from the data."""

    def __init__(
        self, swings: Mapping[str, float], series: int, attributes: Mapping[str, np.ndarray], freedom: float
    ) -> None:
        self.names, self.freedom = list(swings), freedom
        self.swing = torch.tensor(list(swings.values()), dtype=torch.float64)
        self.threshold = self.swing.new_tensor(
            [CALENDAR_THRESHOLD if n.startswith("calendar") else COVARIATE_THRESHOLD for n in swings]
        ).sqrt()
        self.labels = {column: np.unique(labels, return_inverse=True) for column, labels in attributes.items()}
        self.mean, self.variance = torch.zeros_like(self.swing), (0.02 / self.swing).square()
        self.groups: dict[str, Tensor] = {}
        self.effects = self.mean.repeat(series, 1)

    def update(self, information: Information) -> None:
        precision, pull = information.precision, information.pull
        about_mean, toward = marginal(precision, pull, self.variance)
        inverse = self._inverse(about_mean.sum(0))
        best = inverse @ toward.sum(0)
        self.mean = _significant(
            best, self.threshold.outer(self.threshold) * (inverse + self._shock_covariance(information))
        )

        # What the mean gave up as chance must not come back as a difference between series.
        offsets = torch.zeros_like(pull)
        for column, (labels, group) in self.labels.items():
            index = torch.from_numpy(group)
            left = toward - (about_mean @ (best + offsets)[..., None])[..., 0]
            # A group's series share their shocks, so they are less evidence than their number.
            sure, drawn = (
                part.new_zeros(len(labels), *part.shape[1:]).index_add_(0, index, part) / DESIGN_EFFECT
                for part in (about_mean, left)
            )
            self.groups[column] = shrunk(sure, drawn, torch.zeros_like(drawn), _variance(sure, drawn, self.variance))
            offsets += self.groups[column][index]
        left = pull - (precision @ (best + offsets)[..., None])[..., 0]
        # A few series cannot show how far they differ.
        presumed = (0.3 * self.mean).square() * 5 / (len(pull) + 5)
        self.variance = _variance(precision, left, self.variance + (0.002 / self.swing).square()) + presumed
        self.effects = shrunk(precision, pull, self.mean + offsets, self.variance)

    def trust(self, information: Information) -> float:
        """In what recurs. A season that many series share is no more evidence of an effect than one series' is."""
        shared = (information.season_residual.square() / information.season_weight.clamp(min=1e-9)).sum()
        return 1 / max(float(shared / (len(information.season_weight) - 1) / self._dispersion(information)), 1)

    def _dispersion(self, information: Information) -> Tensor:
        """The variance of the series' summed residuals, over what it would be if they shared no shocks."""
        seen = information.weight > 0
        freedom = max(self.freedom * seen.sum().item() - (self.mean != 0).sum().item(), 1)
        return ((information.residual[seen].square() / information.weight[seen]).sum() / freedom).clamp(min=1)

    def _inverse(self, precision: Tensor) -> Tensor:
        """Terms may repeat each other. The ridge is faint beside any evidence."""
        return torch.linalg.inv(
            (precision + precision.T) / 2 + torch.diag(self.swing.square() + 1e-5 * precision.diag())
        )

    def _shock_covariance(self, information: Information) -> Tensor:
        """The covariance that shocks to all series at once give the mean effects."""
        reach = information.leverage @ self._inverse(information.precision.sum(0))
        shock = (self._dispersion(information) - 1) / information.weight[information.weight > 0].mean().nan_to_num(1)
        return shock * reach.T @ reach

    def summary(self) -> dict[str, object]:
        """Without the terms, and the attributes, that make no difference."""
        size = self.mean.abs() + self.variance.sqrt()
        groups = {c: table for c, table in self.groups.items() if (table.abs() * self.swing).max() > SMALLEST_EFFECT}
        size = sum((table.abs().amax(0) for table in groups.values()), size)
        kept = (size * self.swing > SMALLEST_EFFECT).nonzero()[:, 0].tolist()
        return {
            "effects": {self.names[i]: Effect(mean=self.mean[i], deviation=self.variance[i].sqrt()) for i in kept},
            "groups": {
                column: dict(zip(self.labels[column][0], table[:, kept].round(decimals=4).tolist(), strict=True))
                for column, table in groups.items()
            },
        }


def _variance(precision: Tensor, pull: Tensor, start: Tensor) -> Tensor:
    """Between the units, (term,), by MacKay's updates. It vanishes unless they differ by clearly more than chance."""
    variance = start
    for _ in range(REFINEMENTS):
        about_mean, toward = marginal(precision, pull, variance)
        expected = about_mean.diagonal(dim1=1, dim2=2).clamp(min=0)
        chance = 1.1 * expected.sum(0) + (2 * expected.square().sum(0)).sqrt()
        variance = variance * (toward.square().sum(0) / (chance + 1e-30)).square().clamp(max=25).pow(0.75)
    return variance


def _significant(estimate: Tensor, covariance: Tensor) -> Tensor:
    """Shrunk by automatic relevance determination, which also chooses among terms that say the same."""
    relevance = estimate.square()
    for _ in range(200):
        inverse = torch.linalg.inv(covariance + torch.diag(relevance))
        relevance = relevance * ((inverse @ estimate).square() / inverse.diag()).clamp(0, 100)
    inverse = torch.linalg.inv(covariance + torch.diag(relevance))
    return torch.where(relevance * inverse.diag() > 1e-3, relevance * (inverse @ estimate), 0)
