"""Makes one model on one worker's shard: fit without the latest periods, judge on them, and refit on all data."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from lisa_dist.data.demand import demand_of
from lisa_dist.data.sampling import thinned
from lisa_dist.data.shard import UNIT, Shard
from lisa_dist.effects.fitting import fit_effects
from lisa_dist.ensemble.credibility import measured_credibility
from lisa_dist.ensemble.default import ShrunkEnsemble
from lisa_dist.ensemble.members import Member
from lisa_dist.ensemble.model import Ensemble
from lisa_dist.fitting.blocks import Blocks, Reader
from lisa_dist.fitting.budget import effort_within
from lisa_dist.fitting.design import Design, Job
from lisa_dist.fitting.effort import allot, usual_effort, worth
from lisa_dist.fitting.holdout import Holdout, holdout_periods
from lisa_dist.fitting.phases import FIT, FROM_PRETRAINED, FROM_SCRATCH, WARM_START, Networks, Phase
from lisa_dist.fitting.post_hoc import with_dependence
from lisa_dist.fitting.schedule import learner_of
from lisa_dist.lake.models import Card, StoredModel
from lisa_dist.launches.fitting import learn_launches
from lisa_dist.models.base import Forecaster
from lisa_dist.models.pretrained.forecasters import Pretrained
from lisa_dist.runtime.process_group import ProcessGroup
from lisa_dist.training.loop import Fit, Session

TRIAL_REPORTS = 4

Report = Callable[[int, dict[str, float | None]], None]


def train_model(
    job: Job, shard: Shard, session: Session, report: Report | None = None, read: Reader | None = None
) -> StoredModel:
    """With `report`, this is a trial: validation KPIs are reported on the way, and there is no refit.

    With `read`, networks train on other series than their worker's shard: side by side, and block by block.
    """
    trainer = _Trainer(job, shard.until(job.origin), session, read)
    card, model = trainer.design.made(trainer.effort)
    usual = holdout_periods(job.config, trainer.shard.length)
    periods = job.origin - job.parent.card.origin if job.parent else usual  # that the model has not seen
    judged = (usual or periods) * bool(job.stored or job.parent)
    inherited = own.kpis(model) if job.parent and (own := trainer.holdout(card, judged)) else {}

    first, last = FROM_PRETRAINED if isinstance(model.parts[0], Pretrained) and not report else FROM_SCRATCH
    held_out = None
    if not trainer.can_hold_out(periods):
        last = FIT
    elif not job.parent:
        card = trainer.fit(card, model, job.origin - periods, first, report)
    if holdout := trainer.holdout(card, periods):
        loss = None if card.members or job.parent else holdout.loss(model)
        card = card.model_copy(update={"validation": holdout.validate(model, loss)})
        if report:
            return StoredModel.of(card, model)
        held_out = None if model.joint else holdout.rolling.quantiles(model)

    card = trainer.fit(card, model, job.origin, WARM_START if job.parent else last)
    if holdout and usual:
        card = with_dependence(card, trainer.shard, holdout, held_out)
    if final := trainer.holdout(card, judged):
        card = card.model_copy(update={"finished": final.validate(model).model_copy(update={"parent_kpis": inherited})})
    return StoredModel.of(card, model)


class _Trainer:
    def __init__(self, job: Job, shard: Shard, session: Session, read: Reader | None) -> None:
        self.job, self.shard, self.session, self.read, self.config = job, shard, session, read, job.config
        known = ~np.isnan(shard.target) & (np.arange(shard.length) >= shard.start[:, None])
        self.cells, self.series = np.sum(session.world.gather([known.sum(), len(shard)]), axis=0).tolist()
        self.design = Design(job, shard, self.cells, session.world)
        train = job.config.train
        self.effort = usual_effort(train, self.cells, session.world)
        if train.minutes:
            most = self.effort if train.effort or train.steps else worth(self.cells)
            self.effort = effort_within(train.minutes, self.effort, most, self._seconds, f"{job.label}/effort", session)

    def can_hold_out(self, periods: int) -> bool:
        """Not if those latest periods, or the ones before them, hold nothing known."""
        if not 0 < periods < self.shard.length:
            return False
        known = ~np.isnan(self.shard.target)
        before = known[self.shard.listed < self.shard.length - periods, :-periods].any()
        return bool(np.any(self.session.world.gather([before, known[:, -periods:].any()]), axis=0).all())

    def holdout(self, card: Card, periods: int) -> Holdout | None:
        return (
            Holdout(self.shard, card, self.config, periods, self.session.world) if self.can_hold_out(periods) else None
        )

    def fit(self, card: Card, model: Forecaster, origin: int, phase: Phase, report: Report | None = None) -> Card:
        """The effects, and then each trained part of the model in place, on the history up to `origin`."""
        shard, session = self.shard.until(origin), self.session
        card = self._with_effects(card, shard)
        if report and not card.members and (holdout := self.holdout(card, self.job.origin - origin)):
            session = replace(session, progress=_reporting(model, holdout, report))
        networks = self._networks(card, model, shard, self.effort)
        curves = networks.train(phase, session)
        if isinstance(model, ShrunkEnsemble):
            sampler = networks.sampler(networks.allotments[0], phase, 0, session.world)
            model.credibility.fill_(measured_credibility(model.networks[1], sampler, self.config.seed, session.world))
        if isinstance(model, Ensemble):
            card = card.model_copy(update={"member_weights": model.weights_of([own.name for own in card.members])})
        return card.model_copy(update={"curves": card.curves | curves})

    def _with_effects(self, card: Card, shard: Shard) -> Card:
        """Anew before each fit, and from the same periods, so that the held-out ones test them too."""
        encoder, world, adjusts = card.encoder, self.session.world, card.settings.kind == "auto"
        if encoder.shares or not encoder.from_launch or not (adjusts or shard.lifecycle is not None):
            return card
        demand = demand_of(thinned(shard, world))
        effects = fit_effects(demand.shard, encoder.terms, world) if adjusts else None
        launches = learn_launches(demand, effects, next(iter(card.keys), UNIT), card.shape.unit, world)
        return card.model_copy(
            update={"encoder": encoder.model_copy(update={"responses": effects, "launches": launches})}
        )

    def _seconds(self, effort: float) -> float:
        card, model = self.design.made(effort)
        networks = self._networks(card, model, self.shard, effort)
        both = FROM_PRETRAINED if isinstance(model.parts[0], Pretrained) else [FIT]
        return networks.seconds([WARM_START] if self.job.parent else both, self.session.world)

    def _networks(self, card: Card, model: Forecaster, shard: Shard, effort: float) -> Networks:
        members: Sequence[Member | None] = card.members or [None]
        trained = [pair for pair in zip(members, model.parts, strict=True) if learner_of(pair[1])]
        allotments = allot(trained, self.config.train, self.cells, effort, self.session.world, self.read is not None)
        return Networks(allotments, Blocks(card, shard, self.read, self.series), self.config, self.job.label)


def _reporting(
    network: Forecaster, holdout: Holdout, report: Report
) -> Callable[[ProcessGroup, Fit, int, float], None]:
    """A progress hook that reports validation KPIs after each quarter of a fit but the last."""
    reported = 0

    def progress(world: ProcessGroup, fit: Fit, step: int, loss: float) -> None:
        nonlocal reported
        if reported < (quarter := TRIAL_REPORTS * step // fit.steps) < TRIAL_REPORTS:
            reported = quarter
            report(quarter, holdout.kpis(network))

    return progress
