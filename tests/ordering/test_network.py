import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from lisa_dist.ordering.network import decide_network, fair_shares
from tests.ordering.shop import independent, ordered, position_of, terms_of
from tests.ordering.simulation import Serial


def network(means, on_hand, lead=4, **terms):
    """The first is the centre. Each of the others is one period from it."""
    paths = np.concatenate([independent(stats.poisson(mean), 14, seed=seed) for seed, mean in enumerate(means)])
    count = len(means)
    terms = terms_of(count, [lead, *[1] * (count - 1)], **{"shortage": 19, "lost": False} | terms)
    return decide_network(paths, position_of(count, on_hand), terms, np.array([-1, *[0] * (count - 1)])).orders


@pytest.mark.parametrize(
    "system",
    [
        Serial(stats.poisson(20), lead=4, transfer=1, holding=2, shortage=18),
        Serial(stats.nbinom(3, 3 / 23), lead=12, transfer=1, holding=1, shortage=9),
        Serial(stats.nbinom(3, 3 / 23), lead=2, transfer=2, holding=5, shortage=45),
    ],
)
def test_a_serial_system_costs_within_three_percent_of_clark_and_scarfs_optimum(system):
    levels, least = system.optimum()
    assert system.played(system.up_to(*levels), 2000, 100)[0].mean() == pytest.approx(least, rel=0.02)
    ours, best = (system.played(policy, 6, 40)[0].mean() for policy in (system.ours, system.up_to(*levels)))
    assert ours < 1.03 * best


def test_a_service_level_holds_for_the_customers_of_a_shelf_whose_centre_can_fail():
    system = Serial(stats.poisson(20), lead=3, transfer=1, holding=1, shortage=1, service=0.9)
    bought, sent = system.ours(np.array([[0.0, 0], [999, 0]]), np.zeros((2, 2, 4))).T
    assert system.played(system.up_to(bought[0], sent[1]), 500, 100)[1].mean() == pytest.approx(0.9, abs=0.015)


def test_safety_stock_is_not_held_twice_and_is_pooled_until_the_last_leg():
    bought = network([0, 50, 50, 50, 50], 0).quantity[0]
    z, demand = stats.norm.ppf(0.95), 6 * 200
    assert bought - demand == pytest.approx(z * np.sqrt(4 * 200 + (4 * np.sqrt(2 * 50)) ** 2), rel=0.06)
    assert network([0, 50, 50, 50, 50], [0, 100, 30, 0, 0]).quantity[0] == pytest.approx(bought - 130, abs=2)


def test_one_shelfs_surplus_does_not_stop_the_purchase_for_another():
    with_surplus, alone = network([0, 50, 50], [0, 100_000, 0]), network([0, 50], 0)
    assert with_surplus.quantity[0] == pytest.approx(stats.poisson(300).ppf(0.95), abs=3) == alone.quantity[0]


def test_a_shortage_leaves_all_with_the_same_chance_of_running_out_the_centres_customers_too():
    orders = network([100, 200, 50, 50], [510, 0, 0, 200])
    kept = 510 - orders.quantity[1:].sum()
    assert orders.quantity[3] == 0 and (orders.quantity[1:3] < orders.requested[1:3]).all()
    assert 0.7 < kept / 100 < orders.quantity[1] / 400 < 1
    orders = network([100, 200, 50, 50], [620, 0, 0, 200])
    chances = stats.poisson([100, 400, 100]).cdf([620 - orders.quantity[1:].sum(), *orders.quantity[1:3]])
    assert np.ptp(chances) < 0.06 and 0.6 < chances.mean() < 0.8


def test_a_shelf_that_buys_outside_is_not_touched_by_a_network_beside_it():
    paths = independent(stats.poisson(9), 14, items=3)
    orders = decide_network(paths, position_of(3, 4), terms_of(3, 2), np.array([-1, 0, -1])).orders
    assert orders.quantity[2] == ordered(paths[2:], on_hand=4, lead=2).quantity


@given(
    wanted=st.lists(st.integers(0, 30), min_size=1, max_size=8),
    there=st.floats(-5, 200),
    pack=st.sampled_from([0, 1, 6]),
    minimum=st.sampled_from([0, 12]),
)
def test_shares_can_be_sent_and_leave_nothing_that_could(wanted, there, pack, minimum):
    terms = terms_of(len(wanted), pack=float(pack), minimum=float(minimum))
    wanted = terms.rounded_up(np.array(wanted, float))
    given = fair_shares(wanted[None], np.array([there]), np.zeros(len(wanted), int), terms)
    assert (given <= wanted + 1e-6).all() and given.sum() <= max(there, 0) + 1e-3
    np.testing.assert_allclose(terms.at_most(given), given)
    assert given.sum() > min(there, wanted.sum()) - max(pack, minimum) - 1e-3 or minimum
