"""Makes one model on one worker's shard: fit without the latest periods, judge on them, then catch up."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import torch

from lisa_dist.config import Config
from lisa_dist.errors import LisaError
from lisa_dist.features.cutter import Cutter
from lisa_dist.features.demand import demand_of
from lisa_dist.features.encoder import Encoder, Survey, selected_covariates
from lisa_dist.features.shard import Shard
from lisa_dist.kpis import FEWEST_CELLS
from lisa_dist.lake.models import MODEL_FORMAT, Card, StoredModel
from lisa_dist.models.base import Forecaster
from lisa_dist.models.ensemble import Ensemble, Member
from lisa_dist.models.prior.rhythm import RHYTHMS
from lisa_dist.models.registry import create, is_trained
from lisa_dist.prior.weights import load_shipped, shipped_prior
from lisa_dist.training.holdout import Holdout, holdout_periods
from lisa_dist.training.launches import learn_launches
from lisa_dist.training.loop import Fit, Session, optimise
from lisa_dist.training.members import choose_members, schedule
from lisa_dist.training.rescue import lean_on_a_member, start_afresh
from lisa_dist.training.responses import learn_responses
from lisa_dist.training.review import Review
from lisa_dist.training.sampler import WindowSampler

CATCH_UP_STEPS, CATCH_UP_RATE = 0.25, 0.4  # shares of the steps and of the learning rate
QUICK_RATE = 0.03  # for a few weights that must go far in a short fit, such as the effects of covariates
TRIAL_REPORTS = 4

Report = Callable[[int, dict[str, float | None]], None]


@dataclass(frozen=True)
class Job:
    model_id: str
    config: Config
    origin: int
    label: str = ""  # tells the jobs of one run apart, in checkpoints and progress lines
    parent: StoredModel | None = None  # for a warm start
    lineage: dict[str, Any] = field(default_factory=dict)


def train_model(job: Job, shard: Shard, session: Session, report: Report | None = None) -> StoredModel:
    """With `report`, this is a trial: validation KPIs are reported on the way, and it does not catch up."""
    trainer = _Trainer(job, shard.until(job.origin), session)
    card, model = trainer.card, trainer.model
    usual = holdout_periods(job.config, trainer.shard.length)
    periods = job.origin - job.parent.card.origin if job.parent else usual
    holdout = trainer.holdout(periods) if 0 < periods < trainer.shard.length else None
    if holdout is None:
        trainer.fit(job.origin, *(("warm start", CATCH_UP_STEPS, CATCH_UP_RATE) if job.parent else ("fit", 1, 1)))
    else:
        if not job.parent:
            trainer.fit(holdout.cutoff, "fit", 1 - CATCH_UP_STEPS, 1, holdout, report)
        trainer.validate(holdout, trial=report is not None)
        if not report:
            review = Review(model, holdout, min(1, periods / usual)) if usual else None
            trainer.fit(job.origin, "warm start" if job.parent else "catch up", CATCH_UP_STEPS, CATCH_UP_RATE)
            if review:
                review.finish(trainer.shard)
    if isinstance(model, Ensemble):
        card.member_weights = dict(zip((member.name for member in card.members), model.weights.tolist(), strict=True))
    return StoredModel.of(card, model)


class _Trainer:
    def __init__(self, job: Job, shard: Shard, session: Session) -> None:
        self.job, self.shard, self.session, self.config = job, shard, session, job.config
        known = ~np.isnan(shard.target) & (np.arange(shard.length) >= shard.start[:, None])
        self.cells = sum(session.team.gather(int(known.sum())))
        torch.manual_seed(job.config.seed)
        if job.parent:
            changes = {"model_id": job.model_id, "origin": job.origin, "lineage": job.lineage, "curves": {}}
            parent = job.parent.card
            changes |= {"format_version": MODEL_FORMAT, "shape": replace(parent.shape, held_tail=True)}
            if parent.totals is None and shipped_prior(parent.shape, parent.settings):
                changes["totals"] = {}
            self.card = parent.model_copy(update=changes)
            self.model = replace(job.parent, card=self.card).build()
        else:
            self.card, self.model = self._fresh()
        self.model.to(session.team.device)

    def _fresh(self) -> tuple[Card, Forecaster]:
        config, shard = self.config, self.shard
        surveys = self.session.team.gather(Survey.of(shard, selected_covariates(config)))
        encoder = Encoder.fit(surveys, config, list(shard.totals), RHYTHMS[shard.calendar.freq].memory)
        if config.model.likelihood == "beta" and not encoder.shares:
            raise LisaError("The beta likelihood is for shares, but the target exceeds 1. Use model.likelihood: auto.")
        shape = Cutter(shard.take(np.arange(0)), encoder, config.context, config.forecast.horizon).shape
        series = sum(self.session.team.gather(int((~shard.cold).sum())))
        members = choose_members(shape, config.model, series, self.cells) if config.model.kind == "auto" else []
        model = create(shape, config.model, members)
        load_shipped(model)
        if isinstance(model, Ensemble):
            start_afresh(model, members)
            for member, network in zip(members, model.parts, strict=True):
                member.settings = network.settings
        card = Card(
            model_id=self.job.model_id,
            settings=model.settings,
            keys=config.data.keys,
            calendar=shard.calendar,
            origin=self.job.origin,
            shape=shape,
            encoder=encoder,
            members=members,
            totals=None if shape.shares else {},
            groups_by_movement=True,
            lineage=self.job.lineage,
        )
        return card, model

    def holdout(self, periods: int) -> Holdout | None:
        """None if the periods before it, or it, would hold nothing known."""
        known, team = ~np.isnan(self.shard.target), self.session.team
        before = known[self.shard.listed < self.shard.length - periods, :-periods].any()
        if not np.any(team.gather([before, known[:, -periods:].any()]), axis=0).all():
            return None
        return Holdout(self.shard, self.card, self.config, periods, team)

    def fit(
        self,
        origin: int,
        phase: str,
        steps: float,
        rate: float,
        holdout: Holdout | None = None,
        report: Report | None = None,
    ) -> None:
        """Trains every network of the model on the history up to `origin`, for shares of its steps and rate."""
        config, train, shard = self.config, self.config.train, self.shard.until(origin)
        self._learn_drivers(shard)
        cutter = self.card.cutter(shard)
        groups = self.card.groups(shard)
        members: Sequence[Member | None] = self.card.members or [None]
        for member, network in zip(members, self.model.parts, strict=True):
            if not is_trained(kind := network.settings.kind):
                continue
            name, plan = member.name if member else kind, schedule(kind, member, train, self.cells)
            fit = Fit(
                name=f"{self.job.label}/{name}, {phase}",
                steps=math.ceil(steps * plan.steps),
                learning_rate=rate * plan.learning_rate,
                quick_rate=rate * QUICK_RATE,
                batch_size=train.batch_size,
                seed=config.seed,
                mixed_precision=train.mixed_precision,
            )
            session = self.session
            if holdout and report and network is self.model:
                session = replace(session, progress=_reporting(network, holdout, report))
            sampler = WindowSampler(cutter, groups, plan.scale_power, train.recency, plan.emphasis)
            self.card.curves[f"{name}, {phase}"] = optimise(network, sampler, fit, session)

    def _learn_drivers(self, shard: Shard) -> None:
        """Anew before each fit, and from the same periods, so that the held-out ones test them too."""
        card, team, demand = self.card, self.session.team, demand_of(shard)
        encoder = card.encoder = card.encoder.model_copy()
        # Networks that were trained on demand as it stands must go on seeing it so.
        adjusts = (
            self.job.parent.card.encoder.responses is not None if self.job.parent else card.settings.kind == "auto"
        )
        if encoder.shares or not encoder.from_launch:
            return
        if adjusts:
            encoder.responses = learn_responses(demand.shard, encoder, team)
        if adjusts or shard.lifecycle is not None:
            encoder.launches = learn_launches(demand, encoder.responses, card.keys[0], card.shape.unit, team)

    def validate(self, holdout: Holdout, trial: bool) -> None:
        """While an ensemble's weights still owe nothing to these periods. A trial that fails must be seen to fail."""
        model, card = self.model, self.card
        if not isinstance(model, Ensemble):
            card.validation = holdout.validate(model, None if self.job.parent else holdout.loss(model))
            return
        if card.validation and card.validation.leaned_on:  # the parent's
            if (holdout.kpis(model).get("cells") or 0) < FEWEST_CELLS:  # too few to find the others wanting again
                return
            start_afresh(model, card.members)
        validation = holdout.validate(model)
        card.validation = validation if trial else lean_on_a_member(model, holdout, validation)


def _reporting(network: Forecaster, holdout: Holdout, report: Report) -> Callable[[Fit, int, float], None]:
    """A progress hook that reports validation KPIs after each quarter of a fit but the last."""
    reported = 0

    def progress(fit: Fit, step: int, loss: float) -> None:
        nonlocal reported
        if reported < (quarter := TRIAL_REPORTS * step // fit.steps) < TRIAL_REPORTS:
            reported = quarter
            report(quarter, holdout.kpis(network))

    return progress
