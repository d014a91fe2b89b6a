import numpy as np
import pytest
from scipy import stats

from lisa_dist.ordering.network import decide_network
from lisa_dist.ordering.schedule import schedule
from tests.ordering.shop import independent, integrated, ordered, position_of, terms_of
from tests.ordering.simulation import Problem


def planned(paths, on_hand=0, receipts=(), selling=1000, supplier=None, steps=12, **terms):
    position, supplier = position_of(len(paths), on_hand, receipts, selling), np.array(supplier or [-1] * len(paths))
    decision = decide_network(paths, position, terms_of(len(paths), **terms), supplier)
    quantities, stock = schedule(paths, position, supplier, decision, steps)
    assert (quantities[:, 0] == decision.orders.quantity).all()
    return quantities, stock


def test_under_steady_demand_it_replaces_the_demand_and_projects_the_stock_of_that_plan():
    paths = integrated([stats.poisson(50)], 16, 4)
    (quantities,), (stock,) = planned(paths, on_hand=20, receipts=[50, 0, 60], lead=3, lost=False, service=0.95)
    assert quantities[0] == pytest.approx(stats.poisson(200).ppf(0.95) - 130, abs=1)
    np.testing.assert_allclose(quantities[1:], 50, atol=1)
    supply, demand = 20 + np.cumsum([50, 0, 60, *quantities[:9]]), stats.poisson(50 * np.arange(1, 13))
    np.testing.assert_allclose(np.quantile(stock, 0.1, axis=1), supply - demand.ppf(0.9), atol=5)


def test_with_lost_sales_it_plans_what_the_policy_goes_on_to_order():
    problem, seen = Problem(stats.nbinom(3, 3 / 23), {6: 1}, lost=True, shortage=4), []

    def policy(stock, receipts):
        seen.append((stock, receipts, problem.ours(stock, receipts)))
        return seen[-1][2]

    problem.played(policy, 40, 8)
    paths = integrated([problem.law], 25, 7).repeat(40, 0)
    quantities, _ = planned(paths, *seen[-8][:2], lead=6, shortage=4, steps=8)
    assert quantities[:, 1:].mean() == pytest.approx(np.mean([order for *_, order in seen[-7:]]), rel=0.06)


def test_a_season_that_todays_order_does_not_reach_gets_its_demand_and_a_margin():
    paths = independent(stats.poisson(100), 16) * np.isin(np.arange(16), [7, 8])[:, None].astype(np.float32)
    (quantities,), _ = planned(paths, lead=2, service=0.95)
    assert not quantities[:5].any() and not quantities[7:].any()
    assert quantities[5] == pytest.approx(stats.poisson(100).ppf(0.95), abs=3) and quantities[6] > 95


def test_it_keeps_to_lots_reviews_the_cap_and_the_items_end():
    paths = independent(stats.poisson(10), 16)
    (quantities,), _ = planned(paths, lead=1, review=2, pack=6, minimum=12, selling=9, shortage=19)
    assert not quantities[1::2].any() and not quantities[8:].any() and not (quantities % 6).any()
    assert quantities[:8:2].min() >= 12 and 80 <= quantities.sum() <= 96
    _, (stock,) = planned(paths, lead=1, service=0.9999, cover=1.5, lost=False)
    assert stock[1:].mean(1).min() > 3.5 and stock.mean(1).max() < 6.5


def test_a_centre_plans_no_transfer_that_it_cannot_supply_and_buys_for_the_network():
    paths = np.concatenate([independent(stats.poisson(mean), 20, seed=mean) for mean in (10, 30, 60)])
    quantities, stock = planned(paths, on_hand=[300, 60, 120], supplier=[-1, 0, 0], lead=[6, 1, 1], service=0.9)
    sent = quantities[1:].sum(0)
    assert 250 < sent[:6].sum() <= 300 and not sent[4:6].any() and sent[6] > 90
    np.testing.assert_allclose(quantities[0, 2:], 100, atol=6)
    np.testing.assert_allclose(quantities[1:, 9:].mean(1), [30, 60], atol=2)
    assert stock[0, 0].mean() == pytest.approx(290 - sent[0], abs=1) and stock[2, 5].mean() == 0


def test_the_manuals_worked_order():
    paths = integrated([stats.norm(60, 24), stats.norm(40, 18)], 22, 4).sum(0, keepdims=True)
    given = {"on_hand": 120, "receipts": [100, 90, 110], "lead": 3, "service": 0.95, "lost": False, "pack": 10}
    order, ((quantities,), (stock,)) = ordered(paths, **given), planned(paths, **given)
    assert order.reorder_point == pytest.approx(stats.norm(400, 60).ppf(0.95), abs=3)
    assert quantities[:4].tolist() == [80, 100, 100, 100]
    assert np.quantile(stock[3], [0.1, 0.5, 0.9]) == pytest.approx([23, 100, 177], abs=10)
