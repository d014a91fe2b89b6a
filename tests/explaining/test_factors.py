"""The default model's factors, against those that generated the demand."""

from dataclasses import replace

import numpy as np
import pytest

from lisa_dist.data.shard import Track
from lisa_dist.explaining.elasticities import elasticities_of
from lisa_dist.explaining.season import level_of, steps_for
from tests.explaining.generated import EFFECTS, factors_of, generated, options, recovered
from tests.lake.test_models import released
from tests.support import fit, predict, shard_of


@pytest.fixture(scope="module")
def known():
    shard, truth = generated(11, "week", length=208, horizon=13, series=60, drift=0.01)
    model = fit(shard, train={"steps": 32, "batch_size": 32}, **options("week", 13))
    return shard, truth, model, factors_of(model, shard)


@pytest.mark.parametrize("name", EFFECTS)
def test_each_known_effect_is_recovered_within_a_tenth(known, name):
    _, truth, _, found = known
    size, error = recovered(truth, found, name)
    assert size == pytest.approx(1, abs=0.1) and error < 0.1


def test_the_level_is_what_sells_without_them_and_all_multiply_to_the_models_mean(known):
    shard, truth, model, found = known
    assert np.abs(found["level"].values / truth["level"] - 1).mean() < 0.1
    np.testing.assert_allclose(
        np.prod([own.values for own in found.values()], 0), predict(model, shard).mean, rtol=0.01
    )
    np.testing.assert_array_equal(found["lifecycle"].detail == "not on sale", truth["lifecycle"] == 0)
    assert found["level"].detail[-1] == "from earlier launches like it"


def test_an_items_factors_do_not_depend_on_which_others_are_explained(known):
    shard, _, model, found = known
    rows = np.array([3, len(shard) - 8, len(shard) - 1])
    for name, own in factors_of(model, shard.take(rows)).items():
        np.testing.assert_allclose(own.values, found[name].values[rows], rtol=1e-4)


def test_elasticities_are_each_items_own_and_a_new_item_has_its_groups(known):
    shard, truth, model, _ = known
    table, prices = elasticities_of(model.card, shard), np.log(shard.tracks["price"].values[:, shard.length :] / 10)
    moved = (np.abs(prices) > 0.01).any(1)
    true = (np.log(truth["price"]) * prices).sum(1)[moved] / np.square(prices).sum(1)[moved]
    assert np.abs(table["elasticity"][moved] / true - 1).mean() < 0.06
    np.testing.assert_allclose(table["group"], np.tile([-1.5, -2.25], len(shard) // 2), rtol=0.1)
    np.testing.assert_allclose(table["overall"], -1.875, rtol=0.1)
    new = table[shard.cold]
    np.testing.assert_allclose(new["elasticity"], new["group"], atol=1e-3)
    assert len(new) and not new["price_changes"].any() and table["price_changes"][:30].min() > 5


def test_labels_closures_and_frequent_offers_are_measured_against_an_open_week_without_them():
    random, weeks = np.random.default_rng(0), 84
    offer, is_open = random.random((12, weeks)) < 0.55, random.random((12, weeks)) > 0.3
    shelf = random.choice(3, (12, weeks), p=[0.2, 0.6, 0.2])
    offer[:, -4:], is_open[:, -4:], shelf[:, -4:] = [0, 1, 0, 0], [1, 1, 0, 1], [1, 1, 1, 2]
    rate = 500 * 2.0**offer * is_open * np.array([0.5, 1, 1.5])[shelf]
    shard = shard_of(random.poisson(rate[:, :-4]), "week", {"offer": offer, "open": is_open})
    shelves = Track(shelf.astype(np.float32), np.arange(12), ["low", "middle", "front"])
    shard = replace(shard, tracks=shard.tracks | {"shelf": shelves})
    covariates = {"known_real": ["offer", "open"], "known_categorical": ["shelf"]}
    model = fit(shard, model={}, train={"steps": 8, "batch_size": 32}, data__freq="week", data__covariates=covariates)
    found = factors_of(model, shard)
    true = {"level": [500] * 4, "offer": [1, 2, 1, 1], "open": [1, 1, 0, 1], "shelf": [1, 1, 1, 1.5]}
    for name, values in true.items():
        np.testing.assert_allclose(found[name].values, np.tile(values, (12, 1)), rtol=0.1)
    assert (found["shelf"].detail[:, 3] == "front, usually middle").all()


def test_a_model_of_an_old_format_has_its_effects_which_multiply_to_what_it_forecast_then():
    model, shard, then = released(4, "auto_responses")
    found = factors_of(model, shard)
    np.testing.assert_allclose(
        np.prod([own.values for own in found.values()], 0), then["mean"], atol=0.5
    )  # counts are rounded


def test_a_trend_and_a_fading_surge_are_level_and_not_season():
    steps = np.arange(steps_for(18, "month"))
    level = (100 + 2 * steps) * (1 + 0.3 * 0.65**steps)
    found = level_of((level * (1 + 0.3 * np.cos(2 * np.pi * steps / 12)))[None], "month")
    np.testing.assert_allclose(found[0, :18], level[:18], rtol=0.05)
    assert not level_of(np.zeros((1, len(steps))), "month").any()


def test_a_slump_of_some_days_is_level_and_a_peak_that_returns_next_year_is_not():
    steps = np.arange(steps_for(28, "day"))
    level = 100 * (1 - 0.6 * 0.9**steps)
    season = (1 + 0.3 * np.cos(2 * np.pi * steps / 7)) * np.where(steps % 364 < 5, 1.5, 1)
    weeks = [own[:28].reshape(4, 7).mean(1) for own in (level_of((level * season)[None], "day")[0], level)]
    np.testing.assert_allclose(*weeks, rtol=0.12)
