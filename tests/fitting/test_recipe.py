"""One fit, from the first fit to the stored model."""

from dataclasses import replace

import numpy as np
import pytest

from lisa_dist.data.groups import singles
from lisa_dist.data.sampling import by_count_and_value
from lisa_dist.fitting.design import Job
from lisa_dist.fitting.holdout import Holdout, holdout_periods
from lisa_dist.fitting.recipe import train_model
from lisa_dist.hierarchy.totals import direct_forecast, sold_and_due
from lisa_dist.lake.models import ModelStore
from lisa_dist.lake.storage import Place
from lisa_dist.models.quantiles import MEDIAN
from lisa_dist.pipeline.gate import model_problems
from lisa_dist.pipeline.run import Run
from lisa_dist.pretraining.weights import shipped_model
from lisa_dist.runtime.process_group import ProcessGroup
from lisa_dist.training.loop import Session
from tests.lake.test_models import released
from tests.support import fit, predict, settings, shard_of

AUTO = {"model": {}, "train": {"steps": 20, "batch_size": 32}}


def market(series=60, length=48, seed=0):
    random = np.random.default_rng(seed)
    return shard_of(random.poisson(random.uniform(20, 200, (series, 1)) * random.gamma(20, 0.05, (series, length))))


def continued(parent, shard, **changes):
    return train_model(Job("child", settings(**changes), shard.origin, parent=parent), shard, Session())


def test_a_sample_holds_the_few_valuable_series_and_stands_for_the_panel():
    volume = np.where(np.arange(20_000) % 1000 == 0, 5000, np.arange(20_000) % 3)
    shard = shard_of(np.repeat(volume[:, None], 4, 1))
    sample = by_count_and_value(shard, singles(shard), shard.origin, 1000, ProcessGroup())
    drawn = sample.shard.target[:, 0]
    assert len(drawn) == pytest.approx(1000, rel=0.1) and (drawn == 5000).sum() == 20
    assert (1 / sample.chance).sum() == pytest.approx(20_000, rel=0.1)
    assert drawn @ (1 / sample.chance) == pytest.approx(volume.sum(), rel=0.03)


def test_how_a_model_is_judged_does_not_change_it():
    configs = [settings(forecast__horizon=18, train={}, backtest__horizon=steps) for steps in (1, 6, 18)]
    assert [holdout_periods(config, 60) for config in configs] == [6, 6, 6]


def test_a_shift_in_the_held_out_periods_is_followed():
    shard = market()
    shard.target[:, -4:] *= 2
    level = shard.target[:, :-4].mean(1).sum() * 2
    assert 0.85 < predict(fit(shard, **AUTO), shard).mean[:, 0].sum() / level < 1.05


def test_a_warm_start_measures_the_dependence_anew():
    shard = market(length=72)
    shard.target[:, 36:] *= (
        np.random.default_rng(1).lognormal(0, 0.3, 36).astype(np.float32)
    )  # the market grows restless
    shard.target.round(out=shard.target)
    parent = fit(shard, origin=shard.first + 35, **AUTO)
    child = continued(parent, shard, **AUTO)
    before, after = (
        sum(factor.share for factor in model.card.dependence.factors if not factor.columns) for model in (parent, child)
    )
    assert before < 0.05 and after > 0.3


def test_rivals_promotions_are_not_added_up_in_their_stores_total():
    random, store = np.random.default_rng(0), np.repeat(np.arange(12), 4)
    promoted = random.random((48, 64)) < 0.2
    pull = 1 + 3 * promoted[:, :60]
    responses = {}
    for name, divisor in (("rivals", pull.reshape(12, 4, 60).mean(1)[store]), ("strangers", 1)):
        shard = shard_of(random.poisson(200 * pull / divisor), tracks={"promoted": promoted}, store=store.astype(str))
        changes = {"data__covariates": {"known_real": ["promoted"]}, "scenarios__rollups": [["store"]]}
        responses[name] = fit(shard, **AUTO, **changes).card.totals["store"].response
    assert responses["rivals"] <= 0.25 and responses["strangers"] == 1


@pytest.mark.parametrize(("kind", "lift", "every"), [("mlp", 2, 5), ("auto", 1.2, 6), ("auto", 2, 17)])
def test_a_totals_own_forecast_knows_of_a_planned_promotion(kind, lift, every):
    random, promoted = np.random.default_rng(0), np.tile((61 - np.arange(64)) % every == 0, (20, 1))
    rate = 100 * np.where(promoted[:, :60], lift, 1) * random.lognormal(0, 0.05, 60)
    shard = shard_of(random.poisson(rate), tracks={"promoted": promoted})
    changes = AUTO | {"model": {"kind": kind}, "data__covariates": {"known_real": ["promoted"]}}
    card = fit(shard, scenarios__rollups=[[]], **changes).card
    parts = sold_and_due(card.for_totals.cutter(shard), np.arange(20), card.reconciliation("total").response)
    direct = direct_forecast(shipped_model(card.shape, card.settings), *(part.sum(0)[None] for part in parts))
    assert direct[0, 1, MEDIAN] / direct[0, 0, MEDIAN] == pytest.approx(lift, rel=0.08)
    assert card.model_copy(update={"responses_of_totals": None}).reconciliation("total") is None or kind == "auto"


def test_one_period_hardly_moves_the_weight_of_a_total():
    card = fit(market(), **AUTO, forecast__horizon=1, scenarios__rollups=[[]]).card
    assert card.totals["total"].trust == pytest.approx(0.5, abs=0.15)


def test_a_trial_that_fails_is_seen_to_fail():
    shard, config = market(), settings(model={}, train={"steps": 8, "batch_size": 8, "learning_rate": 0.3})
    check = train_model(Job("trial", config, shard.origin), shard, Session(), lambda *news: None).card.validation
    assert check.kpis["wspl_m5"] > 2 * check.naive_kpis["wspl_m5"]


def test_the_copula_is_fitted_on_no_period_that_the_model_had_seen():
    shard, changes = market(), {"forecast__horizon": 18, "train__steps": 1, "train__validation": None}
    config, card = settings(**changes), fit(shard, **changes | {"train__validation": 0}).card
    outcomes = Holdout(shard, card, config, holdout_periods(config, shard.length), ProcessGroup()).rolling.outcomes
    assert outcomes.origin.min() == shard.origin - 6
    row, step = np.nonzero(outcomes.known)
    assert set(outcomes.origin[row] + step + 1) == set(range(shard.origin - 5, shard.origin + 1))


@pytest.mark.parametrize(("version", "name"), [(2, "deepar_small_values"), (5, "mlp")])
def test_a_warm_start_continues_a_released_network(version, name, tmp_path):
    parent, shard, then = released(version, name)
    parent = replace(parent, card=parent.card.model_copy(update={"origin": parent.card.origin - 2}))
    store = ModelStore(Place(str(tmp_path)))
    store.save(continued(parent, shard, train={"steps": 8, "learning_rate": 1e-4}, scenarios__rollups=[[]]))
    assert bool(store.card("child").reconciliation("total")) == (version > 2)
    now = predict(store.load("child"), shard, then["levels"]).quantiles
    assert now[..., 1].sum() == pytest.approx(np.array(then["quantiles"])[..., 1].sum(), rel=0.1)


def test_a_spoiled_ensemble_is_stopped_by_the_gate():
    card = fit(market(), model={}, train={"steps": 8, "batch_size": 8, "learning_rate": 0.3}).card
    assert "model.kind: prior" in model_problems(Run(settings()), card)["worse_than_naive"]


def test_one_new_period_does_not_erase_the_copula_of_delivery_shares():
    random = np.random.default_rng(0)
    shard = shard_of((0.5 + random.normal(0, 0.05, (40, 48)).cumsum(1)).clip(0, 1))
    changes = {"model__likelihood": "beta", "train__steps": 30, "train__validation": 4}
    parent = fit(shard, origin=shard.origin - 1, **changes)
    assert parent.card.dependence.lasting + parent.card.dependence.fading > 0.3
    assert continued(parent, shard, **changes).card.dependence == parent.card.dependence
