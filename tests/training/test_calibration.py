import numpy as np
import pytest
from scipy import stats

from lisa_dist.copula.residuals import normal_scores
from lisa_dist.ensemble.model import BANDS, VOLUMES, band_of
from lisa_dist.fitting.calibration import Surprises, band_edges, spread_corrections, unbiased, usual_luck, widened
from lisa_dist.models.quantiles import GRID, MEDIAN, strata
from tests.training.evidence import KNOTS, evidence_of, normal_grid, poisson_grid, shape_of

P95 = GRID.index(0.95)
SCALE = 2 + np.arange(24_000.0)


def surprises_of(actual, **more):
    return Surprises.of(normal_grid(actual), evidence_of(actual, SCALE, **more), shape_of(actual))


def spread_of(actual, luck=1):
    surprises = surprises_of(actual)
    return spread_corrections(surprises, luck, band_edges(surprises.evidence))


def shaken(shared, origins, deviation=10, seed=0):
    """Surprises of which that share of the variance is the same for all series, and the origin of each."""
    random, origin = np.random.default_rng(seed), np.arange(len(SCALE)) % origins
    luck = random.permutation(stats.norm.ppf(strata(6 * origins))).reshape(origins, 6)[origin]
    scores = np.sqrt(shared) * luck + np.sqrt(1 - shared) * random.normal(size=luck.shape)
    return surprises_of(100 + deviation * scores, origin=origin)


def shifts_of(actual, **more):
    evidence, scores = evidence_of(actual, SCALE, **more), np.tile(KNOTS, (BANDS, actual.shape[1], 1))
    return unbiased(scores, normal_grid(actual), evidence, band_edges(evidence), shape_of(actual))[..., MEDIAN]


def test_a_calibrated_forecast_of_counts_gives_standard_normal_scores():
    actual = np.random.default_rng(0).poisson(1.5, (20_000, 1))
    scores = normal_scores(poisson_grid(actual, 1.5), actual.ravel(), shape_of(actual, counts=True))
    assert [scores.mean(), scores.std()] == pytest.approx([0, 1], abs=0.03)


def test_only_the_band_and_the_steps_that_were_too_narrow_are_widened():
    deviation = np.where((SCALE[:, None] > 21_000) & (np.arange(18) >= 11), 15, 10)
    scores = widened(spread_of(np.random.default_rng(0).normal(100, deviation)), None, np.zeros(18))
    np.testing.assert_allclose(stats.norm.cdf(scores[: VOLUMES - 1, :, P95]), 0.95, atol=0.015)
    assert stats.norm.cdf(scores[VOLUMES - 1, -1, P95] / 1.5) > 0.91  # it was 0.86


def test_a_period_that_surprised_every_series_alike_widens_nothing():
    actual = np.random.default_rng(0).normal(100, 10, (len(SCALE), 4)) + np.array([0, 0, -10, -10])
    np.testing.assert_allclose(spread_of(actual)[..., 1:-3], 0, atol=0.06)


@pytest.mark.parametrize("shared", [0, 0.5, 0.9, 1])
def test_a_right_forecast_keeps_its_width_however_much_of_the_luck_is_shared(shared):
    held_out = shaken(shared, 3, seed=1)
    corrections = spread_corrections(held_out, usual_luck(held_out, shaken(shared, 8)), band_edges(held_out.evidence))
    scores = widened(corrections, None, np.full(6, shared))
    np.testing.assert_allclose(stats.norm.cdf(scores[:VOLUMES, :, P95]), 0.95, atol=0.012)


def test_a_narrow_forecast_is_widened_though_most_of_the_luck_is_shared():
    held_out = shaken(0.8, 3, deviation=13, seed=1)
    corrections = spread_corrections(held_out, usual_luck(held_out, shaken(0.8, 8)), band_edges(held_out.evidence))
    np.testing.assert_allclose(corrections[:VOLUMES, :, P95], 0.3 * stats.norm.ppf(0.95), atol=0.15)


def test_shared_drift_widens_the_far_steps_most():
    scores = widened(np.zeros((BANDS, 3, len(GRID))), None, np.array([0, 0.1025, 0.21]))
    np.testing.assert_allclose(scores[0, :, P95], stats.norm.ppf(0.95) * np.array([1, 1.05, 1.1]))


def test_a_band_that_is_too_high_in_every_season_is_lowered():
    actual = np.random.default_rng(0).normal(100, 10, (len(SCALE), 6)) - 3 * (SCALE[:, None] > 21_000)
    shifts = shifts_of(actual, origin=6 * (np.arange(len(SCALE)) % 8))
    np.testing.assert_allclose(shifts[:VOLUMES].T, np.tile([0, 0, 0, -0.3], (6, 1)), atol=0.04)


def test_one_seasons_luck_shifts_little():
    origin = np.arange(len(SCALE)) % 8
    actual = np.random.default_rng(0).normal(100, 10, (len(SCALE), 1)) + 30 * (origin[:, None] == 7)
    assert np.abs(shifts_of(actual, origin=origin)).max() < 0.15  # the mean error is 0.375


def test_series_that_were_sampled_for_having_sold_well_raise_nothing():
    random = np.random.default_rng(0)
    actual = random.normal(100, 10, (4 * len(SCALE), 1))
    chance = np.where(actual[:, 0] > 100, 0.5, 0.1)
    drawn = np.flatnonzero(random.random(len(actual)) < chance)[: len(SCALE)]
    assert actual[drawn].mean() > 105
    assert np.abs(shifts_of(actual[drawn], chance=chance[drawn], origin=drawn % 50)).max() < 0.06


def test_empty_series_take_no_room_in_the_volume_bands():
    scale = np.concatenate([np.ones(9000), 2 + np.arange(1000.0)])
    evidence = evidence_of(np.zeros((len(scale), 1)), scale)
    bands = band_of(scale, evidence.seen, band_edges(evidence))
    assert np.bincount(bands).tolist() == [300, 300, 270, 130, 0, 9000]
