import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from lisa_dist.data.shard import NEVER
from lisa_dist.lake.open_orders import Sight
from lisa_dist.models.quantiles import GRID, strata
from tests.booking.books import (
    ORIGIN,
    PERIODS,
    batch_of,
    book_of,
    booked_for,
    demand_of,
    informed,
    line,
    poisson_lines,
)  # fmt: skip
from tests.support import shard_of

LINES, USUAL, LIVE = poisson_lines(), batch_of(stats.poisson(40), 30), Sight(ORIGIN, since=True)
SO_FAR, DEMAND = LINES[LINES.ordered <= ORIGIN], demand_of(LINES)
STILL_TO_COME = np.array([10, 20, 30, 40])
P10, P50, P90 = (GRID.index(level) for level in (0.1, 0.5, 0.9))


def open_at_origin(lines):
    return demand_of(lines[(lines.ordered <= ORIGIN) & (lines.cancelled > ORIGIN)].assign(cancelled=NEVER))[:, PERIODS:]


def same(one, other):
    return np.array_equal(one.mean, other.mean) and np.array_equal(one.quantiles, other.quantiles)


def test_poisson_orders_give_what_is_booked_plus_a_poisson_rest(tmp_path):
    new, known = informed(tmp_path, LINES, USUAL)
    booked = open_at_origin(LINES)
    assert np.array_equal(known.booked, booked) and np.array_equal(known.floor, booked)
    assert np.allclose(known.firm, booked)
    assert np.abs(new.mean - booked - STILL_TO_COME).mean() < 0.7
    exact = booked[..., None] + stats.poisson(STILL_TO_COME[:, None]).ppf(GRID)
    assert np.abs(new.quantiles - exact).mean((0, 1)).max() < 1.5
    assert (np.diff(new.quantiles) >= 0).all() and (new.quantiles % 1 == 0).all()
    assert np.array_equal(new.quantiles[:, 3], USUAL.quantiles[:, 3])  # nobody orders so far ahead


def test_cancellations_are_expected_and_leave_no_floor(tmp_path):
    lines = poisson_lines(cancelled=0.25)
    new, known = informed(tmp_path, lines, batch_of(stats.poisson(30), 30))
    booked = open_at_origin(lines)
    assert np.abs(new.mean - 0.75 * (booked + STILL_TO_COME)).mean() < 0.8
    assert np.abs(known.firm - 0.75 * booked).mean() < 0.4 and not known.floor.any()
    deviation = np.sqrt(0.75 * 0.25 * booked + 0.75 * STILL_TO_COME)
    width = new.quantiles[..., P90] - new.quantiles[..., P10]
    assert width.mean(0) == pytest.approx(2.563 * deviation.mean(0), rel=0.1)


def test_no_later_booking_or_cancellation_reaches_a_backtest(tmp_path):
    lines = poisson_lines(cancelled=0.25)
    shard, then = shard_of(demand_of(lines)[:, :PERIODS]), ORIGIN - 6
    as_it_stood = lines[lines.ordered <= then]
    as_it_stood = as_it_stood.assign(cancelled=as_it_stood.cancelled.where(as_it_stood.cancelled <= then, NEVER))
    later = [line(0, -4, 900, ordered=then + 1), line(1, -4, 900, ordered=NEVER)]
    # Even a line that was due before the origin may be cancelled after it.
    lines = lines.assign(cancelled=lines.cancelled.mask((lines.cancelled == NEVER) & (lines.row == 2), then + 1))
    batch, past = batch_of(stats.poisson(30), 30, samples=20), shard.until(then)
    today = book_of(tmp_path, pd.concat([lines, *later]), shard, LIVE)
    (seen, known), (due, truth) = (
        booked_for(book, past).informed(batch) for book in (today, book_of(tmp_path, as_it_stood, past))
    )
    assert same(seen, due) and np.array_equal(seen.paths, due.paths) and np.array_equal(known, truth)
    assert not same(seen, batch)


def test_a_part_is_forecast_as_in_the_whole(tmp_path):
    lines = pd.concat([poisson_lines(rate=1), poisson_lines(5, 3, notices=(4,), cancelled=0.5)])
    shard, rows = shard_of(demand_of(lines)[:, :PERIODS]), np.array([20, 3, 11])
    book, batch = book_of(tmp_path, lines, shard), batch_of(stats.poisson(2), 30, samples=20)
    whole, _ = booked_for(book, shard).informed(batch)
    own = replace(batch.take(rows), rows=np.arange(3))
    part, _ = booked_for(pickle.loads(pickle.dumps(replace(book))), shard.take(rows)).informed(own)
    assert same(part, whole.take(rows)) and np.array_equal(part.paths, whole.paths[rows])


def test_paths_keep_their_ranks_and_agree_with_quantiles_at_any_levels(tmp_path):
    batch = batch_of(stats.poisson(40), 30, levels=sorted({*GRID, *strata(200)}), samples=200)
    new, _ = informed(tmp_path, LINES, batch)
    order = np.lexsort((new.paths, batch.paths))
    assert (np.diff(np.take_along_axis(new.paths, order, 2)) >= 0).all()
    assert np.array_equal(np.sort(new.paths[:, :3]), new.at_levels(strata(200)).quantiles[:, :3])
    assert np.abs(new.paths.mean(2) - new.mean)[:, :3].max() < 0.3
    assert np.abs(new.at_levels(GRID).quantiles - informed(tmp_path, LINES, USUAL)[0].quantiles).mean() < 0.3


def test_a_huge_order_is_added_once_and_sets_no_habit(tmp_path):
    before, _ = informed(tmp_path, LINES, USUAL)
    lines = pd.concat([LINES, line(0, 1, 9000), line(1, 4, 9000), line(2, -1, 9000, ordered=ORIGIN - 5)])
    new, known = informed(tmp_path, lines, USUAL)
    for cell in ((0, 0), (1, 3)):
        assert new.mean[cell] - before.mean[cell] == pytest.approx(9000, abs=40) and known.floor[cell] >= 9000
    assert new.mean[2] == pytest.approx(before.mean[2], rel=0.12)


def test_a_huge_order_that_may_be_cancelled_comes_whole_or_not_at_all(tmp_path):
    lines = pd.concat([poisson_lines(cancelled=0.25), line(0, 1, 9000)])
    quantiles = informed(tmp_path, lines, batch_of(stats.poisson(30), 30))[0].quantiles[0, 0]
    assert quantiles[P10] < 100 and 9000 < quantiles[P50] < quantiles[-1] < 9100


def test_an_order_that_only_came_early_is_not_forecast_again(tmp_path):
    random = np.random.default_rng(0)
    once = [line(0, step, random.integers(90, 111), ORIGIN + step - random.integers(4)) for step in range(-39, 1)]
    lines = pd.concat([*once, line(0, 2, 104), line(0, 4, 95)])
    new, _ = informed(tmp_path, lines, batch_of(stats.randint(90, 111), 1))
    assert new.mean[0] == pytest.approx([100, 104, 100, 95], abs=8)


def test_a_book_of_some_demand_some_items_and_later_years_leaves_the_rest_to_the_forecast(tmp_path):
    lines = LINES[(LINES.row < 20) & (LINES.due > ORIGIN - 12)].iloc[::2]
    new, known = informed(tmp_path, pd.concat([lines, line(29, 1, 50)]), USUAL, DEMAND)
    assert (new.mean - known.booked)[:20].mean(0) == pytest.approx(20 + STILL_TO_COME / 2, abs=1)
    assert same(new.take(np.arange(20, 30)), USUAL.take(np.arange(20, 30)))
    assert known.floor[29, 0] == 50 and not known.firm[20:].any()


def test_a_new_item_takes_the_others_curve(tmp_path):
    lines = pd.concat([LINES, *[line(30, 1, 1)] * 30])
    new, _ = informed(tmp_path, lines, batch_of(stats.poisson(40), 31))
    assert new.mean[30, 0] == pytest.approx(30 + 10, abs=1)


@pytest.mark.parametrize(
    "lines",
    [
        SO_FAR[SO_FAR.due > ORIGIN],
        SO_FAR[SO_FAR.due > ORIGIN].assign(ordered=NEVER),
        SO_FAR.assign(ordered=NEVER),
        SO_FAR[SO_FAR.due > ORIGIN - 2],
        LINES[LINES.ordered < ORIGIN],
        LINES[LINES.due <= ORIGIN],
    ],
    ids=["open only", "undated", "undated with history", "short history", "out of date", "closed only"],
)
def test_a_book_that_shows_no_habit_is_only_a_floor(tmp_path, lines):
    new, known = informed(tmp_path, lines, USUAL, DEMAND, LIVE)
    assert same(new, USUAL) and not known.firm.any()
    assert np.array_equal(known.floor, demand_of(lines, 30)[:, PERIODS:])


def test_overdue_lines_and_what_has_sold_count_in_the_first_step(tmp_path):
    shard = replace(shard_of(DEMAND[:1, :PERIODS]), sold=np.array([7.0]))
    lines = pd.concat([line(0, step, size, NEVER) for step, size in ((-60, 1), (0, 2), (1, 4), (2, 8), (9, 16))])
    _, known = booked_for(book_of(tmp_path, lines, shard, LIVE), shard).informed(batch_of(stats.poisson(40), 1))
    assert known.booked.tolist() == [[7, 8, 0, 0]] and known.floor.tolist() == [[14, 8, 0, 0]]


@pytest.mark.parametrize("ordered", [NEVER, ORIGIN + 1])
def test_lines_without_a_date_or_placed_since_consume_the_pickup(tmp_path, ordered):
    before, _ = informed(tmp_path, SO_FAR, USUAL, DEMAND, LIVE)
    lines = pd.concat([SO_FAR, line(0, 2, 5, ordered), line(1, 2, 900, ordered)])
    new, known = informed(tmp_path, lines, USUAL, DEMAND, LIVE)
    assert new.mean[0] == pytest.approx(before.mean[0], abs=0.01)
    assert new.mean[1, 1] == pytest.approx(open_at_origin(LINES)[1, 1] + 900, abs=0.01)
    assert known.floor[1, 1] == known.booked[1, 1] > 900


def test_one_cancellation_does_not_wipe_out_the_next_order_at_its_notice(tmp_path):
    lines = pd.concat([LINES, line(1, -3, 1, ORIGIN - 7, cancelled=ORIGIN - 6), line(0, 4, 900)])
    new, _ = informed(tmp_path, lines, USUAL)
    assert new.quantiles[0, 3, P50] > 900
