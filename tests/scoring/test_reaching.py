import numpy as np
import pytest

from lisa_dist.ordering.reach import repeating
from lisa_dist.scoring.drawing import cutter_for, drawn_batches
from tests.support import fit, settings, shard_of

PROMOTED = np.tile(np.arange(52) % 6 == 3, (12, 1))  # the plan ends with the horizon of 4, and on a promotion
SHARD = shard_of(np.random.default_rng(0).poisson(50 + 100 * PROMOTED[:, :48]), tracks={"promotion": PROMOTED})


def medians(stored):
    cutter = cutter_for(stored.card, SHARD)
    batches = drawn_batches(stored.build(), stored.card, cutter, SHARD, settings(), [0.5], False)
    return np.concatenate([batch.quantiles[..., 0] for batch in batches])


def fitted(kind):
    return fit(SHARD, model__kind=kind, train__steps=5, data__covariates={"known_real": ["promotion"]})


@pytest.mark.parametrize("kind", ["auto", "tuned_prior", "prior", "deepar", "gru_maf", "seasonal_smoothing"])
def test_a_model_goes_on_past_its_horizon_and_keeps_the_steps_that_are_published(kind):
    stored = fitted(kind)
    further = medians(stored.reaching(20))
    assert further.shape == (12, 20) and np.isfinite(further).all()
    np.testing.assert_allclose(further[:, :4], medians(stored), atol=1)
    if kind == "auto":  # last year's promotions stand in for the plan, and its last one does not go on for ever
        np.testing.assert_allclose(further.mean(0)[5:], np.where(np.arange(5, 20) % 6 == 3, 150, 50), rtol=0.15)


@pytest.mark.parametrize("kind", ["mlp", "gated_mlp", "mqrnn", "transformer_maf"])
def test_a_model_whose_weights_fix_its_horizon_stays(kind):
    assert (stored := fitted(kind)).reaching(20) is stored


def test_beyond_the_forecast_its_last_season_repeats():
    assert repeating(14, 18, settings()).tolist() == [*range(14), 2, 3, 4, 5]
    assert repeating(4, 6, settings()).tolist() == [0, 1, 2, 3, 3, 3]
    assert repeating(9, 12, settings(data__freq="day")).tolist() == [*range(9), 2, 3, 4]
