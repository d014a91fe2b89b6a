from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from lisa_dist.adjusting.survey import survey
from lisa_dist.data.shard import UNIT, Track
from lisa_dist.lake.manifest import Manifest
from tests.adjusting.support import DATA, rows_of
from tests.support import fit, predict, shard_of

MONTHS = pd.date_range("2020-01-01", periods=48, freq="MS")


def without_deals(shard, *rows):
    """Each series comes in a batch of its own."""
    table = {"series_id": shard.ids, "listed": shard.listed, UNIT: shard.unit, "target": list(shard.target)}
    table |= {"keys": [[name] for name in shard.labels["article"]], "labels": [[]] * len(shard)}
    manifest = Manifest.model_construct(
        data=DATA, calendar=shard.calendar, first=shard.first, origin=shard.origin, labels=[]
    )
    found = survey(manifest, lambda columns, _: pa.table(table).to_batches(1), rows_of(*rows), shard.origin)
    return found.deals.taken_from(shard) if found.deals else shard


def deal(month, size, **more):
    return {"from": MONTHS[month], "add": size, **more}


def test_deals_in_two_springs_do_not_come_back_as_a_season():
    plain = np.random.default_rng(0).poisson(100, (8, 48))
    sold = plain.copy()
    sold[0, [26, 38]] += 400
    shard, rows = shard_of(sold), [deal(month, 400, article="a0000") for month in (26, 38)]
    model = fit(shard, model__kind="prior")
    learned, cleaned = (predict(model, own).mean[0, 2] for own in (shard, without_deals(shard, *rows)))
    assert learned > 150 and cleaned == pytest.approx(100, abs=10)


def test_a_deal_is_taken_from_the_item_that_had_it_and_from_the_totals():
    sold = np.full((3, 48), 100)
    sold[1, 40] += 5500
    shard = replace(shard_of(sold), totals={UNIT: Track(sold.sum(0, keepdims=True).astype("f4"), np.zeros(3, int))})
    cleaned = without_deals(shard, deal(40, 5000), deal(40, 4000, article="a0001"))
    assert (cleaned.target == 100).all() and (cleaned.totals[UNIT].values == 300).all()
    np.testing.assert_array_equal(cleaned.until(shard.origin - 2).with_deals().target, sold[:, :-2])


@pytest.mark.parametrize("extra, left", [(0, 500), (40, 540), (200, 500), (260, 560)])
def test_a_deal_in_a_peak_leaves_the_peak_and_one_that_failed_leaves_all(extra, left):
    sold = np.tile([100] * 11 + [500], (1, 4))
    sold[0, 47] += extra
    assert without_deals(shard_of(sold), deal(47, 200)).target[0, 47] == left


def test_a_running_contract_is_not_counted_twice():
    sold = np.full((1, 48), 1000)
    sold[0, 30:] += 300
    assert (without_deals(shard_of(sold), deal(30, 300, to=pd.Timestamp("2025-01"))).target == 1000).all()
