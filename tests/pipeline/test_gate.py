import numpy as np
import pytest

from lisa_dist.pipeline.gate import collapse

STEADY = np.random.default_rng(0).poisson(1000, 24).tolist()


@pytest.mark.parametrize("last", [300, 0, None])
def test_a_last_period_far_below_normal_is_a_collapse(last):
    assert collapse([*STEADY, last], 12, 0.5) == pytest.approx(1000, rel=0.1)


@pytest.mark.parametrize(
    ("totals", "season"),
    [
        ([*STEADY, 800], 12),
        ([0] * 25, 12),
        ([900, 1000, 10], 12),
        ([500] * 6 + [0] + [500] * 6 + [0], 7),
        ([2] * 24 + [0], 12),
    ],
    ids=["a weak month", "all zeros", "a short history", "closed on Sundays", "a tiny business"],
)
def test_healthy_data_passes(totals, season):
    assert collapse(totals, season, 0.5) is None


@pytest.mark.parametrize("rate", [0.5, 5, 20])
def test_the_noise_of_a_small_panel_almost_never_trips_it(rate):
    panels = np.random.default_rng(0).poisson(rate, (1000, 25))
    assert sum(collapse(totals, 12, 0.5) is not None for totals in panels) <= 2
