import numpy as np
import pytest
import torch
from scipy import stats

from lisa_dist.features.forecasting import Batch
from lisa_dist.features.paths import dependent_paths, with_strata
from lisa_dist.models.base import Shape
from lisa_dist.models.dependence import Dependence, Factor
from lisa_dist.models.ensemble import LEASH, leashed
from lisa_dist.models.quantiles import GRID, MEDIAN, at_scores
from lisa_dist.training.combination import (
    learn_calibration,
    learn_combination,
    learn_weights,
    normal_scores,
    without_common_luck,
)
from lisa_dist.training.dependence import learn_dependence
from lisa_dist.training.holdout import Evidence
from tests.support import LEVELS, shard_of

KNOTS, SHAPE = stats.norm.ppf(GRID).astype(np.float32), Shape(12, 4, 12)


def evidence_of(actual, **labels):
    rows = len(actual)
    history = np.random.default_rng(1).normal(100, 10, (rows, 12))
    labels = {name: values.astype(str).astype(object) for name, values in labels.items()}
    return Evidence(actual.astype(np.float32), history, np.full(rows, 101.0), np.zeros(rows), labels)


@pytest.mark.parametrize(("rows", "low", "high"), [(5000, 0.75, 0.9), (10, 0.5, 0.52)])
def test_weights_follow_the_better_member_as_far_as_the_evidence_goes(rows, low, high):
    actual = np.random.default_rng(0).normal(100, 10, (rows, 4))
    members = np.stack([np.broadcast_to(centre + 10 * KNOTS, (rows, 4, len(GRID))) for centre in (100, 120)])
    weights = learn_weights(members, evidence_of(actual), np.array([0.5, 0.5]))
    assert low < weights[0] < high and weights.sum() == pytest.approx(1)


def test_calibration_widens_only_the_band_and_step_that_were_too_narrow():
    scale = np.arange(30_000.0)
    deviation = np.where((scale[:, None] >= 20_000) & (np.arange(2) == 1), 15, 10)
    actual = np.random.default_rng(0).normal(100, deviation)
    grid = np.broadcast_to(100 + 10 * KNOTS, (30_000, 2, len(GRID))).copy()
    edges, scores = learn_calibration(normal_scores(grid, actual, SHAPE), scale, horizon=2)
    calibrated = at_scores(torch.tensor(grid), torch.tensor(scores).float()[np.searchsorted(edges, scale)]).numpy()
    covered = (actual <= calibrated[..., GRID.index(0.95)]).reshape(3, -1, 2).mean(1)
    np.testing.assert_allclose(covered[:2], 0.95, atol=0.015)
    assert covered[2, 1] > 0.91  # it was 0.86


def test_a_period_that_surprised_every_series_alike_is_not_calibrated_for():
    scores = np.random.default_rng(0).normal(size=(20_000, 4)) + np.array([0, 0, -3, -3])
    _, calibrated = learn_calibration(without_common_luck(scores, np.zeros(20_000)), np.arange(20_000.0), horizon=4)
    np.testing.assert_allclose(calibrated, np.broadcast_to(KNOTS, calibrated.shape), atol=0.1)


@pytest.mark.parametrize(("truth", "let_out"), [(101, False), (130, True)])
def test_a_member_stays_near_the_anchor_unless_it_clearly_knows_better(truth, let_out):
    actual = np.random.default_rng(0).normal(truth, 10, (2000, 4))
    members = np.stack([np.broadcast_to(centre + 10 * KNOTS, (2000, 4, len(GRID))) for centre in (100, 130)])
    leash, weights, mix = learn_combination(members, evidence_of(actual), np.array([0.5, 0.5]), LEASH)
    assert (leash > LEASH) == let_out
    assert mix[0, 0, MEDIAN] == pytest.approx(100 + weights[1] * min(30, leash * 25.63), abs=0.05)


def test_no_member_can_lift_a_period_in_which_the_anchor_is_sure_of_nothing():
    assert not leashed(torch.full((1, len(GRID)), 200.0), torch.zeros(1, len(GRID)), LEASH).any()


def test_a_calibrated_forecast_of_counts_gives_standard_normal_scores():
    grid = np.broadcast_to(stats.poisson(1.5).ppf(GRID), (20_000, 1, len(GRID)))
    scores = normal_scores(grid, np.random.default_rng(0).poisson(1.5, (20_000, 1)), Shape(12, 1, 12, counts=True))
    assert [scores.mean(), scores.std()] == pytest.approx([0, 1], abs=0.07)


def test_dependence_is_recovered_from_errors():
    random, store = np.random.default_rng(0), np.repeat(np.arange(600), 10)
    over_time = np.linalg.cholesky(0.3 + 0.7 * 0.5 ** np.abs(np.subtract.outer(range(8), range(8))))
    scores = (0.4**0.5 * random.normal(size=(600, 8))[store] + 0.6**0.5 * random.normal(size=(6000, 8))) @ over_time.T
    found = learn_dependence(scores, evidence_of(scores, store=store, colour=random.integers(0, 9, 6000)), [])
    assert sum(factor.share for factor in found.factors if "store" in factor.columns) == pytest.approx(0.4, abs=0.04)
    assert sum(factor.share for factor in found.factors if "store" not in factor.columns) < 0.02
    assert [found.lasting, found.fading] == pytest.approx([0.3, 0.5], abs=0.07)


@pytest.mark.parametrize(("by_store", "presumed"), [(0, 0), (0.1, 0.015)])
def test_a_calm_holdout_does_not_rule_out_a_common_shock_where_stores_have_theirs(by_store, presumed):
    random, store = np.random.default_rng(0), np.repeat(np.arange(10), 600)
    scores = by_store**0.5 * random.normal(size=(10, 6))[store] + random.normal(size=(6000, 6))
    found = learn_dependence(scores - scores.mean(0), evidence_of(scores, store=store), [])
    assert sum(factor.share for factor in found.factors if not factor.columns) == pytest.approx(presumed, abs=0.002)


def test_paths_agree_with_the_quantiles_and_carry_the_dependence_across_batches():
    shard, samples = shard_of(np.ones((3, 5)), store=["x", "x", "y"]), 4000
    dependence = Dependence(factors=[Factor(columns=["store"], share=0.5)], fading=0.6)
    levels = with_strata(LEVELS, samples)
    quantiles = (100 + 10 * stats.norm.ppf(levels)).astype(np.float32) + np.zeros((1, 2, 1), np.float32)
    batches = [Batch(np.array([row]), levels, quantiles.mean(2), quantiles, None) for row in range(3)]
    paths = np.concatenate([dependent_paths(batch, shard, dependence, samples, 0) for batch in batches])
    np.testing.assert_allclose(np.quantile(paths[0], LEVELS, 1).T, batches[0].at_levels(LEVELS).quantiles[0], atol=0.1)
    correlation = np.corrcoef([paths[0, 0], paths[0, 1], paths[1, 0], paths[2, 0]])[0]
    np.testing.assert_allclose(correlation, [1, 0.6, 0.5, 0], atol=0.05)
