"""Baselines and the prior as stored models, so that they are scored like any other."""

from lisa_dist.config.data import Covariates
from lisa_dist.features.encoder import Encoder
from lisa_dist.fitting.design import Job
from lisa_dist.lake.manifest import Manifest
from lisa_dist.lake.models import Card, StoredModel
from lisa_dist.models.base import Shape
from lisa_dist.models.baselines import RECENT
from lisa_dist.models.pretrained.frequencies import FREQUENCIES
from lisa_dist.models.registry import create
from lisa_dist.pretraining.weights import load_shipped

ETS_HISTORY = 1000


def baseline(job: Job, manifest: Manifest) -> StoredModel:
    config, season, freq = job.config, manifest.calendar.season, manifest.calendar.freq
    context, prior = max(config.context, season, RECENT), config.model.kind == "prior"
    if config.model.kind == "ets":
        context = min(job.origin - manifest.first + 1, ETS_HISTORY)
    shares = config.data.deliveries is not None
    counts = prior and manifest.findings.whole_numbers and not shares
    encoder = Encoder(
        covariates=Covariates(),
        time=False,
        totals=[],
        counts=counts,
        shares=shares,
        vocabularies={},
        scalers={},
        price_scalers={},
        memory=FREQUENCIES[freq].memory if prior else 0,
        from_launch=prior and not shares,
        hides_surges=prior and not shares,
        grain=float(counts),
        grain_by_series=prior and not shares,
        long_totals="adjusted" if prior and "ids" in config.model.covariates else "none",
    )
    card = Card(
        model_id=job.model_id,
        settings=config.model,
        keys=config.data.keys,
        calendar=manifest.calendar,
        origin=job.origin,
        shape=Shape(
            context,
            config.forecast.horizon,
            season,
            counts=encoder.counts,
            shares=shares,
            freq=freq,
            memory=encoder.memory,
            grain=encoder.grain,
        ),
        encoder=encoder,
        lineage=job.lineage,
    )
    model = create(card.shape, card.settings)
    load_shipped(model)
    return StoredModel.of(card, model)
