from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from lisa_dist.copula.model import Copula, Factor
from lisa_dist.copula.paths import dependent_paths, with_strata
from lisa_dist.features.forecasting import Batch
from lisa_dist.hierarchy.reconciliation import contributions, movable, moved, moves
from lisa_dist.hierarchy.totals import direct_forecast, sold_and_due
from lisa_dist.models.quantiles import MEDIAN, strata
from tests.support import fit, shard_of, with_moves

SAMPLES, LEVELS = 200, with_strata([0.1, 0.5, 0.9], 200)


def setting(target):
    shard = shard_of(target)
    stored = fit(shard, model__kind="prior")
    return shard, stored.card.cutter(shard), stored.build()


def forecast_of(shard, mean, deviation, shared=0.0):
    quantiles = stats.norm(mean, deviation).ppf(LEVELS).round().clip(min=0) + np.zeros((len(shard), 4, 1))
    batch = Batch(np.arange(len(shard)), LEVELS, quantiles.mean(2), quantiles.astype(np.float32), None)
    dependence = Copula(factors=[Factor(columns=[], share=shared)])
    return replace(batch, paths=dependent_paths(batch, shard, dependence, SAMPLES, 0))


def reconciled(batch, cutter, prior, trust=1.0, drawn=False, shared=0.0):
    move = moves(contributions(batch, cutter, 1).sum(0, keepdims=True), SAMPLES, prior, trust)
    if drawn:
        return moved(batch, cutter, move * movable(cutter, batch.rows)[..., None], 0)
    return with_moves(batch, cutter, move, Copula(factors=[Factor(columns=[], share=shared)]))


def rivals():
    """Twenty items that share a steady total of 2,000."""
    random = np.random.default_rng(0)
    return np.array([random.multinomial(random.poisson(2000), random.dirichlet([10] * 20)) for _ in range(48)]).T


@pytest.mark.parametrize("drawn", [False, True])
@pytest.mark.parametrize(("trust", "total"), [(0, 2300), (0.5, 2150), (1, 2000)])
def test_the_sum_of_paths_goes_its_share_of_the_way_and_agrees_with_the_items_quantiles(trust, total, drawn):
    shard, cutter, prior = setting(rivals())
    batch = forecast_of(shard, 115, 30)
    after = reconciled(batch.at_levels([0.1, 0.5, 0.9]) if drawn else batch, cutter, prior, trust, drawn)
    np.testing.assert_allclose(after.paths.sum(0).mean(1), total, rtol=0.015)
    np.testing.assert_allclose(after.mean.sum(0), total, rtol=0.015)
    published = after.at_levels([0.1, 0.5, 0.9]).quantiles
    np.testing.assert_allclose(np.quantile(after.paths, [0.1, 0.5, 0.9], 2).transpose(1, 2, 0), published, atol=1.5)
    assert (after.paths % 1 == 0).all() and (published % 1 == 0).all()
    assert trust or (after.paths == batch.paths).all()


def test_a_steady_total_narrows_the_sum_and_leaves_each_item_as_wide():
    shard, cutter, prior = setting(rivals())
    batch = forecast_of(shard, 100, 30, shared=0.1)
    after = reconciled(batch, cutter, prior, shared=0.1)
    assert batch.paths.sum(0).std(1).min() > 2 * after.paths.sum(0).std(1).max()
    np.testing.assert_allclose(after.paths.std(2), 30, rtol=0.03)


def test_a_restless_total_widens_the_sum():
    market = np.random.default_rng(0).lognormal(0, 0.2, 48)
    shard, cutter, prior = setting(np.random.default_rng(1).poisson(100 * market, (40, 48)))
    batch = forecast_of(shard, 100, 25)
    assert reconciled(batch, cutter, prior).paths.sum(0).std(1).min() > 3 * batch.paths.sum(0).std(1).max()


def test_items_that_are_sure_or_have_no_history_stay_as_they_are():
    target = rivals()
    target[1] = 0
    shard, cutter, prior = setting(target)
    batch = forecast_of(shard, 130, 30)
    batch.quantiles[0] = batch.paths[0] = batch.mean[0] = 0
    after = reconciled(batch, cutter, prior)
    for part in ("mean", "quantiles", "paths"):
        np.testing.assert_allclose(getattr(after, part)[:2], getattr(batch, part)[:2], atol=1e-4)
    assert after.mean[2:].max() < 120


def test_launches_and_gaps_are_no_growth_and_no_slump_of_a_total():
    target = np.random.default_rng(0).poisson(100, (20, 48)).astype(float)
    target[np.arange(48) < 2 * np.arange(20)[:, None]] = 0
    target[:8, -2:] = np.nan
    _, cutter, prior = setting(target)
    sums = (part.sum(0, keepdims=True) for part in sold_and_due(cutter, np.arange(20), 1))
    np.testing.assert_allclose(direct_forecast(prior, *sums)[..., MEDIAN], 2000, rtol=0.03)


def test_one_path_is_left_alone():
    _, cutter, prior = setting(rivals())
    values = np.full((20, 4, 1), 130, np.float32)
    batch = Batch(np.arange(20), strata(1), values[..., 0], values, values)
    move = moves(contributions(batch, cutter, 1).sum(0, keepdims=True), 1, prior, 1)
    assert (with_moves(batch, cutter, move, Copula()).paths == 130).all()


def test_a_rise_lifts_the_top_percentiles_as_much_as_the_median():
    shard, cutter, _ = setting(rivals())
    after = with_moves(forecast_of(shard, 100, 30), cutter, np.ones((20, 4, SAMPLES), np.float32), Copula())
    np.testing.assert_allclose(after.quantiles[0, 0], stats.norm(130, 30).ppf(LEVELS), atol=1.5)


def test_a_large_order_in_the_running_period_takes_nothing_from_other_items():
    shard, _, prior = setting(rivals())
    shard = replace(shard, sold=np.array([1000, *[0] * 19], np.float32))
    batch = forecast_of(shard, 100, 30)
    batch.quantiles[0, 0] = batch.paths[0, 0] = batch.mean[0, 0] = 1000
    after = reconciled(batch, fit(shard, model__kind="prior").card.cutter(shard), prior)
    np.testing.assert_array_equal(after.quantiles[:, 0], batch.quantiles[:, 0])
