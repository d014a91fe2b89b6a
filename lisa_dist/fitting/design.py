"""A model before it is trained: a new one made to fit the panel, or its parent."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import torch

from lisa_dist.config import Config
from lisa_dist.data.shard import Shard
from lisa_dist.ensemble.members import assembled, choose_members
from lisa_dist.errors import LisaError
from lisa_dist.features.cutter import Cutter
from lisa_dist.features.encoder import Encoder, Survey, selected_covariates
from lisa_dist.fitting.effort import widened
from lisa_dist.lake.models import Card, StoredModel
from lisa_dist.models.base import Forecaster
from lisa_dist.models.pretrained.frequencies import FREQUENCIES
from lisa_dist.pretraining.weights import load_shipped, shipped_model
from lisa_dist.runtime.process_group import ProcessGroup


@dataclass(frozen=True)
class Job:
    model_id: str
    config: Config
    origin: int
    label: str = ""  # tells the jobs of one run apart, in checkpoints and progress lines
    parent: StoredModel | None = None  # for a warm start
    stored: bool = False  # whether the gate will judge the model
    lineage: dict[str, Any] = field(default_factory=dict)


@dataclass
class Design:
    job: Job
    shard: Shard
    cells: int  # known values, over all workers
    world: ProcessGroup

    def made(self, effort: float) -> tuple[Card, Forecaster]:
        """The same on every worker, and on its device."""
        torch.manual_seed(self.job.config.seed)
        card, model = self._continued(self.job.parent) if self.job.parent else self._fresh(effort)
        lineage = self.job.lineage | {"effort": effort, "workers": self.world.size}
        return card.model_copy(update={"lineage": lineage}), model.to(self.world.device)

    def _continued(self, parent: StoredModel) -> tuple[Card, Forecaster]:
        job, before = self.job, parent.card
        changes = {"model_id": job.model_id, "origin": job.origin, "curves": {}, "finished": None}
        changes |= {"shape": replace(before.shape, held_tail=True)}
        if before.totals is None and shipped_model(before.shape, before.settings):
            changes["totals"] = {}
        card = before.model_copy(update=changes)
        return card, replace(parent, card=card).build()

    @cached_property
    def _encoder(self) -> Encoder:
        config, shard = self.job.config, self.shard
        surveys = self.world.gather(Survey.of(shard, selected_covariates(config)))
        encoder = Encoder.fit(surveys, config, list(shard.totals), FREQUENCIES[shard.calendar.freq].memory)
        if config.model.likelihood == "beta" and not encoder.shares:
            raise LisaError("The beta likelihood is for shares, but the target exceeds 1. Use model.likelihood: auto.")
        return encoder

    def _fresh(self, effort: float) -> tuple[Card, Forecaster]:
        config, shard, encoder = self.job.config, self.shard, self._encoder
        shape = Cutter(shard.take(np.arange(0)), encoder, config.context, config.forecast.horizon).shape
        series = sum(self.world.gather(int((~shard.cold).sum())))
        members = choose_members(shape, config.model, series) if config.model.kind == "auto" else []
        members = [
            member.model_copy(update={"settings": widened(member.settings, effort, self.cells)}) for member in members
        ]
        model = assembled(shape, widened(config.model, effort, self.cells), members)
        load_shipped(model)
        members = [
            own.model_copy(update={"settings": part.settings}) for own, part in zip(members, model.parts, strict=False)
        ]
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
        )
        return card, model
