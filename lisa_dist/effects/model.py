"""What a model remembers of its panel's calendar and covariate effects, and the factor that this gives each series."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from pydantic import BaseModel

from lisa_dist.data.history import since_launch, winsorised
from lisa_dist.data.shard import Shard, Track
from lisa_dist.effects.peaks import Peak, peak_logs, without_peaks
from lisa_dist.effects.regression import STRONGEST, Regression, shrunk
from lisa_dist.effects.terms import PRICE_FORMS, Terms, term_name

ROUNDS, TELLING = 3, 0.1


class Effect(BaseModel):
    """Of one term on the log of demand."""

    mean: float
    deviation: float  # of a series from those like it


@dataclass(frozen=True)
class Parts:
    """What a shard's factor is made of. Times run over history and horizon."""

    terms: dict[str, Track]  # those with an effect, and the closures
    coefficients: dict[str, np.ndarray]  # by term, (series,): each one's own effect
    peaks: np.ndarray | None  # (series, time), in logs
    centre: np.ndarray  # (series, 1): the history's mean log, which is taken off
    factor: np.ndarray  # (series, time)


class Effects(BaseModel):
    terms: Terms
    effects: dict[str, Effect] = {}
    groups: dict[str, dict[str, list[float]]] = {}  # by attribute and label: what it adds to the effects' means
    closures: list[str] = []  # the terms under which nothing sells
    peaks: list[Peak] = []
    price_constrained: bool = True  # whether a higher price is kept from raising demand

    def factor(self, shard: Shard, horizon: int) -> np.ndarray:
        """(series, history and horizon), around one."""
        return self.parts(shard, horizon).factor

    def parts(self, shard: Shard, horizon: int) -> Parts:
        """Each series' own effects are read off its history anew."""
        terms = self.terms.named(shard, horizon, [*self.effects, *self.closures])
        history = winsorised(since_launch(shard.target))
        is_open = ~closed([terms[name] for name in self.closures], history, horizon)
        logs, coefficients, peaks = np.zeros(is_open.shape, np.float32), {}, None
        if self.effects:
            plain = without_peaks(self.peaks, np.where(is_open[:, : shard.length], history, np.nan), shard)
            effects = self._own_effects(plain, [terms[name] for name in self.effects], shard)
            coefficients = dict(zip(self.effects, self._constrained(effects).T, strict=True))
            for name, effect in coefficients.items():
                logs += effect[:, None] * terms[name].values[terms[name].owner]
        if self.peaks:
            rest = np.where(is_open, np.exp(-logs.clip(-STRONGEST, STRONGEST)), np.nan)[:, : shard.length] * history
            logs += (peaks := peak_logs(self.peaks, rest, shard, horizon))
        usual = is_open[:, : shard.length] & ~np.isnan(history)
        usual |= ~usual.any(1, keepdims=True)
        centre = (logs[:, : shard.length] * usual).sum(1, keepdims=True) / usual.sum(1, keepdims=True).clip(min=1)
        logs -= centre
        return Parts(terms, coefficients, peaks, centre, np.exp(logs.clip(-STRONGEST, STRONGEST)) * is_open)

    def group_means(self, shard: Shard) -> np.ndarray:
        """(series, term): what each series' effects are shrunk toward."""
        means = np.tile([effect.mean for effect in self.effects.values()], (len(shard), 1))
        for column, table in self.groups.items():
            means += shard.looked_up(column, table, np.zeros(len(self.effects)))
        return means

    def _constrained(self, effects: np.ndarray) -> np.ndarray:
        """A price rise never raises an item's demand: not at once, not later, and not if its siblings' rise with it."""
        prices, names = self.terms.covariates.prices, list(self.effects)
        if not prices or prices.may_raise_demand or not self.price_constrained:
            return effects
        room = np.zeros(len(effects))
        for form in PRICE_FORMS:
            if (name := term_name(prices.column, form)) in names:
                own = effects[:, names.index(name)]
                own[:] = np.minimum(own, room)
                room -= own if form == "now" else own.clip(min=0)
        return effects

    def _own_effects(self, history: np.ndarray, terms: Sequence[Track], shard: Shard) -> np.ndarray:
        means = self.group_means(shard)
        variance = torch.tensor([effect.deviation**2 for effect in self.effects.values()], dtype=torch.float64)
        regression, result = Regression(history, terms, shard.calendar), means.astype(np.float32)
        for rows, values, design in regression.parts() if variance.any() else ():
            effects = mean = torch.from_numpy(means[rows])
            for _ in range(ROUNDS):
                information = regression.information(values, design, effects)
                effects = shrunk(information.precision, information.pull, mean, variance)
            result[rows] = effects.numpy()
        return result


def closed(closures: Sequence[Track], history: np.ndarray, horizon: int) -> np.ndarray:
    """(series, history and horizon). A series that has mostly sold under a closure is exempt from it."""
    result = np.zeros((len(history), history.shape[1] + horizon), bool)
    for term in closures:
        on = term.values[term.owner] == 1
        past = on[:, : history.shape[1]]
        result |= on & ((past & (history > 0)).sum(1) <= 0.25 * (past & (history >= 0)).sum(1))[:, None]
    return result


def divided(target: np.ndarray, factor: np.ndarray, explained: np.ndarray) -> np.ndarray:
    """A period in which next to nothing was due says nothing of the level."""
    telling = explained[:, : target.shape[1]] > TELLING
    return np.divide(target, factor[:, : target.shape[1]], out=np.full_like(target, np.nan), where=telling)
