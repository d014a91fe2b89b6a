"""Baselines as stored models, so that they are scored like any other."""

from lisa_dist.config.data import Covariates
from lisa_dist.features.encoder import Encoder
from lisa_dist.lake.manifest import Manifest
from lisa_dist.lake.models import Card, StoredModel
from lisa_dist.models.base import Shape
from lisa_dist.models.baselines import RECENT
from lisa_dist.models.registry import create
from lisa_dist.training.job import Job

ETS_HISTORY = 1000


def baseline(job: Job, manifest: Manifest) -> StoredModel:
    config, season = job.config, manifest.calendar.season
    context = max(config.forecast.context, season, RECENT)
    if config.model.kind == "ets":
        context = min(job.origin - manifest.first + 1, ETS_HISTORY)
    shares = config.data.deliveries is not None
    encoder = Encoder(
        covariates=Covariates(),
        time=False,
        totals=[],
        counts=False,
        shares=shares,
        vocabularies={},
        scalers={},
        price_scalers={},
    )
    card = Card(
        model_id=job.model_id,
        settings=config.model,
        keys=config.data.keys,
        calendar=manifest.calendar,
        origin=job.origin,
        shape=Shape(context, config.forecast.horizon, season, shares=shares),
        encoder=encoder,
        lineage=job.lineage,
    )
    return StoredModel.of(card, create(card.shape, card.settings))
