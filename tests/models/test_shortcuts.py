"""Forecasts from fewer paths, against those from all of them."""

from functools import cache

import numpy as np
import pytest
import torch
from scipy import stats

from lisa_dist.copula.model import Copula, Factor
from lisa_dist.copula.paths import dependent_paths, with_strata
from lisa_dist.features.forecasting import forecast_batches
from lisa_dist.models import tensors
from lisa_dist.models.draws import Draws, stratified_normals
from tests.support import fit, predict, shard_of

RANDOM = np.random.default_rng(0)
SHARD = shard_of(RANDOM.poisson(30 * np.exp(RANDOM.normal(0, 0.15, (6, 40)).cumsum(1))))
LEVELS, REACH = [0.1, 0.5, 0.9], np.array([1, 2, 3, 8, 2, 7])


@cache
def trained(kind):
    return fit(SHARD, model__kind=kind, forecast__horizon=8, train__steps=50)


def up_to(reach, stored, shard=SHARD, samples=2000, levels=LEVELS):
    cutter, groups = stored.card.cutter(shard), stored.card.groups(shard)
    (batch,) = forecast_batches(stored.build(), cutter, groups, levels, samples, 0, paths=True, reach=reach)
    return batch.take(batch.rows.argsort())


@pytest.mark.parametrize("kind", ["deepar", "gru_realnvp", "transformer_maf"])
def test_paths_are_the_same_as_far_as_they_are_wanted_and_all_quantiles_agree(kind):
    whole, short = predict(trained(kind), SHARD, LEVELS, 2000), up_to(REACH, trained(kind))
    wanted = np.arange(8) < REACH[:, None]
    totals = [np.sort((part.paths * wanted[..., None]).sum(1)) for part in (short, whole)]
    assert (np.abs(totals[0] - totals[1]).mean(1) < 0.04 * totals[1].std(1)).all()
    spread = np.diff(whole.quantiles[..., ::2])
    for cheap in (short, predict(trained(kind), SHARD, LEVELS, 2000, paths=False)):
        error = (cheap.quantiles - whole.quantiles) / spread
        assert np.abs(error).mean() < 0.03 and abs(error.mean()) < 0.01


@pytest.mark.parametrize("samples", [1, 70, 101, 200])
def test_a_series_draws_do_not_depend_on_the_lead_times_of_others(samples):
    alone = up_to(REACH[1:2], trained("deepar"), SHARD.take(np.array([1])), samples)
    assert alone.paths.shape == (1, 8, samples)
    np.testing.assert_allclose(alone.mean[0], up_to(REACH, trained("deepar"), samples=samples).mean[1], rtol=0.01)


def test_the_copula_gives_the_same_first_steps_without_the_later_ones():
    batch = up_to(None, trained("mlp"), samples=50, levels=with_strata([0.5], 50))
    dependence = Copula(factors=[Factor(columns=[], share=0.2)], lasting=0.3, fading=0.5, drift=0.4)
    whole, short = (dependent_paths(batch, SHARD, dependence, 50, 0, steps=steps) for steps in (None, 3))
    np.testing.assert_array_equal(short, whole[:, :3])


def test_stratified_normals_fill_every_slice_and_are_independent_between_series():
    normals = stratified_normals(Draws(torch.arange(4000)).branch(0), 4, 10).numpy()
    levels = stats.norm.cdf(normals[:50])
    assert (np.sort((40 * levels).astype(int).reshape(50, -1)) == np.arange(40)).all()
    assert (np.sort((10 * levels[:, 0]).astype(int)) == np.arange(10)).all()
    assert stats.kstest(normals[:, 0, 3], "norm").pvalue > 0.01
    assert abs((normals[::2] * normals[1::2]).mean()) < 0.015


def test_the_quick_functions_are_torchs():
    values = torch.tensor([-12, -1, -1e-6, 0, 1e-20, 0.3, 40])
    torch.testing.assert_close(tensors.sinh(values), values.sinh(), rtol=1e-5, atol=0)
