"""Makes one model on one worker's shard: fit without the latest periods, judge on them, catch up, and judge again."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from lisa_dist.data.demand import demand_of
from lisa_dist.data.sampling import thinned
from lisa_dist.data.shard import UNIT, Shard
from lisa_dist.effects.fitting import fit_effects
from lisa_dist.ensemble.model import Ensemble, Member
from lisa_dist.fitting.blocks import Blocks, Reader
from lisa_dist.fitting.budget import effort_within
from lisa_dist.fitting.design import Design, Job
from lisa_dist.fitting.effort import allot, usual_effort, worth
from lisa_dist.fitting.holdout import Holdout, holdout_periods
from lisa_dist.fitting.phases import BEFORE_CATCHING_UP, CATCH_UP, FIT, WARM_START, Networks, Phase
from lisa_dist.fitting.post_hoc import Review
from lisa_dist.fitting.rescue import lean_on_a_member, start_afresh
from lisa_dist.kpis import FEWEST_CELLS
from lisa_dist.lake.models import Card, StoredModel
from lisa_dist.launches.fitting import learn_launches
from lisa_dist.models.base import Forecaster
from lisa_dist.models.registry import is_trained
from lisa_dist.runtime.process_group import ProcessGroup
from lisa_dist.training.loop import Fit, Session

TRIAL_REPORTS = 4

Report = Callable[[int, dict[str, float | None]], None]


def train_model(
    job: Job, shard: Shard, session: Session, report: Report | None = None, read: Reader | None = None
) -> StoredModel:
    """With `report`, this is a trial: validation KPIs are reported on the way, and it does not catch up.

    With `read`, networks train on other series than their worker's shard: side by side, and block by block.
    """
    trainer = _Trainer(job, shard.until(job.origin), session, read)
    card, model = trainer.card, trainer.model
    usual = holdout_periods(job.config, trainer.shard.length)
    periods = job.origin - job.parent.card.origin if job.parent else usual
    holdout, judged = trainer.holdout(periods), (usual or periods) * bool(job.stored or job.parent)
    before = own.kpis(model) if job.parent and (own := trainer.holdout(judged)) else {}
    if holdout is None:
        trainer.fit(job.origin, WARM_START if job.parent else FIT)
    else:
        if not job.parent:
            trainer.fit(holdout.cutoff, BEFORE_CATCHING_UP, holdout, report)
        trainer.validate(holdout, trial=report is not None)
        if not report:
            review = Review(model, holdout, min(1, periods / usual)) if usual else None
            trainer.fit(job.origin, WARM_START if job.parent else CATCH_UP)
            if review:
                review.finish(trainer.shard)
    if last := trainer.holdout(judged):  # a new one, since the encoder has changed
        card.finished = last.validate(model).model_copy(update={"parent_kpis": before})
    if isinstance(model, Ensemble):
        card.member_weights = dict(zip((member.name for member in card.members), model.weights.tolist(), strict=True))
    return StoredModel.of(card, model)


class _Trainer:
    def __init__(self, job: Job, shard: Shard, session: Session, read: Reader | None) -> None:
        self.job, self.shard, self.session, self.read, self.config = job, shard, session, read, job.config
        known = ~np.isnan(shard.target) & (np.arange(shard.length) >= shard.start[:, None])
        self.cells, self.series = np.sum(session.team.gather([known.sum(), len(shard)]), axis=0).tolist()
        self.design = Design(job, shard, self.cells, session.team)
        train = job.config.train
        self.effort = usual_effort(job.config.model.kind, train, self.cells, session.team)
        if train.minutes:
            most = self.effort if train.effort or train.steps else worth(self.cells)
            self.effort = effort_within(train.minutes, self.effort, most, self._seconds, f"{job.label}/effort", session)
        self.card, self.model = self.design.made(self.effort)

    def _seconds(self, effort: float) -> float:
        networks = self._networks(*self.design.made(effort), self.shard, effort)
        return networks.seconds(WARM_START if self.job.parent else FIT, self.session.team)

    def _networks(self, card: Card, model: Forecaster, shard: Shard, effort: float) -> Networks:
        members: Sequence[Member | None] = card.members or [None]
        trained = [pair for pair in zip(members, model.parts, strict=True) if is_trained(pair[1].settings.kind)]
        allotments = allot(trained, self.config.train, self.cells, effort, self.session.team, self.read is not None)
        return Networks(allotments, Blocks(card, shard, self.read, self.series), self.config, self.job.label)

    def holdout(self, periods: int) -> Holdout | None:
        """None if the periods before it, or it, would hold nothing known."""
        if not 0 < periods < self.shard.length:
            return None
        known, team = ~np.isnan(self.shard.target), self.session.team
        before = known[self.shard.listed < self.shard.length - periods, :-periods].any()
        if not np.any(team.gather([before, known[:, -periods:].any()]), axis=0).all():
            return None
        return Holdout(self.shard, self.card, self.config, periods, team)

    def fit(self, origin: int, phase: Phase, holdout: Holdout | None = None, report: Report | None = None) -> None:
        """Trains every network of the model on the history up to `origin`."""
        shard, session = self.shard.until(origin), self.session
        self._learn_drivers(shard)
        if holdout and report and not self.card.members:
            session = replace(session, progress=_reporting(self.model, holdout, report))
        self.card.curves |= self._networks(self.card, self.model, shard, self.effort).train(phase, session)

    def _learn_drivers(self, shard: Shard) -> None:
        """Anew before each fit, and from the same periods, so that the held-out ones test them too."""
        card, team = self.card, self.session.team
        encoder = card.encoder = card.encoder.model_copy()
        # Networks that were trained on demand as it stands must go on seeing it so.
        adjusts = (
            self.job.parent.card.encoder.responses is not None if self.job.parent else card.settings.kind == "auto"
        )
        if encoder.shares or not encoder.from_launch or not (adjusts or shard.lifecycle is not None):
            return
        demand = demand_of(thinned(shard, team))
        if adjusts:
            encoder.responses = fit_effects(demand.shard, encoder.terms, team)
        encoder.launches = learn_launches(demand, encoder.responses, next(iter(card.keys), UNIT), card.shape.unit, team)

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


def _reporting(
    network: Forecaster, holdout: Holdout, report: Report
) -> Callable[[ProcessGroup, Fit, int, float], None]:
    """A progress hook that reports validation KPIs after each quarter of a fit but the last."""
    reported = 0

    def progress(team: ProcessGroup, fit: Fit, step: int, loss: float) -> None:
        nonlocal reported
        if reported < (quarter := TRIAL_REPORTS * step // fit.steps) < TRIAL_REPORTS:
            reported = quarter
            report(quarter, holdout.kpis(network))

    return progress
