"""New items, successors and phase-outs, generated from a known rate."""

from dataclasses import replace

import numpy as np
import pytest

from lisa_dist.copula.paths import dependent_paths, with_strata
from lisa_dist.data.demand import demand_of
from lisa_dist.data.groups import label_keys, singles
from lisa_dist.data.shard import NEVER, Lifecycle, Track
from lisa_dist.features.cutter import Cutter
from lisa_dist.features.forecasting import forecast_batches
from tests.support import fit, predict, shard_of

LENGTH, HORIZON = 60, 12
TIME = np.arange(LENGTH + HORIZON)
QUICK = {"model": {}, "forecast": {"horizon": HORIZON}, "train": {"steps": 32, "batch_size": 32}}


def with_lifecycle(shard, start=-NEVER, end=NEVER, inherited=np.nan, handover=NEVER):
    series = np.arange(len(shard))
    history = np.broadcast_to(inherited, shard.target.shape).astype(np.float32)
    article = np.unique(shard.labels["article"], return_inverse=True)[1]
    selling = np.logical_or.accumulate(shard.target > 0, axis=1)
    sums = (Track(np.eye(article.max() + 1)[article].T @ part, article) for part in (shard.target, selling))
    life = Lifecycle(start + 0 * series, end + 0 * series, Track(history, series), handover + 0 * series, *sums)
    return replace(shard, lifecycle=life, ids=label_keys(list(shard.labels.values()), len(shard)))


def ramp(start):
    return np.clip((TIME - start[:, None] + 1) / 5, 0, 1)


@pytest.fixture(scope="module")
def launches():
    """Garden articles sell 500 and peak in summer; tools sell 50, all year and less predictably."""
    random = np.random.default_rng(0)
    start = np.concatenate([random.integers(4, LENGTH - 4, 120), np.repeat([LENGTH - 3, LENGTH, LENGTH + 4], 2)])
    garden = np.arange(len(start)) % 2 == 0
    rate = np.where(garden[:, None], 500 * (1 + 0.5 * np.sin(2 * np.pi * TIME / 12)), 50) * ramp(start)
    luck = np.where(start < LENGTH - 3, random.lognormal(0, np.where(garden, 0.05, 0.5)), 1)
    shard = shard_of(random.poisson(rate * luck[:, None])[:, :LENGTH], family=np.where(garden, "garden", "tools"))
    shard = with_lifecycle(shard, np.where(start >= LENGTH, start, -NEVER))
    return shard, rate[:, LENGTH:], fit(shard, **QUICK)


def test_a_new_item_has_the_level_ramp_season_and_doubt_of_earlier_launches_like_it(launches):
    shard, rate, stored = launches
    quantiles = predict(stored, shard).quantiles[-4:]
    np.testing.assert_allclose(quantiles[..., 1], rate[-4:], rtol=0.2, atol=1)
    assert not quantiles[2:, :4].any()
    garden, tools = (quantiles[:2, 6:, 2] / quantiles[:2, 6:, 0]).mean(1)
    assert 1.1 < garden < 1.5 and 2.5 < tools < 5  # the truth is 1.2 and 3.8
    alone = predict(stored, shard.take(np.array([len(shard) - 1]))).quantiles
    np.testing.assert_array_equal(alone[0], quantiles[-1])


def test_a_three_month_old_item_goes_on_along_its_ramp_and_season(launches):
    shard, rate, stored = launches
    np.testing.assert_allclose(predict(stored, shard).quantiles[-6, :, 1], rate[-6], rtol=0.15)


def test_a_launchs_total_is_as_uncertain_as_its_level(launches):
    shard, _, stored = launches
    cutter = Cutter(shard, stored.card.encoder, stored.card.shape.context, HORIZON)
    (batch,) = forecast_batches(stored.build(), cutter, singles(shard), with_strata([0.5], 200), 200, 0)
    totals = dependent_paths(batch, shard, stored.card.dependence, 200, 0, cutter.lasting)[-3].sum(0)
    assert 2.3 < np.quantile(totals, 0.9) / np.quantile(totals, 0.1) < 5  # the truth is 3.6


def test_an_article_in_a_new_store_sells_as_it_does_elsewhere_at_that_stores_size():
    random = np.random.default_rng(1)
    article, store = np.divmod(np.arange(120), 4)
    season = 1 + 0.6 * np.sin(2 * np.pi * (TIME / 12 + random.random((30, 1))))
    rate = (random.lognormal(5, 1, (30, 1)) * season)[article] * np.array([1, 2, 4, 0.5])[store, None]
    new = (article < 4) & (store == article)
    labels = {"article": article.astype(str), "store": store.astype(str)}
    shard = shard_of(random.poisson(rate[:, :LENGTH]) * ~new[:, None], **labels)
    shard = with_lifecycle(shard, np.where(new, LENGTH, -NEVER))
    stored = fit(shard, forecast={"horizon": HORIZON}, data__keys=list(labels), train__steps=1)
    forecast = predict(stored, shard)
    np.testing.assert_allclose(forecast.quantiles[new, :, 1], rate[new, LENGTH:], rtol=0.2)
    np.testing.assert_allclose(np.median(forecast.paths[new], 2), rate[new, LENGTH:], rtol=0.2)


def test_a_successor_takes_over_level_and_season_and_its_predecessor_ends():
    rate = np.geomspace(100, 900, 12)[:, None] * (1 + 0.5 * np.sin(2 * np.pi * TIME / 12))
    sales = np.random.default_rng(2).poisson(rate)[:, :LENGTH].astype(float)
    own, inherited = np.concatenate([sales, 0 * sales[:2]]), np.full((14, LENGTH), np.nan)
    own[1, -2:], own[13, -2:] = 0, 2 * sales[1, -2:]
    inherited[12:] = own[:2] * [[0.5], [2]]
    start, end = np.full(14, -NEVER), np.full(14, NEVER)
    start[12], end[0] = LENGTH + 3, LENGTH + 2
    shard = with_lifecycle(shard_of(own), start, end, inherited)
    quantiles = predict(fit(shard, **QUICK), shard).quantiles
    before = np.arange(HORIZON) < 3
    expected = rate[[0, 0, 1], LENGTH:] * [before, 0.5 * ~before, [2] * HORIZON]
    np.testing.assert_allclose(quantiles[[0, 12, 13], :, 1], expected, rtol=0.15, atol=5)  # the trough's own noise
    assert not quantiles[0, 3:].any() and not quantiles[12, :3].any()
    width = quantiles[:, 3:, 2].sum(1) / quantiles[:, 3:, 0].sum(1).clip(min=1)
    assert width[12] > 1.1 * width[2]


def test_what_a_predecessor_sells_until_its_end_is_the_successors_demand_too_but_not_a_look_alikes():
    shard = shard_of([[0, 0, 30, 60]] * 3)
    shard = with_lifecycle(shard, inherited=[90, 90, 60, 30], handover=np.array([4, NEVER, 40]))
    assert demand_of(shard).shard.target.tolist() == [[90] * 4, [90, 90, 30, 60], [90, 90, 30, 60]]


def test_a_late_launch_is_awaited_for_a_quarter_and_an_off_season_is_no_launch():
    target = np.zeros((4, 30))
    target[2, [10, 11, 22, 23]], target[3, 10:] = 90, 90
    demand = demand_of(with_lifecycle(shard_of(target), np.array([28, 20, -NEVER, -NEVER])))
    assert demand.launch.tolist() == [30, 20, NEVER, 10] and demand.awaited.tolist() == [True, False, False, False]
    assert demand_of(with_lifecycle(shard_of(target), -50)).launch[3] == 10  # an old article, new in this place
    unknown = shard_of(np.full((2, 30), np.nan), absent="unknown")
    assert demand_of(with_lifecycle(unknown, np.array([28, 20]))).awaited.tolist() == [True, False]


def test_places_that_never_took_up_earlier_articles_count_against_the_next():
    random, (article, store) = np.random.default_rng(4), np.divmod(np.arange(410), 10)
    start = np.append(random.integers(5, 50, 40), LENGTH)[article]
    rate = 100 * (random.random((410, 1)) < 0.2) * (start[:, None] <= TIME[:LENGTH])
    shard = with_lifecycle(shard_of(random.poisson(rate), article=article.astype(str), store=store.astype(str)), start)
    forecast = predict(fit(shard, data__keys=["article", "store"], train__steps=1), shard)
    assert forecast.mean[-10:].sum(0) == pytest.approx(200, rel=0.4) and not forecast.quantiles[-10:, :, 1].any()


def test_having_had_no_shelf_before_its_launch_does_not_multiply_an_item():
    random = np.random.default_rng(5)
    start = np.append(random.integers(5, 40, 30), [LENGTH] * 2)
    shelf = random.integers(2, 6, (32, len(TIME))) * (start[:, None] <= TIME)
    sales, inherited = random.poisson(30 * shelf[:, :LENGTH]), np.full((32, LENGTH), np.nan)
    inherited[-1] = sales[0]
    shard = with_lifecycle(shard_of(sales, tracks={"shelf": shelf}), start, inherited=inherited)
    stored = fit(shard, **QUICK, data__covariates={"known_real": ["shelf"]})
    np.testing.assert_allclose(predict(stored, shard).quantiles[-2:, :, 1], 30 * shelf[-2:, LENGTH:], rtol=0.25)


@pytest.mark.parametrize("kind", ["empirical", "naive", "deepar", "mlp"])
def test_what_has_sold_is_a_floor_for_the_first_step_alone(kind):
    shard = shard_of(np.random.default_rng(3).poisson(50, (3, 30)))
    stored = fit(shard, model__kind=kind, train__steps=5)
    free = predict(stored, shard)
    floor = np.array([0, free.quantiles[1, 0, 1], 5000], np.float32)
    held = predict(stored, replace(shard, sold=floor))
    np.testing.assert_array_equal(held.quantiles[:, 0], np.maximum(free.quantiles[:, 0], floor[:, None]))
    np.testing.assert_array_equal(held.quantiles[:, 1:], free.quantiles[:, 1:])
    assert held.mean[0, 0] == free.mean[0, 0] and held.mean[1, 0] >= floor[1]
    assert held.mean[2, 0] == pytest.approx(5000, rel=0.01)
    assert held.paths is None or (held.paths[:, 0] >= floor[:, None]).all()
