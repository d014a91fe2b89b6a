import numpy as np

from lisa_dist.features.forecasting import forecast_batches
from lisa_dist.lake.storage import Place
from lisa_dist.scoring.recall import Recalling
from tests.support import LEVELS, fit, shard_of


def test_a_second_pass_has_the_first_ones_forecasts_without_the_networks(tmp_path):
    shard = shard_of(np.random.default_rng(0).poisson(30, (6, 30)))
    stored, file = fit(shard, model={"kind": "auto"}, train__steps=2), Place(str(tmp_path / "grids"))

    def quantiles(model):
        (batch,) = forecast_batches(model, stored.card.cutter(shard), stored.card.groups(shard), LEVELS, 200, 0)
        return batch.quantiles

    first, spoiled = Recalling(stored.build(), file), stored.build()
    np.testing.assert_array_equal(quantiles(first), expected := quantiles(stored.build()))
    first.keep()
    for weights in spoiled.parameters():
        weights.data.fill_(np.nan)
    np.testing.assert_array_equal(quantiles(Recalling(spoiled, file)), expected)
