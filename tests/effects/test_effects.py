"""The factor of the calendar and the covariates, against the one that generated the data."""

from dataclasses import replace

import holidays
import numpy as np
import pandas as pd
import pytest

from lisa_dist.data.shard import Track
from lisa_dist.effects.fitting import fit_effects
from lisa_dist.features.encoder import Encoder, Survey, selected_covariates
from lisa_dist.models.pretrained.frequencies import FREQUENCIES
from lisa_dist.periods import Calendar
from lisa_dist.runtime.process_group import ProcessGroup
from tests.support import fit, predict, settings, shard_of

RANDOM = np.random.default_rng


def factor(shard, horizon, **covariates):
    """Over the horizon."""
    config = settings(data__covariates=covariates)
    survey = Survey.of(shard, selected_covariates(config))
    encoder = Encoder.fit([survey], config, [], FREQUENCIES[shard.calendar.freq].memory)
    return fit_effects(shard, encoder.terms, ProcessGroup()).factor(shard, horizon)[:, -horizon:]


def dated(rate, freq, first, horizon, **more):
    shard = shard_of(RANDOM(0).poisson(rate[:, :-horizon]), freq, **more)
    return replace(shard, first=Calendar(freq).index(pd.Timestamp(first)))


def relative(values):
    return values / values.mean(-1, keepdims=True)


def promotions(series, length):
    on = RANDOM(1).random((series, length + 2)) < 0.15
    on[:, -2:] = [False, True]
    return on


def test_each_series_gets_its_own_lift_and_one_without_evidence_that_of_its_family():
    on, family = promotions(60, 100), np.arange(60) % 2
    lift = np.where(family, 3, 1.2) * RANDOM(2).lognormal(0, 0.15, 60)
    on[:2, :-2] = False  # never promoted
    rate = 200 * lift[:, None] ** on * np.exp(np.cumsum(RANDOM(3).normal(0, 0.02, on.shape), 1))
    rate[2:4, :-5] = 0  # three weeks old
    shard = dated(rate, "week", "2022-01-03", 2, tracks={"offer": on}, family=np.array(["a", "b"])[family])
    found = factor(shard, 2, known_real=["offer"])
    np.testing.assert_allclose((found[:, 1] / found[:, 0])[4:], lift[4:], rtol=0.1)
    np.testing.assert_allclose((found[:, 1] / found[:, 0])[:4], [1.2, 3, 1.2, 3], rtol=0.25)


def test_slow_movers_learn_together_a_lift_that_none_shows_alone():
    on = promotions(400, 100)
    found = factor(dated(0.2 * 2.5**on, "week", "2022-01-03", 2, tracks={"offer": on}), 2, known_real=["offer"])
    np.testing.assert_allclose(np.quantile(found[:, 1] / found[:, 0], [0.1, 0.5, 0.9]), 2.5, rtol=0.15)


@pytest.mark.parametrize("freq", ["month", "week", "day"])
def test_trends_seasons_shared_shocks_and_idle_covariates_are_no_response(freq):
    time, season = np.arange(126), Calendar(freq).season
    rate = 100 * np.exp(0.01 * time + 0.4 * np.sin(2 * np.pi * time / season) + RANDOM(4).normal(0, 0.1, 126))
    tracks = {"index": np.tile(time, (40, 1)), "noise": RANDOM(5).normal(size=(40, 126)), "flat": np.zeros((40, 126))}
    tracks["flat"][:, -1] = 1e6
    shard = dated(np.tile(rate, (40, 1)), freq, "2012-01-02", 6, tracks=tracks)
    np.testing.assert_allclose(relative(factor(shard, 6, known_real=list(tracks))), 1, atol=0.03)


@pytest.mark.parametrize("length", [1, 2, 5, 40])
def test_short_empty_and_constant_histories_are_safe(length):
    target = np.array([[0], [7], [np.nan], [1e12]]).repeat(length, 1)
    shard = shard_of(target, tracks={"offer": RANDOM(0).random((4, length + 3))})
    np.testing.assert_allclose(factor(shard, 3, known_real=["offer"], holidays={"country": "DE"}), 1, atol=0.01)


def test_demand_follows_open_days_down_to_nothing():
    days = RANDOM(6).choice([0, 3, 5, 6, 7], (30, 44), p=[0.03, 0.07, 0.2, 0.6, 0.1])
    days[:, -4:] = [6, 3, 0, 7]
    found = factor(dated(500.0 * days, "week", "2022-01-03", 4, tracks={"open": days}), 4, known_real=["open"])
    np.testing.assert_allclose(found / found[:, :1], days[:, -4:] / 6, rtol=0.05)


def test_christmas_eve_on_a_closed_sunday_does_not_close_the_next_one():
    days = pd.date_range("2023-06-01", "2024-12-27")
    rate = np.tile(50.0 * (days.dayofweek < 6) * (days.strftime("%m-%d") != "12-25"), (30, 1))
    found = factor(dated(rate, "day", "2023-06-01", 5), 5)
    np.testing.assert_allclose(found.mean(0), [1, 1, 0, 1, 1], atol=0.05)


def test_a_siblings_promotion_takes_demand_away():
    on, store = promotions(60, 100), np.arange(60) // 3
    on[:, -1] = np.arange(60) % 3 == 0
    rivals = on.reshape(20, 3, -1).sum(1)
    shard = dated(300 * 2.0**on * 0.7 ** (rivals[store] - on), "week", "2022-01-03", 2, tracks={"offer": on})
    found = factor(replace(shard, siblings={"offer": Track(rivals / 3, store)}), 2, known_real=["offer"])
    np.testing.assert_allclose(found[:, 1] / found[:, 0], np.tile([2, 0.7, 0.7], 20), rtol=0.05)


@pytest.mark.parametrize(
    ("week", "country"), [("1111111", None), ("1111100", None), ("1111100", "DE"), ("0000111", None)]
)
def test_months_follow_their_trading_days_and_a_leap_day_never_seen(week, country):
    months = pd.date_range("2020-03-01", "2025-01-01", freq="MS").to_numpy("datetime64[D]")
    off = list(holidays.country_holidays(country, years=range(2020, 2026))) if country else []
    days = np.busday_count(months[:-1], months[1:], week, off)
    shard = dated(np.tile(100.0 * days, (20, 1)), "month", "2020-03-01", 12)
    found = factor(shard, 12, **({"holidays": {"country": country}} if country else {}))
    np.testing.assert_allclose(relative(found.mean(0)), relative(days[-12:]), rtol=0.012)


@pytest.mark.parametrize("phase", [0, 3])
def test_working_days_are_told_from_a_strong_season_that_all_series_share(phase):
    months = pd.date_range("2019-02-01", "2026-02-01", freq="MS").to_numpy("datetime64[D]")
    working = np.busday_count(months[:-1], months[1:]) / np.diff(months).astype(int)
    season = 1 + 0.4 * np.sin(2 * np.pi * np.arange(84) / 12 + phase)
    shard = dated(400 * working * season * RANDOM(7).lognormal(0, 0.05, (100, 84)), "month", "2019-02-01", 12)
    found = factor(shard, 12, holidays={"country": "DE"})
    np.testing.assert_allclose(relative(found.mean(0)), relative(working[-12:]), rtol=0.005)


@pytest.mark.parametrize(("freq", "horizon", "width"), [("week", 16, 7), ("month", 4, 14)])
def test_the_chinese_new_year_moves_with_its_date(freq, horizon, width):
    """Orders double before it, and nearly stop after it."""
    days = pd.date_range("2018-01-01", "2025-04-30" if freq == "month" else "2025-04-20")
    new_years = ["2018-02-16", "2019-02-05", "2020-01-25", "2021-02-12", "2022-02-01", "2023-01-22", "2024-02-10"]
    by_day = pd.Series(50.0, days)
    for day in pd.to_datetime([*new_years, "2025-01-29"]):
        by_day[(days - day).days.isin(range(-width, 0))] = 100
        by_day[(days - day).days.isin(range(width))] = 10
    rate = by_day.groupby([Calendar(freq).index(day) for day in days]).sum().to_numpy()
    shard = dated(np.tile(rate, (20, 1)), freq, "2018-01-01", horizon)
    found = factor(shard, horizon, holidays={"country": "CN"}).mean(0)
    np.testing.assert_allclose(relative(found), relative(rate[-horizon:]), atol=0.15 if freq == "week" else 0.07)


def test_the_default_model_moves_easter_and_closes_what_is_closed():
    weeks = pd.date_range("2020-01-06", "2025-05-05", freq="W-MON")
    good_fridays = pd.to_datetime(["2020-04-10", "2021-04-02", "2022-04-15", "2023-04-07", "2024-03-29", "2025-04-18"])
    is_open = RANDOM(7).random((12, len(weeks))) > 0.03
    is_open[:, -8:] = np.arange(8) != 1
    rate = (
        np.geomspace(100, 900, 12)[:, None] * np.where(weeks.isin(good_fridays - pd.Timedelta(days=4)), 3, 1) * is_open
    )
    shard = dated(rate, "week", "2020-01-06", 8, tracks={"open": is_open})
    changes = {"forecast__horizon": 8, "data__freq": "week", "data__covariates": {"known_real": ["open"]}}
    stored = fit(shard, model={}, train={"steps": 16, "batch_size": 32}, **changes)
    quantiles = predict(stored, shard).quantiles
    np.testing.assert_allclose(quantiles[..., 1], rate[:, -8:], rtol=0.1)
    assert not quantiles[:, 1].any()


def priced(elasticity, **more):
    price = RANDOM(8).lognormal(0, 0.1, (40, 62))
    price[:, -2:] = [1, 1.1]
    return dated(200 * price**elasticity, "month", "2019-01-01", 2, tracks={"price": price}, **more), price


@pytest.mark.parametrize(("elasticity", "allowed", "expected"), [(-2, False, -2), (2, False, 0), (2, True, 2)])
def test_a_higher_price_raises_demand_only_if_that_is_allowed(elasticity, allowed, expected):
    found = factor(priced(elasticity)[0], 2, prices={"column": "price", "may_raise_demand": allowed})
    np.testing.assert_allclose(found[:, 1] / found[:, 0], 1.1**expected, rtol=0.02)


def test_no_price_rise_lifts_any_percentile_of_the_default():
    """Each article's one change of price came with the end of its launch, and its rivals' prices rise too."""
    time, launch = np.arange(42), RANDOM(9).integers(5, 30, (30, 1))
    price = np.where(time < launch + 2, 1, 1.2)
    shard = dated(np.select([time < launch, time < launch + 2], [0, 30], 90.0), "month", "2019-01-01", 6)

    def at(rise):
        own = np.where(time < 36, price, rise * price).astype(np.float32)
        siblings = Track(np.log(own).mean(0, keepdims=True), np.zeros(30, int))
        return replace(shard, tracks={"price": Track(own, np.arange(30))}, siblings={"price": siblings})

    changes = {"forecast__horizon": 6, "data__covariates": {"prices": {"column": "price"}}}
    stored = fit(at(1), model={}, train={"steps": 30}, **changes)
    assert (predict(stored, at(1.1)).quantiles <= predict(stored, at(1)).quantiles).all()


def black_friday(days):
    return (days.month == 11) & (days.dayofweek == 4) & (days.day >= 23) & (days.day <= 29)


PEAKS = {
    "Black Friday": black_friday,
    "15 August": lambda days: (days.month == 8) & (days.day == 15),
    "the third Wednesday of March": lambda days: (days.month == 3) & (days.dayofweek == 2) & ((days.day - 1) // 7 == 2),
}


@pytest.mark.parametrize(
    ("name", "freq", "years", "lift"),
    [
        *((name, "week", 7, 5) for name in PEAKS),
        *((name, "day", 3, 4) for name in PEAKS),
        ("Black Friday", "week", 2, 3),
        ("15 August", "week", 7, 0.2),
    ],
)
def test_a_peak_that_nobody_named_comes_in_its_own_period_for_the_items_that_have_it(name, freq, years, lift):
    days = pd.date_range(pd.offsets.Week(weekday=0).rollback(pd.Timestamp(2025 - years, 1, 7)), "2025-12-14")
    peak = PEAKS[name](days).reshape(-1, 7 if freq == "week" else 1).any(1)
    horizon = 49 if freq == "week" else 343
    rate = 300.0 * np.where(peak & (np.arange(12)[:, None] % 3 == 0), lift, 1)
    found = factor(dated(rate, freq, days[0], horizon), horizon)
    assert peak[-horizon:].sum() == 1
    np.testing.assert_allclose(relative(found), relative(rate[:, -horizon:]), rtol=0.15)


def test_frequent_promotions_that_all_items_share_are_no_yearly_peaks():
    rate = np.tile(100.0 * 3 ** (RANDOM(10).random(208) < 0.15), (30, 1))
    assert np.abs(relative(factor(dated(rate, "week", "2020-01-06", 52), 52)) - 1).max() < 0.25


@pytest.mark.parametrize("country", [None, "DE"])
def test_a_push_comes_on_the_months_last_working_day(country):
    days = pd.date_range("2021-06-01", "2024-04-05")  # March ends on Easter Sunday, after Good Friday
    off = list(holidays.country_holidays(country, years=range(2021, 2025))) if country else []
    month_ends = (days + pd.offsets.MonthEnd(0)).to_numpy("datetime64[D]")
    push = days == np.busday_offset(month_ends, 0, "backward", holidays=off)
    rate = np.tile(np.where(push, 400.0, 100), (12, 1))
    found = factor(dated(rate, "day", "2021-06-01", 14), 14, **({"holidays": {"country": country}} if country else {}))
    np.testing.assert_allclose(relative(found.mean(0)), relative(rate[0, -14:]), rtol=0.15)
