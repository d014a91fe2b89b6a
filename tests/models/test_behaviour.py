"""Faults that users have met in other libraries, and what each model must do instead."""

from dataclasses import replace

import numpy as np
import pytest
import torch

from lisa_dist import LisaError
from lisa_dist.data.groups import singles
from lisa_dist.data.shard import Track
from lisa_dist.features.cutter import Cutter
from lisa_dist.lake.models import StoredModel
from lisa_dist.models.quantiles import strata
from tests.support import fit, predict, shard_of

random = np.random.default_rng


@pytest.mark.parametrize("kind", ["deepar", "mqrnn", "mlp", "gated_mlp", "gru_maf"])
def test_monthly_spikes_among_daily_zeros_stay_finite(kind):
    target = np.zeros((2, 365))
    target[:, 14::30] = random(0).poisson(80, (2, 12))
    shard = shard_of(target, "day")
    stored = fit(shard, model__kind=kind, forecast__context=40, train__steps=40)
    assert np.isfinite([loss for curve in stored.card.curves.values() for _, loss in curve]).all()
    assert np.isfinite(predict(stored, shard).quantiles).all()


def test_a_model_with_a_non_finite_weight_is_never_stored():
    stored = fit(shard_of(np.ones((2, 20))), train__steps=1)
    model = stored.build()
    model.head.bias.data[0] = torch.nan
    with pytest.raises(LisaError, match=r"non-finite weights in head\.bias"):
        StoredModel.of(stored.card, model)


@pytest.mark.parametrize(("kind", "likelihood"), [("deepar", "auto"), ("deepar", "student_t"), ("gru_maf", "auto")])
def test_no_path_runs_away_over_a_year_of_weeks(kind, likelihood):
    shard = shard_of(random(0).integers(0, 5, (10, 156)), "week")
    stored = fit(
        shard,
        model__kind=kind,
        model__likelihood=likelihood,
        forecast__horizon=52,
        train__steps=60,
        train__batch_size=32,
    )
    assert predict(stored, shard, samples=1000).quantiles[..., -1].max() <= 4 * 4


@pytest.mark.parametrize("kind", ["deepar", "mlp", "gated_mlp"])
def test_scales_of_one_to_ten_thousand_share_a_model_with_little_bias(kind):
    means = np.repeat([1, 100, 10_000], 40)
    shard = shard_of(random(0).poisson(means[:, None] * random(1).gamma(25, 1 / 25, (120, 60))))
    forecast = predict(fit(shard, model__kind=kind, train__steps=400, train__batch_size=128), shard)
    np.testing.assert_allclose(forecast.mean.reshape(3, -1).mean(1), [1, 100, 10_000], rtol=0.2)


@pytest.mark.parametrize("likelihood", ["negative_binomial", "negative_binomial_mixture", "tweedie"])
def test_every_count_likelihood_can_predict_a_mean_below_one(likelihood):
    shard = shard_of(random(0).poisson(0.3, (100, 48)))
    assert predict(fit(shard, model__likelihood=likelihood), shard).mean.mean() == pytest.approx(0.3, abs=0.07)


@pytest.mark.parametrize("kind", ["auto", "deepar", "mqrnn", "gated_mlp", "transformer_maf"])
def test_nothing_but_zeros_forecasts_about_zero(kind):
    shard = shard_of(np.zeros((5, 30)))
    assert predict(fit(shard, model__kind=kind, train__validation=4, train__steps=120), shard).mean.max() < 0.15


def test_deepar_recovers_the_distribution_that_made_the_data():
    shard = shard_of(random(0).negative_binomial(5, 5 / 25, (200, 48)))  # mean 20, variance 100
    paths = predict(fit(shard, train__steps=300), shard).paths
    assert paths.mean() == pytest.approx(20, rel=0.05)
    assert paths.var(2).mean() == pytest.approx(100, rel=0.15)


def test_a_label_first_seen_after_training_gets_a_trained_embedding():
    shard = shard_of(random(0).poisson(20, (30, 36)), warehouse=["north", "south", "west"] * 10)
    barely, stored = (
        fit(shard, data__covariates={"static_categorical": ["warehouse"]}, train__steps=n) for n in (1, 100)
    )
    before, after = (model.build().covariates.static.tables[0].weight[0] for model in (barely, stored))
    assert torch.cosine_similarity(before, after, 0) < 0.999  # weight decay alone would only shrink it
    moved = replace(shard, labels=shard.labels | {"warehouse": np.full(30, "east", object)})
    assert predict(stored, moved).mean.mean() == pytest.approx(20, rel=0.15)


@pytest.mark.parametrize("kind", ["deepar", "auto"])
def test_a_forecast_does_not_depend_on_the_other_series_or_their_order(kind):
    target = random(0).poisson(np.geomspace(0.5, 500, 40)[:, None], (40, 36))
    target[0] = 0  # an item with no history
    shard = shard_of(target)
    stored = fit(shard, model__kind=kind, train__steps=20, train__validation=4)
    together, order = predict(stored, shard), random(1).permutation(40)
    assert shard.cold.tolist() == [True] + [False] * 39
    np.testing.assert_array_equal(predict(stored, shard.take(np.array([0]))).quantiles[0], together.quantiles[0])
    assert (predict(stored, shard.take(order)).quantiles == together.quantiles[order]).mean() > 0.995
    assert ((predict(stored, shard, seed=1).mean != together.mean).mean() > 0.5) == (kind == "deepar")  # it draws


def test_the_gated_mlp_uses_what_the_article_does_elsewhere():
    level = 3 * np.exp(random(0).normal(0, 0.3, (700, 40)).cumsum(1).clip(-2, 2))
    target = random(1).poisson(np.repeat(level, 10, 0))
    totals = {"article": Track(target.reshape(700, 10, 40).sum(1).astype(np.float32), np.repeat(np.arange(700), 10))}
    shard = replace(shard_of(target), totals=totals)
    common = {"model__kind": "gated_mlp", "train__validation": 1, "train__steps": 400, "train__learning_rate": 0.01}
    informed, alone = (fit(part, **common).card.validation.kpis["wql"] for part in (shard, replace(shard, totals={})))
    assert informed < 0.97 * alone


@pytest.mark.parametrize("kind", ["mqrnn", "mlp", "auto"])
def test_barely_trained_quantiles_never_cross(kind):
    shard = shard_of(random(0).gamma(2, 50, (20, 30)))
    stored = fit(shard, model__kind=kind, train__steps=2, train__learning_rate=0.05)
    steps = np.diff(predict(stored, shard, strata(500)).quantiles)
    assert steps.min() >= 0 and steps.max() > 0


@pytest.mark.parametrize("kind", ["deepar", "mqrnn", "mlp", "gru_realnvp"])
def test_a_known_promotion_cuts_the_loss_and_moves_the_forecast(kind):
    promotion = random(0).random((60, 52)) < 0.2
    shard = shard_of(random(1).poisson(20 * (1 + 2 * promotion[:, :48])), tracks={"promotion": promotion})
    common = {"model__kind": kind, "model__group_by": ["article"], "data__covariates": {"known_real": ["promotion"]}}
    common |= {"train__validation": 4, "train__steps": 250, "train__learning_rate": 0.01}
    informed, blind = fit(shard, **common), fit(shard, **common, model__covariates=["time"])
    assert informed.card.validation.kpis["wql"] < 0.65 * blind.card.validation.kpis["wql"]

    def planned(value):
        plan = np.concatenate([promotion[:, :48], np.tile([0, value, 0, 0], (60, 1))], 1)
        return predict(informed, shard_of(shard.target, tracks={"promotion": plan})).mean.mean(0)

    assert planned(1)[1] > 2 * planned(0)[1]


@pytest.mark.parametrize("group", ["known_real", "known_categorical"])
def test_auto_learns_a_promotion_at_its_own_gentle_rates(group):
    plan = random(0).random((60, 52)) < 0.2
    shard = shard_of(random(1).poisson(20 * (1 + 2 * plan[:, :48])), tracks={"promotion": plan})
    if group == "known_categorical":
        shard = replace(shard, tracks={"promotion": replace(shard.tracks["promotion"], labels=["", "sale"])})
    stored = fit(shard, model={}, data__covariates={group: ["promotion"]}, train={"batch_size": 32})
    median = predict(stored, shard).quantiles[..., 1]
    assert [median[plan[:, 48:]].mean(), median[~plan[:, 48:]].mean()] == pytest.approx([60, 20], rel=0.2)


@pytest.mark.parametrize("kind", ["auto", "deepar", "mqrnn", "gru_maf"])
def test_shares_stay_within_bounds_and_weeks_with_nothing_due_teach_nothing(kind):
    target = random(0).choice([0, 0.5, 1], (30, 80), p=[0.2, 0.1, 0.7])
    target[random(1).random(target.shape) < 0.6] = np.nan
    shard = shard_of(target, "week", absent="carry_forward")
    forecast = predict(fit(shard, model__kind=kind, data__deliveries={"delivered_date": "arrived"}), shard)
    assert forecast.quantiles.min() >= 0 and forecast.quantiles.max() == 1
    assert forecast.mean.mean() == pytest.approx(0.75, abs=0.08)


@pytest.mark.parametrize("kind", ["deepar", "mqrnn"])
def test_only_the_literal_method_learns_from_the_conditioning_range(kind):
    shard = shard_of(random(0).poisson(20, (4, 40)))
    for span in ("window", "prediction"):
        stored = fit(shard, model__kind=kind, model__loss_range=span, train__steps=1)
        no_future = Cutter(shard, stored.card.encoder, 12, 4).cut(singles(shard), shard.length - 1)
        assert (stored.build()(no_future) > 0).tolist() == [span == "window"] * 4
