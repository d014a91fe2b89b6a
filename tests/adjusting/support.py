"""Adjustments of a forecast whose distribution is known, without engines."""

import numpy as np
import pandas as pd
from scipy import stats

from lisa_dist.adjusting import shares
from lisa_dist.adjusting.adjuster import Adjuster, InForce
from lisa_dist.adjusting.matching import Matcher
from lisa_dist.adjusting.rows import KINDS, checked
from lisa_dist.features.forecasting import Batch
from lisa_dist.models.quantiles import GRID
from lisa_dist.periods import Calendar
from tests.support import settings, shard_of

STEPS, PATHS, DATA = 3, 1000, settings().data
MONTHS = pd.date_range("2021-01-01", periods=STEPS + 1, freq="MS")  # after the year that `forecast` gives its shard


def rows_of(*rows, freq="month"):
    """Each is a mapping, in which `step` stands for `from` and `to`."""
    table = pd.DataFrame(list(rows), index=range(2, len(rows) + 2))
    steps = table.pop("step").fillna(0) if "step" in table else pd.Series(0, table.index)
    dates = {name: pd.to_datetime(table.get(name, pd.Series(None, table.index))) for name in ("from", "to", "made")}
    dates["from"] = dates["from"].fillna(pd.Series(MONTHS[steps.astype(int)], table.index))
    cells = table.reindex(columns=list(KINDS)).assign(**dates | {"to": dates["to"].fillna(dates["from"])})
    cells = cells.astype({"author": object, "reason": object})
    labels = table.drop(columns=list(KINDS), errors="ignore")
    return checked(cells, labels, [f"line {line}" for line in table.index], Calendar(freq))


def forecast(rates, **labels):
    """A shard, and Poisson demand at those rates."""
    rates = np.repeat(np.array(rates, np.float32)[:, None], STEPS, 1)
    quantiles = np.nan_to_num(stats.poisson.ppf(GRID, rates[..., None])).astype(np.float32)
    paths = np.random.default_rng(0).poisson(rates[..., None], (*rates.shape, PATHS)).astype(np.float32)
    return shard_of(np.ones((len(rates), 12)), **labels), Batch(np.arange(len(rates)), GRID, rates, quantiles, paths)


def adjuster_for(rows, shard, batch, **known):
    """Each series is weighed by itself, as if it lay on a worker of its own."""
    items = np.bincount(Matcher(rows["labels"], DATA).pairs(shard.attributes)[0], minlength=len(rows))
    rows = shares.in_order(rows.assign(items=items))
    matcher, grain, rates = Matcher(rows["labels"], DATA), np.ones(len(shard), np.float32), None
    booked = [batch.mean * 0 + np.reshape(known.get(name, 0), (-1, 1)) for name in ("firm", "floor", "news")]
    if shares.is_shared(rows).any():
        weigher = Adjuster(InForce(rows, matcher), shard, grain, STEPS)
        weigher.learn(batch.rows, *booked)
        sums = shares.summed(weigher.weigh(batch.take(np.array([row]))) for row in weigher.weighed)
        rates = shares.rates(sums, rows, shard.calendar, shard.origin, STEPS)
    adjuster = Adjuster(InForce(rows, matcher, rates=rates), shard, grain, STEPS)
    adjuster.learn(batch.rows, *booked)
    adjuster.settle(batch)
    return adjuster


def adjusted(shard, batch, *rows, **known):
    return adjuster_for(rows_of(*rows), shard, batch, **known).adjusted(batch)
