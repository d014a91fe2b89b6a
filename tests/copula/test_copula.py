import numpy as np
import pytest
from scipy import stats

from lisa_dist.copula.fitting import Errors, fit_copula
from lisa_dist.copula.model import Copula, Factor
from lisa_dist.copula.paths import dependent_paths, with_strata
from lisa_dist.features.forecasting import Batch
from tests.copula.outcomes import normal_grid, outcomes_of, poisson_grid, shape_of
from tests.support import LEVELS, shard_of


def learned(scores, mean=None, **more):
    """From hidden normal scores that show as real values, or as Poisson counts of that mean."""
    actual = stats.poisson(mean).ppf(stats.norm.cdf(scores)) if mean else 100 + 10 * scores
    grid, shape = poisson_grid(actual, mean) if mean else normal_grid(actual), shape_of(actual, counts=bool(mean))
    return fit_copula(Errors.of(grid, outcomes_of(actual, **more), shape), [])


def paths_of(dependence, distribution, steps, samples, rows=(0,), **labels):
    shard, levels = shard_of(np.ones((3, 5)), **labels), with_strata(LEVELS, samples)
    quantiles = distribution.ppf(levels).astype(np.float32) + np.zeros((1, steps, 1), np.float32)
    batches = [Batch(np.array([row]), levels, quantiles.mean(2), quantiles, None) for row in rows]
    return np.concatenate([dependent_paths(batch, shard, dependence, samples, 0) for batch in batches])


@pytest.mark.parametrize("mean", [None, 2, 0.1], ids=["real values", "small counts", "mostly zeros"])
def test_the_hidden_correlations_are_recovered_whatever_the_ties(mean):
    random, store = np.random.default_rng(0), np.repeat(np.arange(1500), 10)
    over_time = np.linalg.cholesky(0.3 + 0.7 * 0.5 ** np.abs(np.subtract.outer(range(8), range(8))))
    scores = 0.4**0.5 * random.normal(size=(1500, 8))[store] + 0.6**0.5 * random.normal(size=(len(store), 8))
    found = learned(scores @ over_time.T, mean, store=store, colour=random.integers(0, 9, len(store)))
    assert sum(factor.share for factor in found.factors if "store" in factor.columns) == pytest.approx(0.4, abs=0.05)
    assert sum(factor.share for factor in found.factors if "store" not in factor.columns) < 0.02
    assert [found.lasting, found.fading] == pytest.approx([0.3, 0.5], abs=0.07)


def test_eighteen_month_totals_of_slow_movers_pass_their_p99_once_in_a_hundred():
    random = np.random.default_rng(0)
    past, ahead = 0.5**0.5 * (random.normal(size=(2, 10_000, 1)) + random.normal(size=(2, 10_000, 18)))
    found = learned(past, 0.1)
    assert found.lasting == pytest.approx(0.5, abs=0.05)
    p99 = np.quantile(paths_of(found, stats.poisson(0.1), 18, 10_000).sum(1), 0.99)
    assert 0.005 < (stats.poisson(0.1).ppf(stats.norm.cdf(ahead)).sum(1) > p99).mean() < 0.014


@pytest.mark.parametrize(("by_store", "presumed"), [(0, 0), (0.1, 0.015)])
def test_a_calm_holdout_does_not_rule_out_a_common_shock_where_stores_have_theirs(by_store, presumed):
    random, store = np.random.default_rng(0), np.repeat(np.arange(10), 600)
    scores = by_store**0.5 * random.normal(size=(10, 6))[store] + random.normal(size=(6000, 6))
    found = learned(scores - scores.mean(0), store=store)
    assert sum(factor.share for factor in found.factors if not factor.columns) == pytest.approx(presumed, abs=0.002)


def test_paths_agree_with_the_quantiles_and_carry_the_dependence_across_batches():
    dependence = Copula(factors=[Factor(columns=["store"], share=0.5)], fading=0.6)
    paths = paths_of(dependence, stats.norm(100, 10), 2, 4000, range(3), store=["x", "x", "y"])
    np.testing.assert_allclose(np.quantile(paths[0, 1], LEVELS), stats.norm(100, 10).ppf(LEVELS), atol=0.1)
    correlation = np.corrcoef([paths[0, 0], paths[0, 1], paths[1, 0], paths[2, 0]])[0]
    np.testing.assert_allclose(correlation, [1, 0.6, 0.5, 0], atol=0.05)


def test_drift_joins_all_series_the_more_the_further_ahead():
    first, second = paths_of(Copula(drift=1), stats.norm(100, 10), 4, 4000, range(2))
    found = [np.corrcoef(first[step], second[step])[0, 1] for step in range(4)]
    np.testing.assert_allclose(found, [1 / 5, 2 / 6, 3 / 7, 4 / 8], atol=0.04)
