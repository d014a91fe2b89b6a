"""A model's forecasts of a shard, with paths whatever kind of model it is."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from lisa_dist.config import Config
from lisa_dist.copula.paths import dependent_paths, with_strata
from lisa_dist.data.shard import Shard
from lisa_dist.features.cutter import Cutter
from lisa_dist.features.forecasting import Batch, forecast_batches
from lisa_dist.lake.models import Card
from lisa_dist.models.base import Forecaster


def drawn_batches(
    model: Forecaster,
    card: Card,
    cutter: Cutter,
    shard: Shard,
    config: Config,
    levels: Sequence[float],
    need_paths: bool = True,
    reach: np.ndarray | None = None,
) -> Iterator[Batch]:
    """With `reach`, each series' paths are wanted for only so many steps, and not for sums over series."""
    samples, groups, lasting = config.forecast.samples, card.groups(shard), cutter.lasting
    levels = with_strata(levels, samples) if need_paths and not model.draws_paths else levels
    for batch in forecast_batches(model, cutter, groups, levels, samples, config.seed, need_paths, reach=reach):
        paths, steps = batch.paths if need_paths else None, None if reach is None else reach[batch.rows].max()
        # Drawn paths are only put in another order, which no series' own total can tell.
        if need_paths and not model.joint and (paths is None or reach is None):
            paths = dependent_paths(batch, shard, card.dependence, samples, config.seed, lasting, steps)
        yield replace(batch, paths=paths)
