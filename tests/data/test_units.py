import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lisa_dist.data.history import MemoryWithoutSurges, winsorised, without_outliers, without_surges
from lisa_dist.data.units import Sizes, series_grains
from tests.support import fit, predict, shard_of

NAN = np.nan


@given(mean=st.floats(0.2, 2000), exponent=st.floats(-7, 0), seed=st.integers(0, 99))
def test_the_step_between_counts_is_found_in_any_unit_and_however_they_are_split(mean, exponent, seed):
    step = 0.9 * 10**exponent
    values = (np.random.default_rng(seed).poisson(mean, (10, 40)) * step).astype(np.float32)
    sizes = Sizes.merged([Sizes.of(values[:3]), Sizes.of(values[3:]), Sizes.of(values[:0])])
    assert sizes.grain == pytest.approx(step, rel=1e-5)
    assert sizes.typical == pytest.approx(np.exp(np.log(values[values > 0].astype(float)).mean()), rel=1e-5)


@pytest.mark.parametrize(
    ("values", "grain"),
    [([0, 12, 18, NAN] * 15, 6), ([100, 200], 1), ([500] * 30, 1), ([0] * 30, 1), (np.sqrt(np.arange(2, 40)), 0)],
    ids=["packs", "too few to tell", "constant", "zeros", "real values"],
)
def test_values_are_only_rounded_to_a_step_that_the_history_proves(values, grain):
    assert Sizes.of(np.array([values], np.float32)).grain == grain


def test_only_a_lone_wild_value_is_winsorised():
    histories = [[5, 6, NAN, 900, 4], [5, 900, 4, 800, 6], [0, 1, 0, 900, 0], [5, 6, 4, 17, 5]]
    np.testing.assert_array_equal(winsorised(np.array(histories)), [[5, 6, NAN, 6, 4], *histories[1:]])


def test_a_large_order_is_learned_from_and_a_typing_error_is_not():
    np.testing.assert_array_equal(
        without_outliers(np.array([[5, 6, 40, 4], [5, 6, 400, 4]])), [[5, 6, 40, 4], [5, 6, NAN, 4]]
    )


def test_each_series_has_the_step_that_its_own_history_shows():
    pieces = np.random.default_rng(0).poisson(6, 40).astype(float)
    young = np.where(np.arange(40) < 37, NAN, 12)
    target = np.array([pieces, 12 * pieces, 0.37 * pieces + 0.01, young, 0 * pieces, NAN * pieces], np.float32)
    assert series_grains(target, 1).tolist() == [1, 12, 0, 1, 1, 1]
    assert series_grains(target, 0).tolist() == [1, 12, 0, 1, 0, 0]


@pytest.mark.parametrize("kind", ["auto", "prior", "mlp", "deepar", "gru_maf"])
def test_an_article_sold_by_the_kilo_leaves_the_others_whole(kind):
    random = np.random.default_rng(0)
    target = random.poisson(np.geomspace(0.5, 50, 12)[:, None], (12, 36)).astype(float)
    target[0] = random.gamma(20, 0.02, 36)
    shard = shard_of(target)
    forecast = predict(fit(shard, model__kind=kind, train__steps=60), shard)
    assert not (forecast.quantiles[1:] % 1).any() and (forecast.paths is None or not (forecast.paths[1:] % 1).any())
    np.testing.assert_allclose(forecast.quantiles[0, :, 1], 0.4, atol=0.2)


def test_only_a_surge_that_has_ended_and_came_in_no_other_year_is_hidden():
    history = np.random.default_rng(0).poisson(400, (5, 48)).astype(np.float32)
    history[0, 38:40] *= 3
    history[1, 2::12] *= 3  # a season
    history[2, 46:] *= 3  # it may last
    history[3, 38:] *= 3  # it has lasted
    assert np.argwhere(np.isnan(without_surges(history, 12))).tolist() == [[0, 38], [0, 39]]
    assert not np.isnan(without_surges(history[:, 24:], 12)).any()


def test_a_training_window_is_not_told_that_its_surge_will_end():
    history = np.random.default_rng(0).poisson(400, (1, 60)).astype(np.float32)
    history[0, 38:40] *= 3
    during, after = MemoryWithoutSurges(history, 24, 12).recall(np.array([0, 0]), np.array([39, 50]))
    assert (during == history[0, 15:39]).all() and np.isnan(after).sum() == 2


def test_a_standing_order_is_no_pack():
    assert series_grains(np.full((1, 30), 100, np.float32), 1) == 1
