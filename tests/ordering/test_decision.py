import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from lisa_dist.ordering.arrivals import alike
from tests.ordering.shop import independent, integrated, ordered, terms_of
from tests.ordering.simulation import Problem


@pytest.mark.parametrize("lost", [True, False])
@pytest.mark.parametrize("steps", [1, 10])
@pytest.mark.parametrize("shortage", [0.5, 4, 19])
def test_without_a_lead_time_the_order_is_the_newsvendors(shortage, steps, lost):
    fractile = shortage / (shortage + 1)
    for law, pack in ((stats.norm(100, 20), 0), (stats.poisson(6), 1)):
        order = ordered(independent(law, steps), on_hand=2, shortage=shortage, lost=lost, pack=pack)
        assert order.quantity == pytest.approx(law.ppf(fractile) - 2, abs=0.3)
        assert order.reorder_point == pytest.approx(law.ppf(fractile), abs=0.3)
        assert order.safety_stock == pytest.approx(max(law.ppf(fractile) - law.mean(), 0), abs=0.3)
        left = law.expect(lambda demand, top=order.quantity[0] + 2: np.maximum(top - demand, 0))
        assert order.expected_excess == pytest.approx(left, abs=0.3)
        assert order.stockout_risk == 0


def test_with_backorders_it_is_the_newsvendors_over_the_lead_time_and_one_period():
    order = ordered(independent(stats.poisson(5)), on_hand=4, receipts=[3, 5], lead=2, lost=False, shortage=9)
    assert order.quantity == stats.poisson(15).ppf(0.9) - 12
    first, second = np.ogrid[:40, :40]
    chance, backlog = stats.poisson(5).pmf(first) * stats.poisson(5).pmf(second), first + second - 12
    worst = np.maximum(np.maximum(first - 7, backlog), 0)
    assert order.stockout_risk == pytest.approx(chance[worst > 0].sum(), abs=0.02)
    assert order.expected_shortage == pytest.approx((chance * worst).sum(), abs=0.05)


@pytest.mark.parametrize("lost", [True, False])
def test_a_review_period_is_covered_to_its_end(lost):
    levels, demand = np.arange(60)[:, None], np.arange(100)
    cost = 0
    for step in (1, 2, 3):
        short = 9 * np.maximum(demand - levels, 0) * (step == 3 or not lost)
        cost += (np.maximum(levels - demand, 0) + short) @ stats.poisson(5 * step).pmf(demand)
    assert ordered(independent(stats.poisson(5), 12), review=3, shortage=9, lost=lost).quantity == cost.argmin()


def test_with_a_lead_time_that_varies_it_covers_as_many_periods_as_orders_are_still_out():
    late = stats.binom(3, 0.3).pmf(np.arange(4))  # of the three orders that would be here after a lead time of 1
    mixture = late @ stats.poisson(20 * np.arange(2, 6)[:, None]).cdf(np.arange(200))
    paths = independent(stats.poisson(20), 12)
    for aim in ({"shortage": 9}, {"service": 0.9}):
        order = ordered(paths, on_hand=10, lead={1: 0.7, 4: 0.3}, lost=False, **aim)
        assert order.quantity == pytest.approx(np.searchsorted(mixture, 0.9) - 10, abs=2)


@pytest.mark.parametrize(
    "problem",
    [
        Problem(stats.poisson(100), {2: 0.7, 3: 0.3}, lost=True),
        Problem(stats.poisson(20), {1: 0.5, 6: 0.5}, lost=True, shortage=19),  # several orders are overdue at once
        Problem(stats.poisson(20), {2: 0.5, 5: 0.5}, lost=True, review=3),
        Problem(stats.nbinom(2, 2 / 2.3), {6: 1}, lost=True, pack=2),  # to wait a period must not always seem better
        Problem(stats.poisson(0.5), {12: 0.5, 18: 0.5}, lost=False),
    ],
)
def test_it_costs_within_two_percent_of_the_best_order_up_to_level(problem):
    policies = problem.ours, problem.up_to(problem.best_level(100, 100))
    ours, best = (problem.played(policy, 12, 90)[0].mean() for policy in policies)
    assert ours < 1.02 * best


@pytest.mark.parametrize("lost", [True, False])
def test_a_service_level_is_met_with_a_lead_time_that_varies(lost):
    problem = Problem(stats.poisson(100), {2: 0.7, 3: 0.3}, lost, service=0.95)
    assert problem.played(problem.ours, 100, 100)[1].mean() == pytest.approx(0.95, abs=0.01)


@pytest.mark.parametrize(("mean", "lead", "pack"), [(1.5, {4: 0.5, 6: 0.5}, 6), (1.5, 12, 6), (0.3, 6, 2), (0.3, 6, 1)])
def test_an_empty_shelf_is_restocked_exactly_if_a_lot_pays(mean, lead, pack):
    paths, pays = integrated([stats.poisson(mean)], 31, 7), (pack + 1) / mean / 2  # the periods that a unit is held
    quantities = [ordered(paths, lead=lead, pack=pack, shortage=factor * pays).quantity for factor in (1.1, 0.5)]
    assert quantities == [pack, 0]


def test_service_levels_beyond_the_last_path_still_differ():
    paths, levels = integrated([stats.poisson(100)], 13, 13), [0.9, 0.99, 0.999, 0.9999]
    found = [ordered(paths, lead=12, lost=False, service=level).quantity[0] for level in levels]
    np.testing.assert_allclose(found, stats.poisson(1300).ppf(levels), atol=0.4 * 1300**0.5)
    assert np.diff(found).min() > 10


def test_a_small_change_in_the_forecast_moves_the_order_little():
    paths = integrated([stats.gamma(3, scale=100)], 31, 13) * np.linspace(1, 1.1, 41, dtype=np.float32)[:, None, None]
    order = ordered(paths, on_hand=400, receipts=[280] * 12, lead=12, shortage=9, pack=0)
    assert (
        order.quantity[-1] > 1.3 * order.quantity[0] and np.abs(np.diff(order.quantity)).max() < 0.1 * 173
    )  # one step's deviation


@pytest.mark.parametrize("lost", [True, False])
def test_a_cap_limits_the_periods_that_the_stock_lasts_on_arrival(lost):
    paths = independent(stats.nbinom(1, 1 / 11))  # a mean of 10
    lots = [ordered(paths, lead=2, service=0.9, minimum=300, lost=lost, cover=cover).quantity for cover in (40, 20)]
    assert lots == [300, 0]
    order = ordered(paths, receipts=[60, 5], lead=1, service=0.9999, pack=4, lost=lost, cover=7)
    assert order.requested > 40 and order.quantity == 12  # 55 are left, and 70 may be there


def average_cost(law, lead, shortage, most, policies=None):
    """Of lost sales, by value iteration: the least there is, or that of one policy drawn anew each period.

    A state is the stock after this period's receipt, then the receipts to come.
    """
    stock, chance = np.arange(2 * most), law.pmf(np.arange(400))
    left = np.array([np.bincount(np.maximum(have - np.arange(400), 0), chance, 2 * most) for have in stock])
    cost = (1 + shortage) * (left @ stock) + shortage * (law.mean() - stock)
    joined, value = (
        np.minimum(stock[:, None] + np.arange(most), 2 * most - 1),
        np.zeros((2 * most, *[most] * (lead - 1))),
    )
    for _ in range(150):
        choices = np.tensordot(left, value[joined], 1)
        chosen = choices.min(-1) if policies is None else np.take_along_axis(choices, policies, -1).mean(-1)
        before, value = value, (value + (chosen.T + cost).T) / 2
    return 2 * (value - before).flat[0]


@pytest.mark.parametrize(
    ("law", "lead", "shortage", "most"),
    [
        (stats.poisson(5), 1, 4, 20),
        (stats.poisson(5), 2, 4, 14),
        (stats.poisson(5), 2, 19, 16),
        (stats.poisson(5), 3, 4, 12),
        (stats.nbinom(1, 1 / 6), 1, 9, 30),
        (stats.nbinom(1, 1 / 6), 2, 4, 20),
        (stats.poisson(0.6), 3, 9, 5),
        (stats.poisson(0.5), 1, 4, 4),
    ],
)
def test_with_lost_sales_it_costs_within_two_percent_of_dynamic_programming(law, lead, shortage, most):
    shape = (2 * most, *[most] * (lead - 1))
    states = np.indices(shape).reshape(lead, -1).T.repeat(4, 0)
    paths = independent(law, items=len(states), paths=200)
    quantity = ordered(paths, receipts=states, lead=lead, shortage=shortage).quantity
    policies = quantity.astype(int).clip(max=most - 1).reshape(*shape, 4)
    least, ours = (average_cost(law, lead, shortage, most, own) for own in (None, policies))
    assert least <= ours + 1e-6 and ours < 1.02 * least


def test_a_leftover_that_nobody_will_want_counts_for_as_long_as_it_stays():
    law, paths = stats.norm(100, 20), independent(stats.norm(100, 20), steps=12)
    paths[:, 1:] = 0
    assert ordered(paths, shortage=9, pack=0).quantity == pytest.approx(law.ppf(9 / (9 + 12)), rel=0.02)


def test_an_item_that_may_be_dead_gets_less_than_the_textbook_gives():
    paths = independent(stats.poisson(10))
    paths[..., np.arange(4000) % 10 < 6] = 0
    assert np.quantile(paths[0, 0], 0.8) >= 9 and ordered(paths).quantity == 0


def test_a_service_level_gets_the_least_that_meets_it():
    paths = independent(stats.nbinom(2, 0.2), paths=200)
    (quantity,) = ordered(paths, on_hand=6, receipts=[0, 4], lead=2, service=0.95).quantity
    there = np.maximum(np.maximum(6 - paths[0, 0], 0) + 4 - paths[0, 1], 0)
    assert (there + quantity >= paths[0, 2]).mean() >= 0.95 > (there + quantity - 1 >= paths[0, 2]).mean()
    assert ordered(paths, on_hand=6, receipts=[0, 4], lead=2, service=0.95, pack=12).quantity == -(-quantity // 12) * 12


def test_a_minimum_is_ordered_only_where_it_pays():
    paths = independent(stats.poisson(5), steps=18)
    assert ordered(paths, minimum=20, shortage=9).quantity == 20
    assert ordered(paths, on_hand=8, minimum=20, shortage=9).quantity == 0
    assert ordered(paths, minimum=500, shortage=9).quantity == 0


def test_the_reorder_point_does_not_depend_on_the_stock():
    paths = independent(stats.nbinom(5, 1 / 3), steps=18, paths=200).repeat(12, 0)
    order = ordered(paths, on_hand=np.arange(12) * 4, lead=2, minimum=60, shortage=9)
    assert np.ptp(order.reorder_point) == 0 and order.quantity[0] == 60
    assert not order.quantity[np.arange(12) * 4 >= order.reorder_point].any()


@pytest.mark.parametrize("review", [1, 3])
def test_every_receipt_comes_once_on_every_path_and_on_average_as_late_as_any_order(review):
    ((_, arrivals),) = alike(terms_of(lead={2: 0.7, 6: 0.3}, review=review), np.ones(1), 30, 2000)
    (come,) = arrivals.received(np.eye(7)[-2:-1] * 30, 30, np.ones(1))
    assert (come[-1] == 30).all() and (come == 0).sum(0).mean() == pytest.approx(5 + 0.3 * 4, abs=0.1)


def test_nothing_is_ordered_to_arrive_after_an_items_end_even_for_a_backlog():
    paths = independent(stats.poisson(5))
    assert ordered(paths, on_hand=-9, lead=2, lost=False, selling=2).quantity == 0
    assert ordered(paths, on_hand=-9, lead=2, lost=False, selling=3).quantity > 9


@given(
    pack=st.sampled_from([0, 0.1, 1, 6]),
    minimum=st.sampled_from([0, 2.5, 40]),
    lead=st.sampled_from([0, 2, {0: 0.2, 1: 0.5, 4: 0.3}]),
    review=st.integers(1, 3),
    lost=st.booleans(),
    service=st.sampled_from([None, 0.9]),
    steps=st.integers(7, 12),
)
def test_every_order_can_be_placed_and_is_the_same_alone_or_among_others(pack, minimum, steps, **terms):
    paths = independent(stats.nbinom(1, 0.1), steps, items=6, paths=50)
    order = ordered(paths, on_hand=np.arange(6) * 9, pack=pack, minimum=minimum, **terms)
    assert np.isfinite(list(vars(order).values())).all() and (order.quantity >= 0).all()
    assert ((order.quantity == 0) | (order.quantity >= minimum - 1e-9)).all()
    assert not pack or order.quantity / pack == pytest.approx(np.rint(order.quantity / pack))
    alone = ordered(paths[2:3], on_hand=18, pack=pack, minimum=minimum, **terms)
    assert alone.quantity == pytest.approx(order.quantity[2])
