"""One series' regression: demand = a local level x a season x exp(terms @ effects), by quasi-likelihood.

It models the mean itself, not that of a logarithm, so zeros and small counts need no special care. Only what differs
from the neighbouring periods counts as evidence, so a covariate that merely shares a trend gets no credit for it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import one_hot, pad

from lisa_dist.data.shard import Track
from lisa_dist.models.pretrained.frequencies import FREQUENCIES
from lisa_dist.periods import Calendar

NEIGHBOURHOOD = {"hour": 169, "day": 21, "business_day": 15, "week": 9, "month": 7, "quarter": 5}  # periods, odd
STRONGEST = 3.5  # of all effects together, in logs
VALUES_AT_ONCE = 2_000_000


@dataclass(frozen=True)
class Information:
    """What the histories say about their effects, near the present ones: a normal likelihood for each series."""

    precision: Tensor  # (series, term, term)
    pull: Tensor  # (series, term): the precision times the best-fitting effects
    # By period, over all series. A residual that they share is no more evidence than one series' would be.
    leverage: Tensor  # (time, term)
    residual: Tensor  # (time,)
    weight: Tensor  # (time,)
    # The same for what recurs, by point of the season.
    season_residual: Tensor  # (position,)
    season_weight: Tensor  # (position,)

    @classmethod
    def joined(cls, parts: Sequence["Information"]) -> "Information":
        by_series = (torch.cat([getattr(part, name) for part in parts]) for name in ("precision", "pull"))
        summed = (torch.stack([getattr(part, field.name) for part in parts]).sum(0) for field in fields(cls)[2:])
        return cls(*by_series, *summed)


class Regression:
    """Over the latest periods of `history`, (series, time), which has NaN where there is nothing to learn."""

    def __init__(self, history: np.ndarray, terms: Sequence[Track], calendar: Calendar) -> None:
        self.span = slice(max(0, history.shape[1] - FREQUENCIES[calendar.freq].memory), history.shape[1])
        self.history, self.terms = history[:, self.span], terms
        self.width = NEIGHBOURHOOD[calendar.freq]
        self.position = one_hot(torch.arange(self.history.shape[1]) % calendar.season, calendar.season).float()

    def parts(self) -> Iterator[tuple[slice, Tensor, Tensor]]:
        """Rows, their histories, and their terms as (series, term, time). There is one even without rows."""
        size = max(1, VALUES_AT_ONCE // (len(self.terms) * max(self.history.shape[1], len(self.terms))))
        for start in range(0, max(len(self.history), 1), size):
            rows = slice(start, start + size)
            terms = np.stack([term.values[term.owner[rows], self.span] for term in self.terms], 1)
            yield rows, torch.from_numpy(self.history[rows]), torch.from_numpy(terms)

    def information(
        self, history: Tensor, terms: Tensor, effects: Tensor, refits: int = 0, trust: float = 1
    ) -> Information:
        """Each refit moves more of the season out of the level. `trust` weighs the evidence of what recurs."""
        known, values = (~history.isnan()).float(), history.nan_to_num()
        values = values / _mean(values, known).clamp(min=1e-30)
        terms = terms - _mean(terms, known[:, None])
        expected = (effects.float()[:, None] @ terms)[:, 0].clamp(-STRONGEST, STRONGEST).exp() * known
        index, seasonality = self._season(values, self._levelled(values, expected))
        expected = self._levelled(values, seasonal := expected * (1 + seasonality[:, None] * index @ self.position.T))
        for _ in range(refits):
            left = (values @ self.position + 1e-6) / (expected @ self.position + 1e-6) - 1
            seasonal = seasonal * (1 + seasonality[:, None] * left @ self.position.T)
            expected = self._levelled(values, seasonal)
        fitted = 1 - (1 - seasonality) ** (refits + 1) if refits else seasonality  # the share of the season

        # The variance is taken to lie between a count's and a lognormal's, so neither peaks nor troughs rule.
        weight = 2 * expected / (expected + 1)
        error = 2 * (values - expected) / (expected + 1)  # relative, and weighted
        freedom = (weight > 0).sum(1) * (1 - 1 / self.width) - fitted * self.position.shape[1] - 1
        certainty = freedom.clamp(min=0)[:, None] / ((error.square() / weight.clamp(min=1e-6)).sum(1, True) + 0.02)
        weight, error = weight * certainty, error * certainty

        terms = terms - self._around(terms * weight[:, None]) / self._around(weight)[:, None].clamp(min=1e-9)
        # What recurs at the same point of the season counts only as far as the series has no season of its own.
        by_position = weight @ self.position
        recurring = (terms * weight[:, None]) @ self.position / by_position[:, None].clamp(min=1e-9)
        terms = terms - recurring @ self.position.T
        unseasonal = (1 - seasonality)[:, None] * by_position
        weighted, counted = terms * weight[:, None], recurring * trust * unseasonal[:, None]
        precision = (weighted @ terms.mT + counted @ recurring.mT).double()
        gradient = terms @ error[..., None] + counted @ index[..., None]
        share = (recurring * trust * (1 - seasonality)[:, None, None]) @ self.position.T * weight[:, None]
        summed = (
            part.sum(0).double() for part in ((weighted + share).mT, error, weight, unseasonal * index, unseasonal)
        )
        return Information(precision, (gradient + precision @ effects[..., None])[..., 0], *summed)

    def _around(self, values: Tensor) -> Tensor:
        running = pad(values, (self.width // 2 + 1, self.width // 2)).cumsum(-1)
        return running[..., self.width :] - running[..., : -self.width]

    def _levelled(self, values: Tensor, expected: Tensor) -> Tensor:
        return expected * self._around(values.double()).float() / self._around(expected).clamp(min=1e-6)

    def _season(self, values: Tensor, expected: Tensor) -> tuple[Tensor, Tensor]:
        """The season as measured, (series, position), around zero; and the share of it that is no noise."""
        seen, due = (expected > 0).float() @ self.position, expected @ self.position
        index = (values @ self.position + 1e-6) / (due + 1e-6)
        positions = (seen > 0).sum(1)
        between = (due * (index - 1).square()).sum(1) / (positions - 1).clamp(min=1)
        scatter = ((values - expected * (index @ self.position.T)).square() / expected.clamp(min=1e-6)).sum(1)
        repeats = seen.sum(1) - positions
        within = scatter / repeats.clamp(min=1)
        seasonality = (1 - within / (between + 1e-12)).clamp(0, 0.999) * repeats / (repeats + 3)
        return index - 1, seasonality


def _mean(values: Tensor, known: Tensor) -> Tensor:
    return (values * known).sum(-1, keepdim=True) / known.sum(-1, keepdim=True).clamp(min=1)


def marginal(precision: Tensor, pull: Tensor, variance: Tensor) -> tuple[Tensor, Tensor]:
    """The same two about a mean, from which each series' effects depart with that variance, (term,)."""
    system = torch.eye(len(variance), dtype=precision.dtype) + precision * variance
    solved = torch.linalg.solve(system, torch.cat([precision, pull[..., None]], 2))
    return solved[..., :-1], solved[..., -1]


def shrunk(precision: Tensor, pull: Tensor, mean: Tensor, variance: Tensor) -> Tensor:
    """The likeliest effects, (series, term), given each series' mean and the variance around it."""
    system = torch.eye(len(variance), dtype=precision.dtype) + precision * variance
    return mean + variance * torch.linalg.solve(system, pull[..., None] - precision @ mean[..., None])[..., 0]
