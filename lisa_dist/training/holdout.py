"""The latest periods, kept from a model at first so that it can be judged on them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import torch

from lisa_dist import kpis
from lisa_dist.config import Config
from lisa_dist.features.cutter import Cutter
from lisa_dist.features.forecasting import forecast_batches, keyed_draws
from lisa_dist.features.groups import model_groups, singles
from lisa_dist.features.history import credible
from lisa_dist.features.shard import Shard
from lisa_dist.lake.models import Card, Validation
from lisa_dist.models.base import Forecaster
from lisa_dist.models.baselines import Naive
from lisa_dist.models.prior.forecasters import Prior
from lisa_dist.models.quantiles import GRID
from lisa_dist.prior.weights import load_shipped
from lisa_dist.training.team import Team

MAX_CELLS = 36_000  # series x steps at each origin; a larger panel is sampled
SAMPLES = 100


def holdout_periods(config: Config, length: int) -> int:
    """As set; else the horizon on which models are judged. Never more than a third of the history."""
    wanted = config.train.validation
    return min(min(config.forecast.horizon, config.backtest.horizon) if wanted is None else wanted, length // 3)


@dataclass(frozen=True)
class Evidence:
    """What happened in the held-out periods, over the whole team. A row is one series at one origin."""

    actual: np.ndarray  # (row, step), NaN where unknown
    history: np.ndarray  # (row, time)
    scale: np.ndarray  # nu, in units
    origin: np.ndarray
    labels: dict[str, np.ndarray]


class Holdout:
    """The same series are sampled however the panel is split, so scores do not depend on the number of workers."""

    def __init__(self, shard: Shard, card: Card, config: Config, periods: int, joint: bool, team: Team) -> None:
        self.config, self.team, self.joint = config, team, joint
        self.cutoff, self.steps = shard.origin - periods, min(periods, config.forecast.horizon)
        groups = model_groups(shard, config.model, config.data.keys, joint)
        share = MAX_CELLS / self.steps / max(sum(team.gather(len(shard))), 1)
        chosen = groups[keyed_draws(shard.ids[groups[:, 0]], 0, 0).uniform().numpy() < share]
        self.shard, self.card = shard.take(np.sort(chosen[chosen >= 0])), card
        self.origins = sorted({self.cutoff, self.cutoff + periods // 2, shard.origin - self.steps})
        self._cutter_at = cache(lambda origin: self._cutter(self.shard.until(origin)))

    def _cutter(self, shard: Shard, plain: bool = False) -> tuple[Cutter, np.ndarray]:
        """`plain` is for the yardsticks, which owe nothing to what was learned from this panel."""
        encoder = self.card.encoder.model_copy(update={"responses": None, "launches": None} if plain else {})
        cutter = Cutter(shard, encoder, self.card.shape.context, self.card.shape.horizon)
        return cutter, model_groups(shard, self.config.model, self.config.data.keys, self.joint)

    @torch.no_grad()
    def loss(self, network: Forecaster) -> float | None:
        """The training loss per known cell, for the windows at the cutoff."""
        cutter, groups = self._cutter(self.shard.known_at(self.cutoff))
        network.eval()
        sums, size = np.zeros(2), max(1, 1024 // groups.shape[1])
        for start in range(0, len(groups), size):
            windows = cutter.cut(groups[start : start + size], self.cutoff - self.shard.first).to(self.team.device)
            sums += network(windows).double().sum().item(), windows.future_observed.sum().item()
        total, cells = np.sum(self.team.gather(sums), axis=0)
        return total / cells if cells else None

    def validate(self, model: Forecaster, loss: float | None = None) -> Validation:
        shape = model.shape
        validation = Validation(
            origin=self.shard.calendar.label(self.cutoff),
            periods=self.steps,
            loss=loss,
            kpis=self.kpis(model),
            naive_kpis=self.kpis(Naive(shape, model.settings), plain=True),
        )
        lost = (validation.kpis.get("wspl_m5") or 0) > (validation.naive_kpis.get("wspl_m5") or 0)
        if lost and shape.memory and not shape.shares:
            prior = Prior(shape, model.settings)
            load_shipped(prior)
            validation.prior_kpis = self.kpis(prior.to(self.team.device), plain=True)
        return validation

    def kpis(self, model: Forecaster, plain: bool = False) -> dict[str, float | None]:
        config, known = self.config, self.shard.known_at(self.cutoff)
        levels = kpis.required_levels(config.kpi)
        inputs = self._cutter(known.until(self.cutoff), plain) if plain else self._cutter_at(self.cutoff)
        batches = forecast_batches(model, *inputs, levels, SAMPLES, config.seed)
        outcomes = (batch.outcome(known, self.cutoff, self.steps) for batch in batches)
        sums = kpis.merge(
            self.team.gather(kpis.merge(kpis.summarise(o, config.kpi, config.kpi_history) for o in outcomes))
        )
        scores = kpis.finish(sums, levels, config.kpi) if sums else {}
        return {name: None if np.isnan(value) else value for name, value in scores.items()}

    def quantiles(self, model: Forecaster) -> np.ndarray:
        """(row, step, GRID), in the order of `evidence`."""
        parts = []
        for origin in self.origins:
            cutter, groups = self._cutter_at(origin)
            part = np.zeros((len(cutter.shard), self.steps, len(GRID)), np.float32)
            for batch in forecast_batches(model, cutter, groups, GRID, SAMPLES, self.config.seed, unrounded=True):
                part[batch.rows] = batch.quantiles[:, : self.steps]
            parts.append(part)
        return self._collect(parts)

    def evidence(self, columns: Sequence[str]) -> Evidence:
        whole = replace(self.shard, target=credible(self.shard.target)) if self.card.encoder.from_launch else self.shard
        views = [(whole.known_at(origin), origin) for origin in self.origins]

        def recent(periods: int) -> np.ndarray:
            return self._collect(
                [np.nan_to_num(shard.stretch(origin - periods + 1, origin)) for shard, origin in views]
            )

        return Evidence(
            actual=self._collect([self._telling(shard, origin) for shard, origin in views]),
            history=recent(self.config.kpi_history),
            scale=self._collect([self._scale(origin) for origin in self.origins]),
            origin=self._collect([np.full(len(shard), origin) for shard, origin in views]),
            labels={name: self._collect([shard.column(name) for shard, _ in views]) for name in columns},
        )

    def _telling(self, shard: Shard, origin: int) -> np.ndarray:
        """The actuals, without those whose forecast is not the networks' own."""
        cutter, _ = self._cutter_at(origin)
        own = cutter.factor[:, cutter.shard.length :][:, : self.steps] > 0
        if shard.lifecycle is not None:
            own &= shard.on_sale(cutter.shard.length + np.arange(self.steps)) & ~cutter.demand.awaited[:, None]
        return np.where(own, shard.stretch(origin + 1, origin + self.steps), np.float32(np.nan))

    def _scale(self, origin: int) -> np.ndarray:
        cutter, _ = self._cutter_at(origin)
        shard = cutter.shard
        parts = np.array_split(singles(shard), 1 + len(shard) // 1024)
        return np.concatenate([cutter.cut(rows, shard.length - 1).scale[:, 0] for rows in parts]) / cutter.shape.unit

    def _collect(self, parts: list[np.ndarray]) -> np.ndarray:
        return self.team.joined(np.concatenate(parts))
