import numpy as np
import pytest
from scipy import stats

from lisa_dist.ordering import lead_times, rules
from lisa_dist.ordering.replay import SUMS, Replay
from lisa_dist.periods import Calendar
from tests.ordering.shop import terms_of


def played(quantities, demand, leads=(1, 1, 1, 1), **terms):
    replay = Replay(terms_of(lead=1, **terms), np.array([5.0]), np.array([leads]), np.array([99]), np.array([-1]))
    for quantity, actual in zip(quantities, demand, strict=True):
        replay.advance(np.array([quantity]), np.array([actual]))
    return replay, dict(zip(SUMS, replay.sums(np.array([10]))[0], strict=True))


def test_a_replay_by_hand():
    # It starts with 5 on hand and 5 due, of which 7 are left after the period that is not judged.
    _, lost = played([2, 6, 0, 9], [3, 12, np.nan, 4])
    assert [*lost.values()] == [16, 13, 2, 4 * 3, 1, 10]
    _, backordered = played([2, 6, 0, 9], [3, 12, np.nan, 4], lost=False)
    assert [*backordered.values()] == [16, 12, 0, 4 * (3 + 1), 0, 0]
    _, every_other = played([2, 6, 0, 9], [8, 12, 0, 4], review=2)
    assert every_other["served"] == 9


def test_a_late_order_is_seen_as_due_at_once_and_serves_only_when_it_comes():
    replay, sums = played([7, 0], [10, 4], leads=(3, 1, 1, 1))
    assert sums["served"] == 0 and replay.position(3).receipts.tolist() == [[7, 0, 0]]


def test_a_centre_sends_no_more_than_it_has_and_is_judged_once_a_purchase_can_reach_the_shelves():
    terms, supplier = terms_of(3, lead=[2, 1, 1]), np.array([-1, 0, 0])
    replay = Replay(terms, np.array([9.0, 6, 3]), np.tile([[2], [1], [1]], 4), np.full(3, 99), supplier)
    replay.advance(np.array([10, 24, 12]), np.array([0, 6, 3]))  # the centre has 9, and 9 come
    assert replay.stock.tolist() == [0, 6, 3] and replay.position(2).receipts.tolist() == [[9, 10], [12, 0], [6, 0]]
    for _ in range(3):
        replay.advance(np.zeros(3), np.array([0, 6, 3]))
    assert replay.sums(np.ones(3))[:, :2].tolist() == [[0, 0], [6, 6], [3, 3]] and replay.stock[0] == 19


def test_the_cover_rule_takes_the_season_out_of_its_average_and_skips_stock_outs():
    season = 1 + 0.5 * np.sin(np.arange(160) * 2 * np.pi / 52)
    history = 10 * season[None, :150]
    history[0, -3:] = np.nan
    forecast = rules.seasonal_average(history, 3 * season, Calendar("week"), 6)
    assert rules.total(forecast, np.array([3.5])) == pytest.approx(10 * season[150:153].sum() + 5 * season[153])


def test_the_normal_rule_is_the_textbooks():
    terms = terms_of(lead={1: 0.5, 3: 0.5})
    level = rules.with_safety_stock(np.array([[10.0]]), np.array([2.0]), terms, rules.implied_service(terms))
    assert level == pytest.approx(30 + stats.norm.ppf(0.8) * np.sqrt(3 * 4 + 100))


def test_open_lines_keep_a_measured_lead_time_from_looking_short():
    random, true = np.random.default_rng(0), [0, 0.5, 0.2, 0, 0.3]
    took, age = random.choice(5, 20_000, p=true), random.integers(0, 6, 20_000)
    arrived, waiting = (np.bincount(part, minlength=5) for part in (took[took <= age], age[took > age]))
    assert arrived[4] / arrived.sum() < 0.2
    nothing, one_slow = np.zeros(5), np.eye(5)[4]
    shares = lead_times.measured(np.array([arrived, nothing, one_slow]), np.array([waiting, nothing, nothing]))
    assert shares[0] == pytest.approx(true, abs=0.015) and shares[1] == pytest.approx(shares[0])
    assert shares[2] == pytest.approx((3 * shares[0] + one_slow) / 4)
