"""What a model remembers about its training data: vocabularies, and the statistics that scale covariates."""

from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, Self, TypeVar

import numpy as np
import pandas as pd
from pydantic import BaseModel

from lisa_dist.config import Config
from lisa_dist.config.data import Covariates
from lisa_dist.data.history import Memory, MemoryWithoutSurges
from lisa_dist.data.shard import UNIT, Shard
from lisa_dist.data.units import Units
from lisa_dist.effects.model import Effects
from lisa_dist.effects.terms import Terms
from lisa_dist.launches.model import Launches
from lisa_dist.names import Names
from lisa_dist.periods import PER_YEAR, Calendar

MAX_VOCABULARY = 200_000  # rarer labels share the unknown's embedding
MOST_LABELS = 60  # of a known categorical that has effects; one with more is left to the models
T = TypeVar("T")


def selected_covariates(config: Config) -> Covariates:
    """The covariates of the groups that `model.covariates` switches on."""
    groups = {
        "ids": ["static_categorical", "static_real"],
        "prices": ["prices"],
        "events": ["known_real", "known_categorical", "past_real", "holidays"],
    }
    names = [name for group in config.model.covariates for name in groups.get(group, [])]
    return Covariates(**{name: getattr(config.data.covariates, name) for name in names})


def _moments(values: np.ndarray) -> np.ndarray:
    """Per row: how many values are known, their sum, their sum of squares, and how many are missing."""
    known = np.isfinite(values)
    numbers = np.where(known, values, 0).astype(np.float64)
    return np.stack([known.sum(1), numbers.sum(1), np.square(numbers).sum(1), (~known).sum(1)], axis=1)


@dataclass
class Survey:
    """Sums over one shard's history. Those of all shards add up to an Encoder."""

    labels: dict[str, Counter[str]] = field(default_factory=dict)
    moments: dict[tuple[str, str | None], np.ndarray] = field(default_factory=dict)  # by column and price group
    units: Units = field(default_factory=Units)

    @classmethod
    def of(cls, shard: Shard, covariates: Covariates) -> Self:
        survey = cls(units=Units.of(shard.target))
        # An item with no history has taught the model nothing, so its labels stay unknown.
        warm = np.flatnonzero(~shard.cold)
        for name in covariates.static_categorical:
            survey.labels[name] = Counter(shard.labels[name][warm])
        for name in covariates.static_real:
            survey.moments[name, None] = _moments(shard.numbers[name][None, warm])[0]
        for name in covariates.dynamic:
            track = shard.tracks[name]
            history, owners = track.values[:, : shard.length], track.owner[warm]
            if track.labels is not None:
                codes = history[np.unique(owners)]
                survey.labels[name] = Counter(track.labels[int(code)] for code in np.unique(codes[~np.isnan(codes)]))
                continue
            by_series = _moments(history)[owners]
            survey.moments[name, None] = by_series.sum(0)
            if covariates.prices and name == covariates.prices.column:
                for column in covariates.prices.within:
                    sums = pd.DataFrame(by_series).groupby(shard.labels[column][warm]).sum()
                    survey.moments |= {(column, label): row for label, row in zip(sums.index, sums.values, strict=True)}
        return survey


class Scaler(BaseModel):
    mean: float
    deviation: float
    gaps: bool  # whether history had missing values, which then get a flag of their own

    @classmethod
    def of(cls, moments: np.ndarray) -> Self:
        known, total, squares, missing = moments
        mean = total / max(known, 1)
        deviation = np.sqrt(max(squares / max(known, 1) - mean**2, 0))
        return cls(mean=mean, deviation=deviation if deviation > 1e-6 * abs(mean) else abs(mean) or 1, gaps=missing > 0)

    def __call__(self, values: np.ndarray) -> list[np.ndarray]:
        score = standard_score(values, self.mean, self.deviation)
        return [score, np.isnan(values).astype(np.float32)] if self.gaps else [score]


def standard_score(values: np.ndarray, mean: float | np.ndarray, deviation: float | np.ndarray) -> np.ndarray:
    """Missing values sit at the mean, and no outlier can saturate a network."""
    return np.nan_to_num((values - mean) / deviation).clip(-10, 10).astype(np.float32)


class Encoder(BaseModel):
    covariates: Covariates
    time: bool
    totals: list[str]
    counts: bool
    shares: bool
    vocabularies: dict[str, list[str]]
    scalers: dict[str, Scaler]
    price_scalers: dict[str, dict[str, Scaler]]  # by grouping column, then by its label
    # Without the rest, as for baselines, a history is taken as it stands.
    memory: int = 0
    typical: float = 0
    grain: float = 0
    from_launch: bool = False  # whether the time before the first sale is hidden, and an outlier winsorised
    hides_surges: bool = False  # from the inputs; they are still learned from
    mixed: bool = False  # see `Shape`
    grain_by_series: bool = False  # whether each series is rounded to a step of its own, read off its history
    long_totals: Literal["none", "raw", "adjusted"] = "none"  # adjusted ones lack what the series' effects explain
    unit_total: bool = False  # whether the business unit's is among the raw ones
    price_features: bool = True  # whether the price is an input, and not only an effect
    responses: Effects | None = None  # with them, networks see demand less its effects, ramp and borrowed season
    launches: Launches | None = None

    @classmethod
    def fit(cls, surveys: Sequence[Survey], config: Config, totals: Sequence[str], memory: int = 0) -> Self:
        labels: dict[str, Counter[str]] = defaultdict(Counter)
        moments: dict[tuple[str, str | None], np.ndarray] = defaultdict(lambda: np.zeros(4))
        for survey in surveys:
            for name, counter in survey.labels.items():
                labels[name].update(counter)
            for key, sums in survey.moments.items():
                moments[key] += sums
        price_scalers: dict[str, dict[str, Scaler]] = defaultdict(dict)
        for (column, label), sums in moments.items():
            if label is not None and sums[0]:
                price_scalers[column][label] = Scaler.of(sums)
        shares = config.data.deliveries is not None or config.model.likelihood == "beta"
        totals = totals if "ids" in config.model.covariates else []
        units, kind = Units.merged([survey.units for survey in surveys]), config.model.kind
        sizes, covariates, pretrained = units.usual, selected_covariates(config), kind in ("auto", "tuned_prior")
        return cls(
            covariates=covariates,
            time="time" in config.model.covariates,
            totals=[name for name in totals if name != UNIT],
            long_totals="adjusted" if totals and pretrained and not shares else "none",
            # A model that is shown the price may learn that raising it sells more. Its effect is constrained.
            price_features=kind != "auto" or shares or not covariates.prices or covariates.prices.may_raise_demand,
            mixed=sizes is not units.every and not units.every.whole and not shares,
            grain_by_series=not shares,
            counts=units.every.whole and not shares,
            shares=shares and units.every.peak <= 1,
            memory=memory,
            typical=0 if shares else sizes.typical,
            grain=0 if shares else sizes.grain,
            from_launch=not shares,
            hides_surges=pretrained and not shares,
            vocabularies={name: _commonest(counter) for name, counter in labels.items()},
            scalers={name: Scaler.of(sums) for (name, label), sums in moments.items() if label is None},
            price_scalers=price_scalers,
        )

    @property
    def terms(self) -> Terms:
        """Those that may have an effect."""
        known = {name: self.vocabularies[name] for name in self.covariates.known_categorical}
        labels = {name: sorted(set(own) - {""}) for name, own in known.items() if len(own) <= MOST_LABELS}
        moments = {name: (scaler.mean, scaler.deviation) for name, scaler in self.scalers.items()}
        return Terms(covariates=self.covariates, calendar=self.time, moments=moments, labels=labels)

    def memory_of(self, history: np.ndarray, span: int, calendar: Calendar) -> Memory:
        return (
            MemoryWithoutSurges(history, span, PER_YEAR[calendar.freq]) if self.hides_surges else Memory(history, span)
        )

    def renamed(self, names: Names) -> Self:
        def rekeyed(tables: Mapping[str, Mapping[str, T]]) -> dict[str, dict[str, T]]:
            return {
                name: dict(zip(_today(names, name, own), own.values(), strict=True)) for name, own in tables.items()
            }

        vocabularies = {name: _today(names, name, labels) for name, labels in self.vocabularies.items()}
        responses = self.responses and self.responses.model_copy(update={"groups": rekeyed(self.responses.groups)})
        changes = {"vocabularies": vocabularies, "price_scalers": rekeyed(self.price_scalers), "responses": responses}
        return self.model_copy(update=changes)

    def codes(self, name: str, labels: Sequence[str] | np.ndarray) -> np.ndarray:
        """Positions in a vocabulary, from 1; 0 for a label that training never saw."""
        return pd.Index(self.vocabularies[name], dtype=object).get_indexer(pd.Index(labels, dtype=object)) + 1


def _today(names: Names, column: str, labels: Collection[str]) -> list[str]:
    """In the same order. Of labels that have become one, only one takes the name."""
    taken, result = set(labels), []
    for label in labels:
        name = names.today(column, label)
        result.append(label if name in taken else name)
        taken.add(name)
    return result


def _commonest(counter: Counter[str]) -> list[str]:
    return sorted(sorted(counter, key=lambda label: (-counter[label], label))[:MAX_VOCABULARY])
