import numpy as np
import pytest
from scipy import stats

from lisa_dist.copula.model import Copula, Factor
from lisa_dist.copula.quadrature import LEVELS, Quadrature
from tests.support import shard_of

STEPS, SERIES = 13, 6
COPULA = Copula(lasting=0.3, fading=0.6, factors=[Factor(columns=[], share=0.05), Factor(columns=["site"], share=0.2)])
OVER_TIME = 0.3 + 0.7 * 0.6 ** np.abs(np.subtract.outer(np.arange(STEPS), np.arange(STEPS)))


def points(launch=0.0):
    return Quadrature(COPULA, 18, shard_of(np.ones((SERIES, 3)), site=[*"aaabbb"]), np.full(SERIES, launch))


def table(law):
    return np.tile(law.ppf(LEVELS), (SERIES, STEPS, 1)).astype(np.float32)


@pytest.mark.parametrize("launch", [0, 0.5])
def test_a_skewed_total_has_the_percentiles_of_a_million_drawn_paths(launch):
    scores = np.random.default_rng(0).multivariate_normal(np.zeros(STEPS), (1 - launch) * OVER_TIME + launch, 10**6)
    exact, levels = np.exp(0.6 * scores).sum(1), [0.5, 0.8, 0.95]
    total = points(launch).apart(table(stats.lognorm(0.6)), np.arange(SERIES), STEPS)[0].sum(0)
    np.testing.assert_allclose(np.quantile(total, levels), np.quantile(exact, levels), atol=0.04 * exact.std())


def test_the_sum_of_a_shelfs_series_has_the_variance_that_their_factors_give():
    paths = points().together(table(stats.norm), np.arange(SERIES), STEPS)
    between = 0.05 * SERIES**2 + 0.2 * 2 * 3**2 + 0.75 * SERIES
    assert paths.sum((0, 1)).std() == pytest.approx(np.sqrt(between * OVER_TIME.sum()), rel=0.04)
    np.testing.assert_array_equal(points().together(table(stats.norm)[:2], np.array([4, 1]), STEPS), paths[[4, 1]])
