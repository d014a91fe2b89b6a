"""Cuts windows out of a shard by vectorised indexing."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch
from numpy.lib.stride_tricks import sliding_window_view

from lisa_dist.arrays import carried_forward, padded
from lisa_dist.data.dates import holiday_counts, time_features
from lisa_dist.data.demand import Demand, demand_of
from lisa_dist.data.history import known_mean, since_launch, winsorised, without_outliers
from lisa_dist.data.shard import Shard
from lisa_dist.data.units import series_grains
from lisa_dist.effects.model import divided
from lisa_dist.features.encoder import Encoder, standard_score
from lisa_dist.features.long_totals import LongTotals
from lisa_dist.models.base import Shape, Windows
from lisa_dist.periods import PER_YEAR

EMBEDDED_SEASON = 24  # a longer season has too few examples of each position to embed


class _Strip:
    """Features over time, (owner, time, feature), of which a window is one slice."""

    def __init__(self, features: Sequence[np.ndarray], owner: np.ndarray, length: int) -> None:
        self.owner, self.width = owner, len(features)
        self.slices = sliding_window_view(np.stack(features, axis=2), length, axis=1).swapaxes(2, 3)

    def cut(self, rows: np.ndarray, starts: np.ndarray) -> np.ndarray:
        return self.slices[self.owner[rows], starts]


class Cutter:
    """Encodes a shard once. A window is then named by its row and by its origin's time in the shard."""

    def __init__(self, shard: Shard, encoder: Encoder, context: int, horizon: int) -> None:
        self.demand, self.grain = demand_of(shard), np.full(len(shard), encoder.grain, np.float32)
        if encoder.grain_by_series:
            self.grain = series_grains(shard.target, encoder.grain)
            if shard.lifecycle is not None:  # a successor is counted or weighed as its predecessor was
                inherited = shard.lifecycle.inherited
                weighed = (series_grains(inherited.values, encoder.grain) == 0)[inherited.owner] & encoder.mixed
                self.grain[weighed & self.demand.unsold] = 0
        shard = self._adjusted(self.demand, encoder, horizon)
        self.shard, self.encoder, self.context, self.horizon = shard, encoder, context, horizon
        covariates, size = encoder.covariates, context + horizon
        self.everyone = np.zeros(len(shard), np.intp)
        self.periods = shard.first + np.arange(-context, shard.length + horizon)

        target = without_outliers(shard.target) if encoder.from_launch else shard.target
        self.observed = sliding_window_view(~np.isnan(self._framed(target)), size, axis=1)
        target = self._framed(carried_forward(target) if shard.absent == "carry_forward" else target)
        if shard.absent == "zero":
            target[:, :context] = 0
        self.target = sliding_window_view(target, size, axis=1)
        self.history = since_launch(shard.target) if encoder.from_launch else shard.target
        # Winsorising looks back further than a short context does, so that last year's peak can vouch for this year's.
        self.long_target = encoder.memory_of(self.history, max(encoder.memory, context), shard.calendar)
        self.long_totals = LongTotals(shard, encoder, self.explained)

        codes = [encoder.codes(name, shard.labels[name]) for name in covariates.static_categorical]
        reals = [part for name in covariates.static_real for part in encoder.scalers[name](shard.numbers[name])]
        self.static_categorical = np.array(codes, np.int64).reshape(len(codes), len(shard)).T
        self.static_real = np.array(reals, np.float32).reshape(len(reals), len(shard)).T
        self.known_real = [
            *(self._real(name, size) for name in covariates.known_real),
            *self._prices(),
            *self._holidays(),
        ]
        self.known_categorical = [self._categorical(name) for name in covariates.known_categorical]
        self.past_real = [self._real(name, context) for name in covariates.past_real]
        self.totals = [
            _Strip([np.nan_to_num(self._framed(shard.totals[name].values))], shard.totals[name].owner, context)
            for name in encoder.totals
        ]
        cardinalities = [len(encoder.vocabularies[name]) + 1 for name in covariates.known_categorical]
        season = shard.calendar.season
        others = sum(strip.width for strip in self.known_real)
        if encoder.time:
            self.known_real.append(
                _Strip([*time_features(shard.calendar, self.periods).T[:, None]], self.everyone, size)
            )
            if season <= EMBEDDED_SEASON:
                self.known_categorical.append(_Strip([self.periods[None] % season + 1], self.everyone, size))
                cardinalities.append(season + 1)
        known_real = sum(strip.width for strip in self.known_real) + encoder.time  # the age is added in `cut`
        self.shape = Shape(
            context=context,
            horizon=horizon,
            season=season,
            static_categorical=[len(encoder.vocabularies[name]) + 1 for name in covariates.static_categorical],
            known_categorical=cardinalities,
            static_real=len(reals),
            known_real=known_real,
            past_real=sum(strip.width for strip in self.past_real),
            totals=len(self.totals),
            unit_total=encoder.unit_total,
            calendar_real=known_real - others,
            calendar_categorical=len(cardinalities) - len(covariates.known_categorical),
            counts=encoder.counts,
            shares=encoder.shares,
            freq=shard.calendar.freq,
            memory=encoder.memory,
            typical=encoder.typical,
            grain=encoder.grain,
            mixed=encoder.mixed,
        )

    def _adjusted(self, demand: Demand, encoder: Encoder, horizon: int) -> Shard:
        """Demand over what is known to move it. The networks forecast that, and `factor` turns it back."""
        shard = demand.shard
        self.explained = self.factor = np.broadcast_to(np.float32(1), (len(shard), shard.length + horizon))
        if encoder.responses is None:
            return shard
        self.explained = self.factor = encoder.responses.factor(shard, horizon)
        if encoder.launches:
            self.factor = self.explained * encoder.launches.factor(demand, horizon)
        return replace(shard, target=divided(shard.target, self.factor, self.explained))

    @property
    def lasting(self) -> np.ndarray:
        """For each series, the correlation over time that it has as a launch of unknown level; else zero."""
        analogy = self.encoder.launches.by_attributes if self.encoder.launches else None
        return (self.demand.awaited & ~self.demand.inherits) * (analogy.lasting if analogy else 0.0)

    def admissible(self, values: torch.Tensor, rows: np.ndarray) -> torch.Tensor:
        """The nearest values that each of those series can take."""
        return self.shape.admissible(values, torch.from_numpy(self.grain[rows]))

    def _framed(self, values: np.ndarray) -> np.ndarray:
        """Values over `self.periods`, so that every window lies inside."""
        return padded(values, -self.context, self.shard.length + self.horizon, np.nan)

    def _real(self, name: str, length: int) -> _Strip:
        track = self.shard.tracks[name]
        return _Strip(self.encoder.scalers[name](self._framed(track.values)), track.owner, length)

    def _categorical(self, name: str) -> _Strip:
        track = self.shard.tracks[name]
        codes = np.append(self.encoder.codes(name, track.labels or []), 0)
        positions = np.nan_to_num(self._framed(track.values), nan=-1).astype(np.intp)
        return _Strip([codes[positions]], track.owner, self.context + self.horizon)

    def _prices(self) -> list[_Strip]:
        """The price's standard score within the item's own history, and within each configured group."""
        if (prices := self.encoder.covariates.prices) is None or not self.encoder.price_features:
            return []
        shard, overall = self.shard, self.encoder.scalers[prices.column]
        track = shard.tracks[prices.column]
        values = self._framed(track.values)[track.owner]
        history = np.ma.masked_invalid(values[:, : self.context + shard.length].astype(np.float64))
        mean, deviation = history.mean(1).filled(np.nan)[:, None], history.std(1).filled(0)[:, None]
        # A price that never moved would turn its first small change into an enormous score.
        scores = [standard_score(values, mean, np.maximum(deviation, 0.02 * np.abs(mean) + 1e-12))]
        for column in prices.within:
            scalers = [self.encoder.price_scalers.get(column, {}).get(label, overall) for label in shard.labels[column]]
            moments = np.array([(scaler.mean, scaler.deviation) for scaler in scalers]).reshape(-1, 2)
            scores.append(standard_score(values, moments[:, :1], moments[:, 1:]))
        return [_Strip([*scores, *overall(values)[1:]], np.arange(len(shard)), self.context + self.horizon)]

    def _holidays(self) -> list[_Strip]:
        """Public holidays in each period and the next."""
        if (holidays := self.encoder.covariates.holidays) is None:
            return []
        countries, owner = [holidays.country or ""], self.everyone
        if holidays.column:
            labels, owner = np.unique(self.shard.labels[holidays.column], return_inverse=True)
            countries = labels.tolist()
        counts = [holiday_counts(self.shard.calendar, self.periods + ahead, countries) for ahead in (0, 1)]
        return [_Strip(counts, owner, self.context + self.horizon)]

    def blank(self) -> Windows:
        """One window in which nothing is observed."""
        none = self.cut(np.empty((0, 1), np.intp), 0)
        blank = Windows(**{name: part.new_zeros(1, *part.shape[1:]) for name, part in vars(none).items()})
        blank.members.fill_(True)
        blank.scale.fill_(self.shape.unit)
        return blank

    def _targets(self, rows: np.ndarray, starts: np.ndarray, long_target: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Over context and horizon: the values, with a stand-in where one is unknown, and which are observed."""
        context = self.context
        target, observed = self.target[rows, starts], self.observed[rows, starts]
        if not self.encoder.from_launch:
            return np.where(np.isnan(target), known_mean(target[:, :context]), target), observed
        past = winsorised(long_target)
        observed[:, :context] = ~np.isnan(past[:, -context:])
        target[:, :context] = (carried_forward(past) if self.shard.absent == "carry_forward" else past)[:, -context:]
        # A gap that fills the context is bridged by what came before it.
        blind = np.isnan(target[:, :context]).all(1, keepdims=True)
        stand_in = np.where(blind, known_mean(past), known_mean(target[:, :context]))
        return np.where(np.isnan(target), stand_in, target), observed

    def cut(self, groups: np.ndarray, origins: np.ndarray | int) -> Windows:
        """One window per slot of `groups`, (group, slot), which holds rows and -1 for an empty slot."""
        members = groups >= 0
        rows = groups.clip(min=0).ravel()
        origins = np.repeat(np.broadcast_to(origins, len(groups)), groups.shape[1])
        starts, context, size = origins + 1, self.context, self.context + self.horizon

        def gather(strips: list[_Strip], length: int, kind: type) -> np.ndarray:
            nothing: np.ndarray = np.empty((len(rows), length, 0), kind)
            return np.concatenate([nothing, *(strip.cut(rows, starts) for strip in strips)], axis=2)

        long_target = self.long_target.recall(rows, starts)
        target, observed = self._targets(rows, starts, long_target)
        observed &= members.reshape(-1, 1)
        launched = self.shard.start[rows] <= origins
        known_real = gather(self.known_real, size, np.float32)
        if self.encoder.time:
            age = (starts - context - self.shard.start[rows])[:, None] + np.arange(1, size + 1)
            # A launch after the origin is not known yet.
            age = np.log1p(age.clip(min=0) * launched[:, None]) / np.log1p(20 * PER_YEAR[self.shard.calendar.freq])
            known_real = np.concatenate([known_real, age.clip(max=1).astype(np.float32)[..., None] - 0.5], axis=2)
        long_totals = self.long_totals.recall(rows, starts)
        long_totals[~launched] = np.nan
        arrays = {
            "past_target": target[:, :context],
            "past_observed": observed[:, :context],
            "future_target": target[:, context:],
            "future_observed": observed[:, context:],
            "static_categorical": self.static_categorical[rows],
            "static_real": self.static_real[rows],
            "known_categorical": gather(self.known_categorical, size, np.int64),
            "known_real": known_real,
            "past_real": gather(self.past_real, context, np.float32),
            # Hidden from cold starts, whose forecast must not depend on which other items are scored.
            "past_totals": gather(self.totals, context, np.float32) * launched[:, None, None],
            "long_target": long_target[:, long_target.shape[1] - self.encoder.memory :],
            "long_totals": long_totals,
            "scale": self.shape.unit + target[:, :context].mean(1, keepdims=True),
            "factor": self.factor[rows[:, None], starts[:, None] + np.arange(self.horizon)],
            "origin": origins,
            "grain": self.grain[rows],
            "members": members,
        }
        return Windows(**{name: torch.from_numpy(array) for name, array in arrays.items()})
