from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from lisa_dist import LisaError
from lisa_dist.models.quantiles import GRID, MEDIAN
from tests.adjusting.support import MONTHS, adjusted, adjuster_for, forecast, rows_of

A, B = "a0000", "a0001"


def test_a_deal_moves_its_item_and_period_alone():
    shard, batch = forecast([100, 40])
    final = adjusted(shard, batch, {"article": A, "step": 1, "add": 5000}).final
    for name in ("mean", "quantiles", "paths"):
        expected = getattr(batch, name).copy()
        expected[0, 1] += 5000
        np.testing.assert_array_equal(getattr(final, name), expected)


def test_a_deal_at_30_percent_is_a_mixture_and_comes_true_as_a_whole():
    shard, batch = forecast([100, 100], family=["saws"] * 2)
    final = adjusted(shard, batch, {"family": "saws", "to": MONTHS[1], "add": 10_000, "probability": 0.3}).final
    values = np.arange(6000)
    exact = values[
        np.searchsorted(0.7 * stats.poisson.cdf(values, 100) + 0.3 * stats.poisson.cdf(values - 5000, 100), GRID)
    ]
    clear = np.abs(np.array(GRID) - 0.7) > 0.01  # at 0.7 itself, any value of the gap is right
    np.testing.assert_allclose(final.quantiles[0, 0, clear], exact[clear], atol=3)
    assert final.quantiles[0, 0, MEDIAN] < 110 and final.mean[0, 0] == pytest.approx(1600)
    won = final.paths[:, :2] > 2500
    assert won[0, 0].mean() == 0.3 and (won == won[0, 0]).all()


def test_doubtful_rows_are_independent():
    shard, batch = forecast([10])
    rows = [{"add": size, "probability": 0.5} for size in (1000, 2000)]
    final = adjusted(shard, batch, *rows).final
    np.testing.assert_allclose(np.bincount((final.paths[0, 0] // 1000).astype(int)) / 1000, 0.25, atol=0.03)
    assert [final.quantiles[0, 0, GRID.index(level)] // 1000 for level in (0.15, 0.35, 0.65, 0.85)] == [0, 1, 2, 3]


@pytest.mark.parametrize("order", [(0, 1, 2), (2, 1, 0), (1, 2, 0)])
def test_set_comes_before_factor_and_factor_before_add(order):
    shard, batch = forecast([100])
    rows = [{"set": 200}, {"factor": 1.5}, {"add": 7}]
    found = adjusted(shard, batch, *(rows[index] for index in order))
    np.testing.assert_array_equal(found.final.quantiles[0, 0], 3 * batch.quantiles[0, 0] + 7)
    np.testing.assert_allclose(found.change, [100, 100, 7])


def test_add_and_set_are_shared_by_the_forecasts():
    shard, batch = forecast([300, 100, 0, 50], family=["saws"] * 3 + ["files"])
    final = adjusted(shard, batch, {"family": "saws", "add": 40}, {"family": "saws", "step": 1, "set": 200}).final
    np.testing.assert_allclose(final.mean[:, :2], [[330, 150], [110, 50], [0, 0], [50, 50]], atol=1e-4)


def test_items_without_a_forecast_share_equally():
    shard, batch = forecast([0, 0])
    final = adjusted(shard, batch, {"add": 40}, {"step": 1, "set": 10}).final
    np.testing.assert_allclose(final.mean, [[20, 5, 0]] * 2)


def test_shares_of_less_than_a_unit_still_add_up():
    shard, batch = forecast([0.5] * 400)
    final = adjusted(shard, batch, {"add": 40}).final
    assert (final.paths % 1 == 0).all()
    assert (final.paths - batch.paths)[:, 0].sum(0).mean() == pytest.approx(40, abs=0.2)


def test_set_keeps_the_uncertainty_but_not_that_of_a_rare_sale():
    shard, batch = forecast([100, 0.02])
    final = adjusted(shard, batch, {"article": A, "set": 500}, {"article": B, "set": 500}).final
    np.testing.assert_array_equal(final.quantiles[0, 0], 5 * batch.quantiles[0, 0])
    assert final.mean[1, 0] == pytest.approx(500) and 400 < final.quantiles[1, 0, MEDIAN] <= 500


def test_a_narrower_set_holds_and_the_wider_shares_the_rest():
    shard, batch = forecast([100, 100, 300, 50], family=["saws"] * 3 + ["files"])
    found = adjusted(shard, batch, {"set": 1100}, {"family": "saws", "set": 1000}, {"article": A, "set": 600})
    np.testing.assert_allclose(found.final.mean[:, 0], [600, 100, 300, 100], rtol=1e-5)
    np.testing.assert_allclose(np.bincount(found.row, found.change), [50, 0, 500], atol=1e-3)


@pytest.mark.parametrize(
    "rows, message",
    [
        ([{"set": 100}, {"article": A, "set": 600}], "line 2 sets 100 .* 600 for some of its items, among them line 3"),
        ([{"set": 100}, {"article": A, "set": 20}, {"article": B, "set": 30}], "set 50 for all of its items"),
        ([{"set": 5, "to": MONTHS[2]}, {"set": 6, "step": 2}], "line 3: another row sets the same items"),
        ([{"add": 5}, {"add": 5}], "line 3: this repeats an earlier row"),
        ([{"add": 5, "factor": 2}], "line 2: there is more than one"),
        ([{"add": 5}, {"article": A}], "line 3: there is no figure"),
        ([{"add": 5, "probability": 30}], "Write 0.3, or 30%"),
        ([{"factor": -0.1}], "write 0.9"),
        ([{"add": 5, "step": 2, "to": MONTHS[0]}], "`to` lies before `from`"),
    ],
)
def test_contradictions_and_slips_name_their_lines(rows, message):
    with pytest.raises(LisaError, match=message):
        adjusted(*forecast([100, 100]), *rows)


def test_demand_does_not_fall_below_zero():
    shard, batch = forecast([100])
    found = adjusted(shard, batch, {"add": -100}, {"step": 1, "add": -1000})
    exact = stats.poisson.expect(lambda demand: np.maximum(demand - 100, 0), (100,))
    np.testing.assert_allclose(found.final.mean[0], [exact, 0, 100], atol=0.15)
    np.testing.assert_allclose(found.change, [exact - 100, -100], atol=0.15)


def test_booked_orders_consume_a_deal_and_are_a_floor_under_a_cut():
    shard, batch = forecast([100])
    found = adjusted(shard, batch, {"add": 800}, {"step": 1, "factor": 0}, floor=900)
    np.testing.assert_array_equal(found.final.quantiles[0, 0], np.maximum(batch.quantiles[0, 0] + 800, 900))
    assert (found.final.quantiles[0, 1:] == 900).all() and (found.final.paths[0, 1:] == 900).all()
    np.testing.assert_allclose(found.final.mean[0], [904, 900, 900], atol=0.2)
    np.testing.assert_allclose(found.change, [4, 0], atol=0.2)


def test_with_order_dates_only_what_is_still_to_come_is_adjusted():
    shard, batch = forecast([100])
    rows = {"factor": 2}, {"step": 1, "add": 30}, {"step": 1, "add": 40}, {"step": 2, "set": 0}
    final = adjusted(shard, batch, *rows, firm=60, news=50).final
    np.testing.assert_allclose(final.mean[0], [140, 120, 60], atol=0.1)


def test_a_deal_for_several_items_that_one_has_booked_counts_once():
    shard, batch = forecast([100, 100])
    final = adjusted(shard, batch, {"add": 5000}, {"step": 1, "set": 5600}, floor=[5000, 0]).final
    np.testing.assert_allclose(final.mean[:, 0], [5050, 150], atol=0.1)
    assert final.quantiles[:, 1, MEDIAN].tolist() == [5000, 600]
    shard, batch = forecast([5100, 100])
    final = adjusted(shard, batch, {"add": 5000}, {"add": 3000}, firm=[5000, 0], news=[5000, 0]).final
    assert final.mean[:, 0].sum() == pytest.approx(8200)


def test_what_the_running_period_has_sold_is_neither_added_again_nor_scaled():
    shard, batch = forecast([5201, 300])
    shard = replace(shard, sold=np.float32([5200, 200]), target=300 * shard.target)
    final = adjusted(shard, batch, {"article": A, "add": 5000}, {"article": B, "factor": 2}).final
    np.testing.assert_allclose(final.mean[:, 0], [5301, 400], atol=4)  # the floor lifts this lower tail


@pytest.mark.parametrize("freq", ["week", "business_day"])
def test_consecutive_months_share_no_period_and_leave_none_out(freq):
    months = pd.period_range("2025-01", periods=12, freq="M")
    rows = rows_of(*({"from": own.start_time, "to": own.end_time.floor("s"), "set": 5} for own in months), freq=freq)
    assert (rows["first"].to_numpy()[1:] == rows["last"].to_numpy()[:-1] + 1).all()


operation = st.one_of(
    st.fixed_dictionaries({"add": st.integers(-30, 300)}), st.fixed_dictionaries({"factor": st.floats(0, 3)})
)
scope = st.fixed_dictionaries({"probability": st.sampled_from([1, 0.25, 0.6])}, optional={"article": st.just(A)})


@given(st.lists(st.tuples(operation, scope), min_size=1, max_size=4), st.sampled_from([0, 40]))
def test_percentiles_mean_and_paths_agree(rows, floor):
    shard, batch = forecast([50, 20])
    rows = rows_of(*(what | where | {"reason": str(index)} for index, (what, where) in enumerate(rows)))
    adjuster = adjuster_for(rows, shard, batch, floor=floor)
    found = adjuster.adjusted(batch)
    final, paths = found.final, found.final.paths[:, 0, None]
    quantiles = final.quantiles[:, 0, :, None]
    assert (np.diff(final.quantiles) >= 0).all() and final.paths.min() >= floor
    assert ((paths < quantiles - 1).mean(2) <= np.array(GRID) + 0.06).all()
    assert ((paths <= quantiles + 1).mean(2) >= np.array(GRID) - 0.06).all()
    np.testing.assert_allclose(final.paths.mean(2), final.mean, rtol=0.05, atol=0.6)
    assert found.change.sum() == pytest.approx((final.mean - found.before.mean).sum(), abs=1e-2)
    np.testing.assert_array_equal(adjuster.paths(batch.paths[::-1], batch.rows[::-1])[::-1], final.paths)
