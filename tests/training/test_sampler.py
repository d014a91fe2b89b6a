from dataclasses import replace

import numpy as np
import pytest

from lisa_dist.data.groups import singles
from lisa_dist.features.cutter import Cutter
from lisa_dist.training.sampler import WindowSampler
from tests.support import fit, shard_of


def chosen(target, power=1.0, recency=1.0, listed=0):
    shard = replace(shard_of(target), listed=np.full(len(target), listed))
    cutter = Cutter(shard, fit(shard, train__steps=1).card.encoder, 12, 4)
    return WindowSampler(cutter, singles(shard), power, recency).choose(np.random.default_rng(0), 200_000)


@pytest.mark.parametrize("power", [1, 0.5, 0])
def test_series_are_drawn_in_proportion_to_nu(power):
    levels = np.array([0, 1, 9, 99])
    rows, _ = chosen(np.repeat(levels[:, None], 30, 1), power)
    np.testing.assert_allclose(
        np.bincount(rows) / len(rows), (1 + levels) ** power / ((1 + levels) ** power).sum(), rtol=0.06
    )


@pytest.mark.parametrize("recency", [1, 0.9])
def test_origins_count_by_their_own_nu_fade_with_age_and_reach_just_before_a_launch(recency):
    history = np.array([0] * 10 + [5] * 10)  # the zeros before the launch do not count in nu
    _, origins = chosen([history], recency=recency, listed=10)
    nu = np.array([1 + history[origin] for origin in range(19)])
    expected = np.where(np.arange(19) >= 7, nu * float(recency) ** -np.arange(19), 0)
    np.testing.assert_allclose(np.bincount(origins) / len(origins), expected / expected.sum(), atol=0.003)


def test_loss_weights_make_proportional_draws_count_as_draws_by_the_root_would():
    shard = shard_of(np.repeat([[3], [98]], 30, 1))
    cutter = Cutter(shard, fit(shard, train__steps=1).card.encoder, 12, 4)
    sampler = WindowSampler(cutter, singles(shard), 1, 1, emphasis=0.5)
    windows = sampler.draw(np.random.default_rng(0), 50_000)
    small = (windows.past_target[:, -1] == 3).float()
    assert small.mean() == pytest.approx(4 / 103, rel=0.1)
    assert sampler.average(windows, 4 * small) == pytest.approx(2 / 12, rel=0.1)
    assert sampler.average(windows, 4 + 0 * small) == pytest.approx(1, rel=0.02)


def test_a_window_with_nothing_known_to_predict_is_never_drawn():
    _, origins = chosen([[3, 3, *[np.nan] * 8, 3, np.nan, np.nan]])
    assert set(origins) == {0, 6, 7, 8, 9}
