"""Learns what only a model's errors can teach: its members' weights, its calibration, and how errors move together.

It has three witnesses. The model has not seen the held-out periods, but they are one season. The prior has seen nothing
of the panel, so all of history tests it, but it errs where the model would not. The finished model has seen that
history, so it errs less there than it will.
"""

import numpy as np
import torch

from lisa_dist.copula.fitting import Errors, fit_copula
from lisa_dist.data.demand import demand_of
from lisa_dist.data.groups import singles
from lisa_dist.data.sampling import by_count_and_value, thinned
from lisa_dist.data.shard import Shard
from lisa_dist.effects.fitting import fit_effects
from lisa_dist.ensemble.model import BANDS, Ensemble
from lisa_dist.features.rolling import RollingOrigins
from lisa_dist.fitting.calibration import (
    Surprises,
    band_edges,
    centred,
    spread_corrections,
    unbiased,
    usual_luck,
    widened,
)
from lisa_dist.fitting.combination import LET_OUT, learn_combination
from lisa_dist.fitting.holdout import MAX_CELLS, MOST_SERIES, Holdout
from lisa_dist.hierarchy.fitting import SampleTotals, learn_response, learn_trust
from lisa_dist.hierarchy.totals import Reconciliation, rollup_name
from lisa_dist.lake.models import Card
from lisa_dist.models.base import Forecaster
from lisa_dist.models.pretrained.forecasters import Pretrained
from lisa_dist.models.quantiles import from_grid
from lisa_dist.pretraining.weights import shipped_model

PAST_ORIGINS, SHORTEST_STRIDE = 8, 18


class Review:
    """Made before the model learns from the held-out periods, and finished after.

    `say` is what those periods count for against what the model has learned before. It is below one in a warm start.
    """

    def __init__(self, model: Forecaster, holdout: Holdout, say: float = 1) -> None:
        self.model, self.holdout, self.say = model, holdout, say
        self.card, self.config = holdout.card, holdout.config
        leaned = self.card.validation and self.card.validation.leaned_on
        if isinstance(model, Ensemble) and not leaned:
            self.held_out = self._combine(model)
        elif not model.joint:
            self.held_out = holdout.replay.quantiles(model)

    def _combine(self, model: Ensemble) -> np.ndarray:
        replay, short = self.holdout.replay, model.short_leash
        grids = np.stack([replay.quantiles(member) for member in model.parts])
        leashes = [short, LET_OUT * short] if self.say == 1 else [float(model.leash)]
        before = model.weights.cpu().double().numpy()
        leash, weights, mix = learn_combination(grids, replay.evidence, before, leashes, self.say)
        model.leash.fill_(leash)
        model.weights.copy_(torch.from_numpy(weights))
        return mix

    def finish(self, shard: Shard) -> None:
        model, card, rollups = self.model, self.card, self.config.scenarios.rollups
        if model.joint and not rollups:
            return
        prior, past = shipped_model(card.shape, card.settings), self._past(shard, card)
        prior = prior.to(self.holdout.team.device) if prior else None
        if prior and rollups:
            self._learn_totals(shard, past, prior)
        if model.joint:
            return
        priors = past.quantiles(prior) if prior else None
        # Drawing paths from so many origins would take longer than training did.
        own = None if prior and model.draws_paths else past.quantiles(model)
        errors = [Errors.of(self.held_out, self.holdout.replay.evidence, card.shape)]
        errors += [Errors.of(grid, past.evidence, card.shape, past=True) for grid in (priors, own) if grid is not None]
        card.dependence = fit_copula(Errors.joined(errors), rollups, card.shape)
        if isinstance(model, Ensemble) and own is not None:
            self._calibrate(model, past, own, priors)

    def _past(self, shard: Shard, card: Card) -> RollingOrigins:
        """From origins spread over the history, each with the steps that have happened since."""
        horizon, team = self.card.shape.horizon, self.holdout.team
        sample = by_count_and_value(shard, singles(shard), shard.origin, min(MAX_CELLS // horizon, MOST_SERIES), team)
        first = max(shard.first + shard.length // 4, shard.origin - PAST_ORIGINS * max(horizon, SHORTEST_STRIDE))
        last = max(first, shard.origin - max(horizon // 3, 1))
        origins = np.unique(np.linspace(first, last, PAST_ORIGINS).astype(int)).tolist()
        return RollingOrigins(sample, card.encoder, card.shape, self.config, origins, shard.first, team)

    def _calibrate(self, model: Ensemble, past: RollingOrigins, own: np.ndarray, priors: np.ndarray | None) -> None:
        shape, edges = model.shape, band_edges(past.evidence)
        held_out = Surprises.of(self.held_out, self.holdout.replay.evidence, shape)
        earlier = Surprises.of(own if priors is None else priors, past.evidence, shape)
        luck = usual_luck(held_out, earlier)
        scores = widened(
            spread_corrections(held_out, luck, edges),
            None if priors is None else spread_corrections(earlier, luck, edges),
            self.card.dependence.shared_variance(shape.horizon),
        )
        before = centred(model.scores.cpu().numpy())
        scores = self.say * scores + (1 - self.say) * (before if len(before) == BANDS else before.mean(0))
        scores = unbiased(scores, own, past.evidence, edges, shape)
        model.band_edges, model.scores = (torch.from_numpy(part).to(model.weights) for part in (edges, scores))

    def _learn_totals(self, shard: Shard, past: RollingOrigins, prior: Pretrained) -> None:
        card, holdout, means = self.card, self.holdout, None
        if not self.model.joint:  # a flow is too slow to forecast those periods again, and keeps the usual trust
            means = from_grid(torch.from_numpy(self.held_out), [0.5], card.shape).mean.numpy()
            means = np.nan_to_num(holdout.replay.evidence.by_step(means))
        held_out = holdout.replay
        if card.encoder.responses is None:  # or the direct forecast would take a planned promotion away again
            demand = demand_of(thinned(shard, holdout.team))
            card.responses_of_totals = fit_effects(demand.shard, card.encoder.terms, holdout.team)
            past = self._past(shard, card.for_totals)
            held_out = RollingOrigins(
                holdout.sample,
                card.for_totals.encoder,
                card.for_totals.shape,
                self.config,
                [*held_out.cutters],
                holdout.cutoff,
                holdout.team,
            )
        earlier, card.totals = card.totals or {}, {}
        for columns in self.config.scenarios.rollups:
            name = rollup_name(columns)
            leaning = Reconciliation(
                trust=earlier.get(name, Reconciliation()).trust,
                response=learn_response(SampleTotals(past, columns, prior)),
            )
            if means is not None:
                leaning = learn_trust(SampleTotals(held_out, columns, prior), means, leaning, holdout.periods)
            card.totals[name] = leaning
