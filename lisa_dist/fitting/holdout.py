"""The latest periods, kept from a model at first so that it can be judged on them."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property

import numpy as np
import torch

from lisa_dist import kpis
from lisa_dist.config import Config
from lisa_dist.data.sampling import by_count_and_value
from lisa_dist.data.shard import Shard
from lisa_dist.features.cutter import Cutter
from lisa_dist.features.forecasting import Batch, forecast_batches
from lisa_dist.features.rolling import SAMPLES, RollingOrigins
from lisa_dist.lake.models import Card, Validation
from lisa_dist.models.base import Forecaster
from lisa_dist.models.baselines import Naive
from lisa_dist.periods import PER_YEAR
from lisa_dist.pretraining.weights import shipped_model
from lisa_dist.runtime.process_group import ProcessGroup

MAX_CELLS = 36_000  # series x steps at each origin; a larger panel is sampled
MOST_SERIES = 6_000


def holdout_periods(config: Config, length: int) -> int:
    """As set; else the horizon, up to half a year. Never more than a third of the history."""
    wanted, usual = config.train.validation, min(config.forecast.horizon, round(PER_YEAR[config.data.freq] / 2))
    return min(usual if wanted is None else wanted, length // 3)


class Holdout:
    def __init__(self, shard: Shard, card: Card, config: Config, periods: int, world: ProcessGroup) -> None:
        self.config, self.card, self.world, self.periods = config, card, world, periods
        self.cutoff, self.steps = shard.origin - periods, min(periods, config.forecast.horizon)
        most = min(MAX_CELLS // self.steps, MOST_SERIES)
        self.sample = by_count_and_value(shard, card.groups(shard), self.cutoff, most, world)
        self.shard = self.sample.shard

    @cached_property
    def rolling(self) -> RollingOrigins:
        """From the cutoff and after it, so that the model has seen none of the periods that it forecasts."""
        origins = sorted({self.cutoff, self.cutoff + self.periods // 2, self.shard.origin - self.steps})
        return RollingOrigins(self.sample, self.card.encoder, self.card.shape, self.config, origins, self.world)

    def _cutter(self, shard: Shard, plain: bool = False) -> tuple[Cutter, np.ndarray]:
        """`plain` is for the yardsticks, which see each series' own history and nothing else."""
        encoder = self.card.encoder.model_copy(
            update={"responses": None, "launches": None, "long_totals": "none"} if plain else {}
        )
        cutter = self.card.model_copy(update={"encoder": encoder}).cutter(shard)
        return cutter, self.card.groups(shard.until(self.cutoff))

    @cached_property
    def _at_cutoff(self) -> tuple[Cutter, np.ndarray]:
        return self._cutter(self.shard.until(self.cutoff))

    @torch.no_grad()
    def loss(self, network: Forecaster) -> float | None:
        """The training loss per known cell, for the windows at the cutoff."""
        cutter, groups = self._cutter(self.shard.known_at(self.cutoff))
        network.eval()
        sums, size = np.zeros(2), max(1, 1024 // groups.shape[1])
        for start in range(0, len(groups), size):
            windows = cutter.cut(groups[start : start + size], self.cutoff - self.shard.first).to(self.world.device)
            sums += network(network.prepared(windows)).double().sum().item(), windows.future_observed.sum().item()
        total, cells = np.sum(self.world.gather(sums), axis=0)
        return total / cells if cells else None

    def validate(self, model: Forecaster, loss: float | None = None) -> Validation:
        validation = Validation(
            origin=self.shard.calendar.label(self.cutoff),
            periods=self.steps,
            loss=loss,
            kpis=self.kpis(model),
            naive_kpis=self.kpis(Naive(model.shape, model.settings), plain=True),
        )
        lost = (kpis.validation_loss(validation.kpis) or 0) > (kpis.validation_loss(validation.naive_kpis) or 0)
        if lost and (prior := shipped_model(model.shape, model.settings)):
            validation.prior_kpis = self.kpis(prior.to(self.world.device), plain=True)
        return validation

    def kpis(self, model: Forecaster, plain: bool = False) -> dict[str, float | None]:
        """The price-weighted KPIs count each series for as many as it was drawn from. The rest use the even draws."""
        known = replace(self.shard, price=self.shard.price / self.sample.chance).known_at(self.cutoff)
        even = self.sample.even[self.shard.listed <= self.cutoff - self.shard.first]
        config, levels = self.config, kpis.required_levels(self.config.kpi)
        inputs = self._cutter(known.until(self.cutoff), plain) if plain else self._at_cutoff
        batches = [batch.first(self.steps) for batch in forecast_batches(model, *inputs, levels, SAMPLES, config.seed)]

        def scored(parts: Iterable[Batch]) -> dict[str, float]:
            outcomes = (batch.outcome(known, self.cutoff, self.steps) for batch in parts if len(batch.rows))
            sums = kpis.merge(kpis.summarise(outcome, config.kpi, config.kpi_history) for outcome in outcomes)
            sums = kpis.merge(self.world.gather(sums))
            return kpis.finish(sums, levels, config.kpi) if sums else {}

        scores = scored(batches)
        unweighted = scored(batch.take(even[batch.rows]) for batch in batches)
        scores |= {name: value for name, value in unweighted.items() if name not in kpis.PRICE_WEIGHTED}
        return {name: None if np.isnan(value) else value for name, value in scores.items()}
