"""Vintages of generated demand, blended one after another."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from lisa_dist.data.shard import NEVER, Track
from lisa_dist.features.forecasting import Batch
from lisa_dist.features.steadiness import KNOTS, LastVintage
from lisa_dist.lake.commits import DeltaRs
from lisa_dist.lake.schemas import Outputs
from lisa_dist.lake.smoothed import read_last_vintage, smoothed_rows
from lisa_dist.lake.storage import Place
from lisa_dist.lake.tables import FileWriter, data_files, open_table
from lisa_dist.scoring.drawing import drawn_batches
from tests.lake.test_models import released
from tests.launches.test_launches import with_lifecycle
from tests.support import LEVELS, fit, settings, shard_of

RANDOM, LENGTH, WEIGHT = np.random.default_rng(0), 48, 0.4
OFFER = RANDOM.random((30, LENGTH + 4)) < 0.2
OFFER[:, LENGTH - 2 :] = False
PRICE = RANDOM.choice([8.0, 10.0, 12.0], OFFER.shape)
RATE = np.repeat([1000, 0.8], 15)[:, None] * 2**OFFER * (PRICE / 10) ** -2 * RANDOM.gamma(20, 1 / 20, OFFER.shape)
NOW = shard_of(RANDOM.poisson(RATE)[:, :LENGTH], tracks={"offer": OFFER, "price": PRICE})
THEN, FAST, SLOW = NOW.until(NOW.origin - 1), slice(15), slice(15, None)
KINDS = ["auto", "prior", "mlp", "deepar", "gru_maf", "seasonal_smoothing"]


@cache
def model(kind):
    covariates = {"known_real": ["offer"], "prices": {"column": "price"}}
    own = {"kind": kind} | ({"max_group_size": 4} if kind == "gru_maf" else {})
    return fit(THEN, model=own, data__covariates=covariates, train__steps=30, train__batch_size=16)


def vintage(kind, shard, last=None, weight=WEIGHT, paths=True):
    card, config = model(kind).card, settings(forecast__steadiness=weight)
    batches = list(
        drawn_batches(model(kind).build(), card, card.cutter(shard), shard, config, LEVELS, paths, last=last)
    )
    joined = {
        name: None if first is None else np.concatenate([getattr(batch, name) for batch in batches])
        for name, first in vars(batches[0]).items()
    }
    return Batch(**joined | {"levels": batches[0].levels}).take(joined["rows"].argsort()).at_levels(LEVELS)


def left_by(kind, shard, last=None, times=1, **options):
    """As if that vintage had been so many times as high."""
    smoothed = vintage(kind, shard, last or LastVintage.none(shard), **options).smoothed
    smoothed[..., :-1] *= times
    return LastVintage(shard.origin, shard.ids, smoothed)


def replanned(name, step, value):
    values = NOW.tracks[name].values.copy()
    values[:, LENGTH + step] = value
    return replace(NOW, tracks=NOW.tracks | {name: replace(NOW.tracks[name], values=values)})


def assert_same(one, other, cells=np.s_[:], names=("mean", "quantiles", "paths")):
    for name in names:
        np.testing.assert_array_equal(getattr(one, name)[cells], getattr(other, name)[cells], err_msg=name)


@pytest.mark.parametrize("kind", KINDS)
def test_without_a_weight_or_a_last_vintage_nothing_changes(kind):
    plain = vintage(kind, NOW)
    assert_same(vintage(kind, NOW, LastVintage.none(NOW)), plain)
    assert_same(vintage(kind, NOW, left_by(kind, THEN), weight=0), plain)


@pytest.mark.parametrize("paths", [True, False])
@pytest.mark.parametrize("kind", KINDS)
def test_each_percentile_is_the_weighted_mean_of_the_two_vintages_for_the_same_period(kind, paths):
    before, plain = vintage(kind, THEN, paths=paths), vintage(kind, NOW, paths=paths)
    last = left_by(kind, THEN, times=1.2, paths=paths)
    blended = vintage(kind, NOW, last, paths=paths)
    then, now, found = 1.2 * before.quantiles[FAST, 1:], plain.quantiles[FAST, :-1], blended.quantiles[FAST, :-1]
    alike = np.abs(np.log(then[..., 2] / now[..., 2])) < 0.6
    assert alike.mean() > 0.8
    np.testing.assert_allclose(found[alike], (WEIGHT * then + (1 - WEIGHT) * now)[alike], rtol=0.03, atol=1)
    assert_same(blended, plain, np.s_[:, -1], ["mean", "quantiles"])  # the last vintage did not reach so far
    assert (np.diff(blended.quantiles) >= 0).all()
    if kind != "seasonal_smoothing":
        assert (blended.quantiles % 1 == 0).all()
    if paths:
        by_paths = (blended.paths - plain.paths).mean(2)
        np.testing.assert_allclose(blended.mean, plain.mean + by_paths, rtol=0.03, atol=0.1)
        np.testing.assert_allclose(np.median(blended.paths[FAST], 2), blended.quantiles[FAST, :, 1], rtol=0.03)


def test_drawn_paths_keep_their_course():
    plain, blended = (vintage("gru_maf", NOW, last) for last in (None, left_by("gru_maf", THEN, times=1.3)))
    assert blended.paths.sum() > 1.05 * plain.paths.sum()
    assert (np.diff(np.take_along_axis(blended.paths, np.lexsort([blended.paths, plain.paths]), 2)) >= 0).all()


@pytest.mark.parametrize("kind", ["auto", "deepar"])
def test_a_new_promotion_takes_effect_in_full(kind):
    shard, last = replanned("offer", 1, 1), left_by(kind, THEN, times=1.2)
    plain, blended = vintage(kind, shard), vintage(kind, shard, last)
    assert_same(blended, plain, np.s_[:, 1], ["mean", "quantiles"])
    assert blended.mean[:, 0].sum() > 1.03 * plain.mean[:, 0].sum()


def test_a_new_price_moves_the_blended_forecast_as_much_as_the_model_s_own():
    def response(last):
        dear, cheap = (vintage("auto", replanned("price", 1, price), last).mean[FAST, 1] for price in (11, 9))
        return cheap / dear

    assert (response(None) > 1.3).all()
    np.testing.assert_allclose(response(left_by("auto", THEN, times=1.2)), response(None), rtol=0.005)


def test_an_end_of_sale_and_what_has_sold_hold_at_once_and_do_not_linger():
    held = replace(with_lifecycle(NOW, end=LENGTH), sold=np.full(len(NOW), 9000, np.float32))
    last = left_by("prior", THEN)
    blended = vintage("prior", held, last)
    assert (blended.quantiles[:, 0] >= 9000).all()
    assert not blended.quantiles[:, 1:].any()
    np.testing.assert_allclose(blended.smoothed[:, :1], vintage("prior", NOW, last).smoothed[:, :1])


def test_new_items_launches_and_corrected_data_are_left_alone():
    target = THEN.target.copy()
    target[0], target[1] = 0, 1000 * target[1]
    mistaken = replace(THEN, target=target, start=np.r_[NEVER, THEN.start[1:]]).take(np.r_[0, 1, 3:30])
    plain, blended = (vintage("prior", NOW, last) for last in (None, left_by("prior", mistaken)))
    assert_same(blended, plain, np.s_[:3])
    assert (blended.mean[3:15, 0] != plain.mean[3:15, 0]).all()


def test_a_count_that_is_held_back_arrives_in_the_end():
    """The same forecast again and again, after one that was higher. Rounded each time, it would stay too high."""
    plain, last = vintage("prior", NOW), left_by("prior", NOW, times=1.5)
    forecasts = []
    for _ in range(16):
        again = replace(last, origin=NOW.origin)
        forecasts.append(vintage("prior", NOW, again, weight=0.6, paths=False))
        last = replace(last, smoothed=forecasts[-1].smoothed)
    assert (forecasts[0].quantiles[SLOW] > plain.quantiles[SLOW]).mean() > 0.3
    np.testing.assert_array_equal(forecasts[-1].quantiles[SLOW], plain.quantiles[SLOW])


def test_an_older_vintage_counts_for_less():
    older = NOW.until(NOW.origin - 2)
    before, plain = vintage("seasonal_smoothing", older), vintage("seasonal_smoothing", NOW)
    blended = vintage("seasonal_smoothing", NOW, left_by("seasonal_smoothing", older))
    expected = WEIGHT**2 * before.quantiles[FAST, 2:] + (1 - WEIGHT**2) * plain.quantiles[FAST, :2]
    np.testing.assert_allclose(blended.quantiles[FAST, :2], expected, rtol=1e-4)


def test_a_label_is_the_same_plan_whatever_its_position_in_a_shard():
    def labelled(shard, labels):
        codes = np.where(OFFER, labels.index("on"), labels.index("off")).astype(np.float32)
        return replace(shard, tracks={"offer": Track(codes, np.arange(len(shard)), labels)})

    one, other = labelled(NOW, ["on", "off"]), labelled(NOW, ["off", "on"])
    stored = fit(one, model={"kind": "mlp"}, data__covariates={"known_categorical": ["offer"]}, train__steps=2)
    card, config = stored.card, settings(forecast__steadiness=WEIGHT)

    def plans(shard):
        (batch,) = drawn_batches(
            stored.build(), card, card.cutter(shard), shard, config, LEVELS, False, last=LastVintage.none(shard)
        )
        return batch.smoothed[..., -1]

    np.testing.assert_array_equal(plans(one), plans(other))
    assert (
        plans(replace(one, tracks={"offer": replace(one.tracks["offer"], labels=["off", "on"])})) != plans(one)
    ).all()


def test_a_stored_vintage_is_read_back_for_a_shard_s_own_series(tmp_path):
    workspace, last = Place(str(tmp_path)), left_by("prior", THEN)
    table, origin, files = Outputs(workspace, [], "month", []).smoothed, NOW.calendar.label(THEN.origin), []
    for unit, rows, steps in (("A", slice(10), 4), ("B", slice(10, 20), 2)):
        writer = FileWriter(table, "run", {"business_unit": unit, "origin": origin})
        writer.write(smoothed_rows(last.ids[rows], last.smoothed[rows, :steps]))
        files += writer.close()
    DeltaRs().replace(table, files, {"origin": [origin]}, {"run": "run"})
    files = data_files(open_table(table.place))

    shard = replace(NOW, unit=np.repeat(["A", "B", "B"], 10)).take(np.array([25, 12, 3]))
    expected = np.full((3, 4, last.smoothed.shape[2]), np.nan)
    expected[1, :1], expected[2, :3] = last.smoothed[12, 1:2], last.smoothed[3, 1:]
    np.testing.assert_array_equal(read_last_vintage(workspace, files, shard).aligned(shard, 4), expected)
    for some, own in (([], shard), (files, shard.take(np.array([0])))):
        assert np.isnan(read_last_vintage(workspace, some, own).aligned(own, 4)).all()


@pytest.mark.parametrize(
    ("version", "name"), [(2, "auto_counts"), (2, "deepar_small_values"), (2, "gru_realnvp"), (4, "auto_responses")]
)
def test_a_model_of_an_earlier_release_begins_a_chain_unchanged_and_blends(version, name):
    stored, shard, _ = released(version, name)
    card, config = stored.card, settings(forecast__steadiness=WEIGHT)

    def forecast(last):
        return next(drawn_batches(stored.build(), card, card.cutter(shard), shard, config, LEVELS, last=last))

    first = forecast(LastVintage.none(shard))
    assert_same(first, forecast(None))
    higher = first.smoothed * np.float32([1.3] * len(KNOTS) + [1])
    blended = forecast(LastVintage(shard.origin, shard.ids[first.rows], higher))
    assert blended.mean.sum() / first.mean.sum() == pytest.approx(1 + 0.3 * WEIGHT, abs=0.03)
