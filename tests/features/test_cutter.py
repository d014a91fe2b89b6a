from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from lisa_dist.data.dates import holiday_counts, time_features
from lisa_dist.features.cutter import Cutter
from lisa_dist.features.encoder import Encoder, Survey, selected_covariates
from lisa_dist.periods import SEASON, Calendar
from tests.support import fit, settings, shard_of

NAN = np.nan


def cutter_of(shard, context=4, horizon=2, **changes):
    config = settings(**changes)
    return Cutter(shard, Encoder.fit([Survey.of(shard, selected_covariates(config))], config, []), context, horizon)


def test_a_window_may_begin_before_its_series_and_end_after_the_data():
    windows = cutter_of(shard_of([[5, 0, 7]])).cut(np.array([[0]]), 1)
    assert windows.target[0, :5].tolist() == [2.5, 2.5, 5, 0, 7]
    assert windows.observed[0].tolist() == [False, False, True, True, True, False]
    assert windows.scale.item() == 1 + 5 / 2


@pytest.mark.parametrize(("absent", "expected"), [("unknown", [2, 4, 4, 6]), ("carry_forward", [2, 2, 2, 6])])
def test_an_unknown_value_gets_a_stand_in_and_is_never_observed(absent, expected):
    windows = cutter_of(shard_of([[2, NAN, NAN, 6]], absent=absent)).cut(np.array([[0]]), 3)
    assert windows.past_target[0].tolist() == expected
    assert windows.past_observed[0].tolist() == [True, False, False, True]


@pytest.mark.parametrize(("absent", "expected"), [("unknown", 4), ("carry_forward", 6)])
def test_a_gap_longer_than_the_context_is_bridged_by_what_came_before(absent, expected):
    shard = shard_of([[2, 6, *[NAN] * 5]], absent=absent)
    encoder = cutter_of(shard).encoder.model_copy(update={"memory": 9})
    windows = Cutter(shard, encoder, 4, 2).cut(np.array([[0]]), 6)
    assert windows.past_target[0].tolist() == [expected] * 4 and not windows.past_observed.any()
    np.testing.assert_array_equal(windows.long_target[0], [NAN, NAN, 2, 6, *[NAN] * 5])


def test_a_launch_after_the_origin_does_not_show_in_the_inputs():
    windows = cutter_of(shard_of([[0, 0, 0, 9, 9], [0, 0, 0, 0, 0]])).cut(np.array([[0], [1]]), 2)
    assert (windows.known_real[0] == windows.known_real[1]).all()


def test_the_three_price_scores_use_history_only():
    prices = np.array([[1, 2, 3, 4, 50, 60], [2, 4, 6, 9, 1, 1], [7, 7, 8, 9, 9, 9]], float) / [1, 1, 1, 1, 10, 10]
    shard = shard_of(np.ones((3, 4)), tracks={"price": prices}, department=["a", "a", "b"], store=["x", "y", "x"])
    covariates = {"prices": {"column": "price", "within": ["department", "store"]}}
    scores = (
        cutter_of(shard, data__covariates=covariates, model__covariates=["prices"])
        .cut(np.array([[0]]), 3)
        .known_real[0]
    )
    for column, rows in enumerate([[0], [0, 1], [0, 2]]):
        history = prices[rows, :4]
        np.testing.assert_allclose(scores[:, column], (prices[0] - history.mean()) / history.std(), atol=1e-5)


def test_holidays_are_counted_by_country_and_state():
    calendar = Calendar("month")
    months = calendar.index(date(2024, 1, 1)) + np.array([0, 4, 6])
    assert holiday_counts(calendar, months, ["DE", "DE-BW", "US", ""]).tolist() == [
        [1, 3, 0],
        [2, 4, 0],
        [2, 1, 1],
        [0, 0, 0],
    ]


@pytest.mark.parametrize("freq", SEASON)
def test_time_features_lie_within_a_half(freq):
    features = time_features(Calendar(freq), np.arange(800))
    assert np.abs(features).max() <= 0.5 and np.ptp(features, 0).max() > 0.9


@pytest.mark.parametrize("kind", ["deepar", "auto", "gru_maf"])
def test_nothing_after_the_origin_reaches_a_model_its_scalers_or_its_vocabulary(kind):
    random = np.random.default_rng(0)
    target, weather = random.poisson(9, (12, 40)).astype(float), random.normal(size=(12, 44))
    changes = {"data__covariates": {"static_categorical": ["article"], "past_real": ["weather"]}, "model__kind": kind}

    def trained(target, weather):
        shard = shard_of(target, tracks={"weather": weather})
        shard = replace(shard, listed=np.where(np.arange(len(target)) < 10, 0, 35))
        return fit(shard, origin=shard.first + 29, train__steps=8, train__validation=4, **changes)

    first = trained(target, weather)
    target[:, 30:], weather[:, 30:] = 1234.5, 99
    second = trained(target[:10], weather[:10])
    assert (first.weights, first.card) == (second.weights, second.card)
    assert len(first.card.encoder.vocabularies["article"]) == 10
