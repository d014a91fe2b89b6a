import numpy as np
import pytest

from lisa_dist.ensemble.credibility import credibility, intraclass_correlation
from tests.support import fit, predict, shard_of

AUTO = {"model": {}, "train": {"steps": 32, "batch_size": 32}}


@pytest.mark.parametrize("share", [0, 0.05, 0.5, 1])
@pytest.mark.parametrize("size", [3, 40])
def test_the_share_of_variance_that_a_group_has_in_common_is_recovered(share, size):
    random = np.random.default_rng(0)
    groups = random.integers(0, 60_000 // size, 60_000)
    errors = 3 + share**0.5 * random.normal(size=60_000)[groups] + (1 - share) ** 0.5 * random.normal(size=60_000)
    found = intraclass_correlation(errors, groups, random.uniform(0.2, 3, 60_000))
    assert found == pytest.approx(share, abs=0.02)


def test_errors_that_never_vary_have_nothing_in_common():
    assert intraclass_correlation(np.ones(6), np.arange(6) // 2, np.ones(6)) == 0


def test_series_that_move_as_one_count_as_one():
    assert credibility(1000, 4, 1) == pytest.approx(credibility(1, 4, 0)) == pytest.approx(4 / 16)
    assert credibility(9, 4, 0) == pytest.approx(36 / 48)


def stores(shared):
    """Of each month's noise, this share is common to all of them."""
    random = np.random.default_rng(0)
    noise = shared**0.5 * random.normal(size=48) + (1 - shared) ** 0.5 * random.normal(size=(200, 48))
    return shard_of(np.round(random.uniform(200, 2000, (200, 1)) * np.exp(0.2 * noise)))


def test_a_panel_whose_series_share_their_surprises_stays_near_the_pretrained_network():
    alone, together = (fit(stores(shared), **AUTO).card.member_weights for shared in (0, 0.9))
    assert sum(alone.values()) == pytest.approx(1) == sum(together.values())
    assert alone["pretrained network"] < 0.15
    assert together["pretrained network"] == pytest.approx(12 / (12 + 4 / 0.9), abs=0.1)


def test_the_forecast_has_the_weights_that_the_card_gives():
    shard = stores(0.3)
    stored, untrained = fit(shard, **AUTO), fit(shard, model__kind="prior")
    assert not stored.card.encoder.responses.factor(shard, 4).std() > 1e-6
    parts = [predict(stored, shard, member=0), predict(untrained, shard)]
    mixed = np.average([part.quantiles for part in parts], 0, list(stored.card.member_weights.values()))
    np.testing.assert_allclose(predict(stored, shard).quantiles, mixed, atol=1.01)  # each was rounded
