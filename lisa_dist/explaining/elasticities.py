"""Each item's own effect of the price, as the model applied it, and the values that it was shrunk toward."""

import numpy as np
import pandas as pd

from lisa_dist.data.demand import demand_of
from lisa_dist.data.shard import Shard
from lisa_dist.effects.terms import PRICE_FORMS, term_name
from lisa_dist.errors import LisaError
from lisa_dist.explaining.usual import over_time
from lisa_dist.lake.models import Card
from lisa_dist.models.pretrained.frequencies import FREQUENCIES


def elasticities_of(card: Card, shard: Shard) -> pd.DataFrame:
    """A row for each of the shard's."""
    effects, prices = card.encoder.responses, card.encoder.covariates.prices
    if effects is None or prices is None:
        raise LisaError(
            f"The model {card.model_id} has no elasticities. Train one of the kind auto, with data.covariates.prices."
        )
    now, earlier, siblings = names = [term_name(prices.column, form) for form in PRICE_FORMS]
    if not set(names) & set(effects.effects):
        raise LisaError(
            f"The model {card.model_id} found no effect of {prices.column!r}. It needs prices that have changed, "
            "and `lisa check` says how many series have usable ones."
        )
    shard, nothing = demand_of(shard).shard, np.zeros(len(shard))
    own = effects.parts(shard, 0).coefficients
    changes = np.abs(np.diff(over_time(shard.tracks[prices.column], shard.length))) > 0
    changes &= np.logical_or.accumulate(shard.target > 0, axis=1)[:, :-1] & ~np.isnan(shard.target[:, 1:])
    columns = {
        "elasticity": own.get(now, nothing),
        "group": dict(zip(effects.effects, effects.group_means(shard).T, strict=True)).get(now, nothing),
        "overall": nothing + (effects.effects[now].mean if now in effects.effects else 0),
        "next_period": own.get(earlier, nothing),
        "siblings": own.get(siblings, nothing),
    }
    frame = pd.DataFrame(columns, dtype=float).round(4) + 0
    return frame.assign(price_changes=changes[:, -FREQUENCIES[shard.calendar.freq].memory :].sum(1))
