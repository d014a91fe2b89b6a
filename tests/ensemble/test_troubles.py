"""Kinds of input that make a forecast absurd for a single item. Each is generated from a known rate."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import Phase, example, given
from hypothesis import settings as examples
from hypothesis import strategies as st
from scipy import stats

from lisa_dist.arrays import carried_forward
from lisa_dist.data.shard import Track
from lisa_dist.periods import PER_YEAR, SEASON, Calendar
from lisa_dist.pipeline.gate import model_problems
from lisa_dist.pipeline.run import Run
from tests.support import fit, predict, settings, shard_of

DEFAULTS = {"model": {}, "forecast__context": None, "train": {"steps": 32, "batch_size": 32}}
STEADINESS = 100  # the shape of the gamma noise: a tenth of the rate
NOISE = STEADINESS**-0.5  # a level is right if it is off by less than one period's noise


def sales(rate, seed=0):
    return np.random.default_rng(seed).negative_binomial(STEADINESS, STEADINESS / (STEADINESS + rate)).astype(float)


def truth(rate):
    """p10, p50 and p90, in the first dimension."""
    return np.stack(
        [stats.nbinom.ppf(level, STEADINESS, STEADINESS / (STEADINESS + rate)) for level in (0.1, 0.5, 0.9)]
    )


def levels(series):
    return np.geomspace(80, 600, series)[:, None]


def short_of_the_truth(reason, *values):
    """A known weakness, which the README lists. The tolerance is not widened for it."""
    return pytest.param(*values, marks=pytest.mark.xfail(reason=reason, raises=AssertionError))


def forecast(history, freq, horizon, kind="auto", total=True, **changes):
    """p10, p50 and p90, in the first dimension. The gate must let the model through."""
    summed = Track(np.float32(np.nansum(carried_forward(history), 0, keepdims=True)), np.zeros(len(history), int))
    shard = replace(shard_of(history, freq), totals={"business_unit": summed} if total else {})
    stored = fit(shard, **DEFAULTS, model__kind=kind, data__freq=freq, forecast__horizon=horizon, **changes)
    assert not model_problems(Run(settings()), stored.card)
    return np.moveaxis(predict(stored, shard, [0.1, 0.5, 0.9]).quantiles, 2, 0)


@pytest.mark.parametrize(
    ("freq", "years", "horizon"), [("month", 5, 6), short_of_the_truth("14% too low", "week", 4, 20), ("day", 3, 90)]
)
def test_a_christmas_article_gets_its_season_and_nothing_outside_it(freq, years, horizon):
    length = years * PER_YEAR[freq]
    month = Calendar(freq).starts(600 + np.arange(length + horizon)).astype("datetime64[M]").astype(int) % 12
    season = np.isin(month, (month[length + horizon // 2] + np.arange(2)) % 12)
    rate = levels(16) * np.where(np.arange(16)[:, None] % 2, season, 1)
    share = forecast(sales(rate[:, :length]), freq, horizon)[1] / levels(16)
    inside = np.flatnonzero(season[length:])[slice(1, -1) if freq == "week" else slice(None)]  # its ends move by a week
    assert share[1::2, inside].mean() == pytest.approx(1, abs=NOISE)
    assert share[1::2, ~season[length:]].mean() < 0.1
    assert share[::2].mean() == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("freq", ["month", "week"])
def test_a_typing_error_a_gap_and_a_late_launch_leave_the_level_alone(freq):
    rate = np.broadcast_to(levels(8), (7, 8, 60)).reshape(56, 60)
    history = sales(rate).reshape(7, 8, 60)
    for group, ago in enumerate([1, 3, 10, 20]):
        history[group, :, -ago] *= 300
    history[4, :, -30:], history[5, :, :-4] = np.nan, 0
    ratios = (forecast(history.reshape(56, 60), freq, 6, total=False) / truth(rate[:, :6])).reshape(3, 7, -1).mean(2)
    np.testing.assert_allclose(ratios[1], 1, atol=NOISE)
    assert ratios[2].min() > 0.85 and ratios[2].max() < 1.6


@pytest.mark.parametrize(
    ("freq", "ago", "shift"),
    [(*when, shift) for when in [("month", 7), ("month", 4), ("week", 20), ("week", 7)] for shift in (0.6, 1.5)],
)
def test_a_shift_in_level_is_followed_and_passes_the_gate(freq, ago, shift):
    rate = levels(40) * np.where(np.arange(60) < 60 - ago, 1, shift)
    assert (forecast(sales(rate), freq, 6)[1] / rate[:, -1:]).mean() == pytest.approx(1, abs=NOISE)


@pytest.mark.parametrize(("freq", "length", "begin", "end"), [("month", 60, 42, 54), ("week", 208, 150, 190)])
def test_a_long_slump_that_has_ended_is_not_expected_back(freq, length, begin, end):
    rate = levels(42) * np.ones(length)
    rate[::3, begin:end] *= 0.15
    low, median, _ = (forecast(sales(rate), freq, 12) / truth(rate[:, -1:]))[:, ::3].mean((1, 2))
    assert median == pytest.approx(1, abs=NOISE) and low > 1 - 3 * NOISE  # a second slump is not impossible


@pytest.mark.parametrize("outside", [0, 0.2])
def test_a_season_of_three_months_gets_its_whole_height(outside):
    rate = levels(30) * np.where(np.isin(np.arange(54) % 12, (1, 2, 3)) | (np.arange(30)[:, None] % 3 > 0), 1, outside)
    median = forecast(sales(rate[:, :48]), "month", 6)[1]
    assert (median / levels(30))[::3, 1:4].mean() == pytest.approx(1, abs=NOISE)


def test_a_young_item_takes_its_season_from_the_total():
    season = np.where(np.arange(54) % 12 == 2, 2.0, 1)
    history = sales(levels(40) * season[:48])
    history[::4, :-8] = 0  # they have not seen that month
    total = {"business_unit": Track(np.float32(history.sum(0, keepdims=True)), np.zeros(40, int))}
    shard = replace(shard_of(history), totals=total)
    median = predict(fit(shard, model__kind="prior"), shard, [0.5]).quantiles[::4, :, 0]
    alone = predict(fit(shard, model__kind="prior"), replace(shard, totals={}), [0.5]).quantiles[::4, :, 0]
    assert (alone[:, 2] / alone[:, 0]).mean() < 1.1 and (median[:, 2] / median[:, 0]).mean() > 1.4


@pytest.mark.parametrize(("freq", "years"), [("month", 5), ("week", 4)])
def test_a_surge_that_came_once_is_not_forecast_again(freq, years):
    year = PER_YEAR[freq]
    spring = slice(year // 6, year // 3)
    rate = levels(40) * np.ones(years * year)
    rate[:, -year:][:, spring] *= 3
    assert (forecast(sales(rate), freq, year // 2)[1] / levels(40))[:, spring].mean() == pytest.approx(1, abs=NOISE)


@pytest.mark.parametrize(("freq", "cycle", "closed"), [("day", 7, [6]), ("hour", 24, range(8))])
def test_a_lone_shop_sells_nothing_while_it_is_closed(freq, cycle, closed):
    shut = np.isin(np.arange(32 * cycle) % cycle, closed)
    _, median, high = forecast(sales(200 * ~shut[None, : 30 * cycle]), freq, 2 * cycle)[:, 0]
    assert high[shut[-2 * cycle :]].max() < 10
    np.testing.assert_allclose(median[~shut[-2 * cycle :]], 200, rtol=0.15)


@pytest.mark.parametrize("freq", ["month", "quarter"])
def test_five_periods_give_the_level_and_an_honest_interval(freq):
    rate = levels(50) * np.ones(5)
    (low, median, high), true_median = forecast(sales(rate), freq, 3), truth(rate[:, :3])[1]
    assert (median / true_median).mean() == pytest.approx(1, abs=0.1)
    demand = stats.nbinom(STEADINESS, STEADINESS / (STEADINESS + rate[:, :3]))
    assert (demand.cdf(high) - demand.cdf(low - 1)).mean() == pytest.approx(0.8, abs=0.12)


@pytest.mark.parametrize("freq", ["month", "day"])
def test_tiny_real_values_are_forecast_like_any_others(freq):
    history = levels(30) * np.random.default_rng(0).gamma(100, 1e-7, (30, 60))
    low, median, high = forecast(history, freq, 6) / (1e-5 * levels(30))
    assert np.abs(median - 1).mean() < 0.06 and 0.2 < (high - low).mean() < 0.5


@examples(max_examples=4, phases=[Phase.generate])
@given(
    factor=st.sampled_from([1e-6, 0.001, 0.37, 12, 1000, 1e6]),
    freq=st.sampled_from(["month", "week"]),
    counts=st.booleans(),
    seed=st.integers(0, 99),
)
@example(factor=1e6, freq="month", counts=False, seed=41)  # in single precision, the large series look like counts
def test_every_member_gives_the_same_forecast_in_any_unit(factor, freq, counts, seed):
    random = np.random.default_rng(seed)
    rate = np.geomspace(0.3, 300, 200)[:, None] * (np.arange(40) >= random.integers(0, 45, (200, 1)))
    history = random.poisson(rate) if counts else random.gamma(5, rate)

    def trained(scale):
        total = {"business_unit": Track(np.float32(scale * history.sum(0, keepdims=True)), np.zeros(200, int))}
        shard = replace(shard_of(scale * history, freq), totals=total)
        changes = {"train__steps": 4, "train__mixed_precision": False, "data__freq": freq}
        stored = fit(shard, model__kind="auto", train__validation=4, **changes)
        return predict(stored, shard).quantiles / scale

    usual, scaled = trained(1), trained(factor)
    np.testing.assert_allclose(scaled, usual, rtol=0.03, atol=1.01 if counts else 0.03)  # a count may round over
    assert np.isclose(scaled, usual, rtol=0.01, atol=1e-3).mean() > 0.98


@pytest.mark.parametrize("kind", ["prior", "tuned_prior", "mlp", "gated_mlp", "mqrnn", "deepar"])
def test_no_network_sees_the_time_before_a_launch(kind):
    history = sales(levels(10) * np.ones(30))
    stored = fit(shard_of(history), model__kind=kind, train__steps=5)
    young = history[:, -5:]
    zeros, unknown = (np.pad(young, ((0, 0), (25, 0)), constant_values=before) for before in (0, np.nan))
    np.testing.assert_array_equal(*(predict(stored, shard_of(part)).quantiles for part in (zeros, unknown)))


@pytest.mark.parametrize("kind", ["mlp", "gated_mlp", "mqrnn", "deepar"])
def test_no_network_is_moved_by_one_wild_value(kind):
    history = sales(levels(20) * np.ones(30))
    stored, mistyped = fit(shard_of(history), model__kind=kind), history.copy()
    mistyped[:, -3] *= 300
    clean, moved = (predict(stored, shard_of(part)).quantiles[..., :3] for part in (history, mistyped))
    assert (moved / clean).mean() == pytest.approx(1, abs=0.06)


@pytest.mark.parametrize("freq", SEASON)
def test_the_prior_keeps_the_season_past_the_horizon_that_it_was_trained_for(freq):
    length = {"hour": 840, "day": 1100, "business_day": 800}.get(freq, 5 * PER_YEAR[freq])
    time = np.arange(length + 1000)
    rate = levels(8) * (1 + 0.5 * np.sin(2 * np.pi * (time + 0.4) / {"week": 52.18}.get(freq, SEASON[freq])))
    low, median, high = forecast(sales(rate[:, :length]), freq, 1000, "prior") / rate[:, length:]
    assert np.abs(median[:, :4] - 1).mean() < 0.1
    far = slice(-2 * SEASON[freq], None)
    assert np.corrcoef((median * rate[:, length:] / levels(8)).mean(0)[far], rate[0, far])[0, 1] > 0.9
    assert low.min() >= 0 and (high - low)[:, far].mean() > (high - low)[:, :4].mean() and high.max() < 10


def test_the_prior_sees_the_week_and_the_year_together():
    time = np.arange(1100 + 180)
    rate = levels(8) * (1 + 0.5 * np.sin(2 * np.pi * time / 365.25)) * np.where(time % 7 > 4, 1.6, 1)
    median = forecast(sales(rate[:, :1100]), "day", 180, "prior")[1]
    assert np.abs(median / rate[:, 1100:] - 1).mean() < 0.12


def test_the_prior_knows_when_a_standing_order_is_due():
    due = np.arange(112) % 4 == 0
    median = forecast(np.array([48 * due[:104]]), "week", 8, "prior")[1, 0]
    np.testing.assert_allclose(median, 48 * due[104:], rtol=0.3)


def test_deepar_beats_naive_on_steady_series_with_thirty_months_of_history():
    random, levels = np.random.default_rng(0), np.array([0.1, 0.5, 0.9])
    means = np.repeat([2, 20, 200], 20)[:, None]
    history, future = random.poisson(means, (60, 30)), random.poisson(means, (60, 18))
    stored = fit(shard_of(history), model={"kind": "deepar"}, forecast={}, train={"steps": 300, "batch_size": 64})

    def loss(quantiles):
        error = future[..., None] - quantiles
        return np.maximum(levels * error, (levels - 1) * error).reshape(3, -1).mean(1)

    assert (loss(predict(stored, shard_of(history), levels).quantiles) < 0.8 * loss(history[:, -1:, None])).all()
