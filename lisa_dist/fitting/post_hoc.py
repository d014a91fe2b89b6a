"""Fits what only forecast errors can teach: the copula, and how far each roll-up is reconciled.

No forecast here is of a period that its maker had seen. The model's own are of the held-out periods, which are one
season. The pretrained network has seen nothing of the panel, so its forecasts come from origins all over the history.
"""

import numpy as np
import torch

from lisa_dist.copula.fitting import Errors, fit_copula
from lisa_dist.data.demand import demand_of
from lisa_dist.data.groups import singles
from lisa_dist.data.sampling import by_count_and_value, thinned
from lisa_dist.data.shard import Shard
from lisa_dist.effects.fitting import fit_effects
from lisa_dist.features.rolling import RollingOrigins
from lisa_dist.fitting.holdout import MAX_CELLS, MOST_SERIES, Holdout, holdout_periods
from lisa_dist.hierarchy.fitting import SampleTotals, fit_pass_through, fit_weight
from lisa_dist.hierarchy.totals import Reconciliation, rollup_name
from lisa_dist.lake.models import Card
from lisa_dist.models.pretrained.forecasters import Pretrained
from lisa_dist.models.quantiles import from_grid
from lisa_dist.pretraining.weights import shipped_model

PAST_ORIGINS, SHORTEST_STRIDE = 8, 18


def with_dependence(card: Card, shard: Shard, holdout: Holdout, held_out: np.ndarray | None) -> Card:
    """`held_out` has the model's quantiles for `holdout.rolling`. A joint model has none, and needs no copula."""
    rollups, pretrained = holdout.config.scenarios.rollups, shipped_model(card.shape, card.settings)
    pretrained = pretrained and pretrained.to(holdout.world.device)
    past = _past(shard, card, holdout) if pretrained and (rollups or held_out is not None) else None
    if pretrained and past and rollups:
        card = _with_reconciliations(card, shard, holdout, held_out, pretrained, past)
    if held_out is None:
        return card
    if not pretrained and holdout.periods < holdout_periods(holdout.config, shard.length):
        return card  # a warm start has too few new periods to replace its parent's copula
    errors = [Errors.of(held_out, holdout.rolling.outcomes, card.shape)]
    if pretrained and past:
        errors.append(Errors.of(past.quantiles(pretrained), past.outcomes, card.shape, past=True))
    return card.model_copy(update={"dependence": fit_copula(Errors.joined(errors), rollups)})


def _past(shard: Shard, card: Card, holdout: Holdout) -> RollingOrigins:
    """From origins spread over the history, each with the steps that have happened since."""
    horizon, world = card.shape.horizon, holdout.world
    sample = by_count_and_value(shard, singles(shard), shard.origin, min(MAX_CELLS // horizon, MOST_SERIES), world)
    first = max(shard.first + shard.length // 4, shard.origin - PAST_ORIGINS * max(horizon, SHORTEST_STRIDE))
    last = max(first, shard.origin - max(horizon // 3, 1))
    origins = np.unique(np.linspace(first, last, PAST_ORIGINS).astype(int)).tolist()
    return RollingOrigins(sample, card.encoder, card.shape, holdout.config, origins, world)


def _with_reconciliations(
    card: Card,
    shard: Shard,
    holdout: Holdout,
    held_out: np.ndarray | None,
    pretrained: Pretrained,
    past: RollingOrigins,
) -> Card:
    latest, means, found = holdout.rolling, None, {}
    if held_out is not None:  # a flow is too slow to forecast those periods again, and keeps the usual weight
        means = np.nan_to_num(
            latest.outcomes.by_step(from_grid(torch.from_numpy(held_out), [0.5], card.shape).mean.numpy())
        )
    if card.encoder.responses is None:  # or the direct forecast would take a planned promotion away again
        effects = fit_effects(demand_of(thinned(shard, holdout.world)).shard, card.encoder.terms, holdout.world)
        card = card.model_copy(update={"responses_of_totals": effects})
        encoder = card.for_totals.encoder
        latest = RollingOrigins(holdout.sample, encoder, card.shape, holdout.config, [*latest.cutters], holdout.world)
        past = _past(shard, card.for_totals, holdout)
    for columns in holdout.config.scenarios.rollups:
        before = (card.totals or {}).get(name := rollup_name(columns), Reconciliation())
        own = Reconciliation(trust=before.trust, response=fit_pass_through(SampleTotals(past, columns, pretrained)))
        if means is not None:
            own = fit_weight(SampleTotals(latest, columns, pretrained), means, own, holdout.periods)
        found[name] = own
    return card.model_copy(update={"totals": found})
