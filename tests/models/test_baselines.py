import numpy as np
import pytest
from statsforecast.models import AutoETS

from tests.support import LEVELS, fit, predict, shard_of

HISTORY = np.random.default_rng(0).poisson(30 + 10 * np.sin(np.arange(36) * np.pi / 6), (2, 36)).astype(float)


def forecast(kind, history=HISTORY, **changes):
    shard = shard_of(history)
    return predict(fit(shard, model__kind=kind, forecast__context=36, forecast__horizon=14, **changes), shard)


def test_naive_repeats_the_last_known_value():
    history = HISTORY.copy()
    history[1, -2:] = np.nan
    assert (forecast("naive", history).quantiles == np.array([history[0, -1], history[1, -3]])[:, None, None]).all()


def test_seasonal_naive_repeats_the_last_season():
    np.testing.assert_array_equal(forecast("seasonal_naive").mean, np.tile(HISTORY[:, -12:], 2)[:, :14])


def test_empirical_gives_the_quantiles_of_the_last_twelve_periods():
    np.testing.assert_allclose(
        forecast("empirical").quantiles[:, 5], np.quantile(HISTORY[:, -12:], LEVELS, 1).T, rtol=1e-6
    )


def test_seasonal_smoothing_finds_a_steady_season():
    season = np.array([10, 10, 10, 10, 10, 50, 50, 10, 10, 10, 10, 10.0])
    np.testing.assert_allclose(forecast("seasonal_smoothing", np.tile(season, (1, 3))).mean[0, :12], season, rtol=0.2)


def test_ets_is_statsforecasts():
    expected = AutoETS(season_length=12).forecast(HISTORY[0], 14, level=[80])
    result = forecast("ets", HISTORY + 1e-4)
    assert result.mean[0] == pytest.approx(expected["mean"], rel=0.01)
    assert result.quantiles[0, :, 2] == pytest.approx(expected["hi-80"], rel=0.01)
