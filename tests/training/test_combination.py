import numpy as np
import pytest
import torch

from lisa_dist.ensemble.model import LEASH, leashed
from lisa_dist.fitting.combination import LET_OUT, learn_combination, learn_weights
from lisa_dist.models.quantiles import GRID, MEDIAN
from tests.training.evidence import evidence_of, normal_grid

EVEN = np.array([0.5, 0.5])


@pytest.mark.parametrize(
    ("rows", "say", "low", "high"), [(5000, 1, 0.75, 0.9), (10, 1, 0.5, 0.52), (5000, 0.2, 0.55, 0.6)]
)
def test_weights_follow_the_better_member_as_far_as_the_evidence_goes(rows, say, low, high):
    actual = np.random.default_rng(0).normal(100, 10, (rows, 4))
    members = np.stack([normal_grid(actual, centre) for centre in (100, 120)])
    weights = learn_weights(members, evidence_of(actual), EVEN, say)
    assert low < weights[0] < high and weights.sum() == pytest.approx(1)


def test_a_member_that_was_dropped_can_return_by_monthly_warm_starts():
    actual = np.random.default_rng(0).normal(100, 10, (60, 1))
    members = np.stack([normal_grid(actual, centre) for centre in (120, 100)])
    assert learn_weights(members, evidence_of(actual), np.array([1.0, 0]), 1 / 6)[1] > 0.01


@pytest.mark.parametrize(("truth", "let_out"), [(101, False), (130, True)])
def test_a_member_stays_near_the_anchor_unless_it_clearly_knows_better(truth, let_out):
    actual = np.random.default_rng(0).normal(truth, 10, (2000, 4))
    members = np.stack([normal_grid(actual, centre) for centre in (100, 130)])
    leash, weights, mix = learn_combination(members, evidence_of(actual), EVEN, [LEASH, LET_OUT * LEASH])
    assert (leash > LEASH) == let_out
    assert mix[0, MEDIAN] == pytest.approx(100 + weights[1] * min(30, leash * 25.63), abs=0.05)


def test_no_member_can_lift_a_period_in_which_the_anchor_is_sure_of_nothing():
    assert not leashed(torch.full((1, len(GRID)), 200.0), torch.zeros(1, len(GRID)), LEASH).any()
