"""A model's forecasts of a shard, with paths whatever kind of model it is."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from lisa_dist.config import Config
from lisa_dist.copula.paths import dependent_paths, with_strata
from lisa_dist.data.groups import group_keys
from lisa_dist.data.shard import Shard
from lisa_dist.features.cutter import Cutter
from lisa_dist.features.forecasting import Batch, forecast_batches
from lisa_dist.features.steadiness import LastVintage, Steadier
from lisa_dist.lake.models import Card
from lisa_dist.lake.panel import Panel, Part
from lisa_dist.models.base import Forecaster
from lisa_dist.models.registry import is_joint


def drawn_batches(
    model: Forecaster,
    card: Card,
    cutter: Cutter,
    shard: Shard,
    config: Config,
    levels: Sequence[float],
    need_paths: bool = True,
    reach: np.ndarray | None = None,
    order: np.ndarray | None = None,
    last: LastVintage | None = None,
) -> Iterator[Batch]:
    """With `reach`, each series' paths are wanted for only so many steps, and not for sums over series.

    Series that are forecast singly come in the `order` of rows. With `last`, the batches are blended with that
    vintage, and hold what the next one needs.
    """
    samples, groups, lasting = config.forecast.samples, card.groups(shard), cutter.lasting
    groups = groups if order is None or model.joint else groups[order]
    levels = with_strata(levels, samples) if need_paths and not model.draws_paths else levels
    steadier = Steadier(cutter, last, config.steadiness) if last and config.steadiness else None
    batches = forecast_batches(
        model, cutter, groups, levels, samples, config.seed, need_paths, reach=reach, steadier=steadier
    )
    for batch in batches:
        paths, steps = batch.paths if need_paths else None, None if reach is None else reach[batch.rows].max()
        # Drawn paths are only put in another order, which no series' own total can tell.
        if need_paths and not model.joint and (paths is None or reach is None):
            paths = dependent_paths(batch, shard, card.dependence, samples, config.seed, lasting, steps)
        yield replace(batch, paths=paths)


def cutter_for(card: Card, shard: Shard) -> Cutter:
    """The model may reach further than the planned covariates do."""
    prices = card.encoder.covariates.prices
    return card.cutter(shard.planned_for(card.shape.horizon, prices.column if prices else None))


def with_their_groups(panel: Panel, part: Part, card: Card) -> Shard:
    """The part's series, and all that a joint model forecasts with them."""
    shard, group_by = panel.read(part), card.settings.group_by
    if not part.spanning or not is_joint(card.settings.kind):
        return shard
    return panel.read(Part(group_by=group_by, groups=np.unique(group_keys(shard.unit, shard.labels, group_by))))
