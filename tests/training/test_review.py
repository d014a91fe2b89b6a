"""What `auto` learns from its own errors, from the first fit to the stored model."""

import numpy as np
import pytest
import torch

from lisa_dist.data.groups import singles
from lisa_dist.data.sampling import by_count_and_value
from lisa_dist.ensemble import members
from lisa_dist.fitting.design import Job
from lisa_dist.fitting.holdout import Holdout, holdout_periods
from lisa_dist.fitting.recipe import train_model
from lisa_dist.hierarchy.totals import direct_forecast, sold_and_due
from lisa_dist.lake.models import ModelStore
from lisa_dist.lake.storage import Place
from lisa_dist.models.quantiles import MEDIAN
from lisa_dist.pipeline.gate import leaning, model_problems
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


def test_held_out_periods_give_evidence_of_every_step_and_no_earlier_period_does():
    shard, changes = market(), {"forecast__horizon": 18, "train__steps": 1, "train__validation": None}
    config, card = settings(**changes), fit(shard, **changes | {"train__validation": 0}).card
    evidence = Holdout(shard, card, config, holdout_periods(config, shard.length), ProcessGroup()).replay.evidence
    row, step = np.nonzero(evidence.known)
    assert set(step) == set(range(18))
    assert set(evidence.origin[row] + step + 1) == set(range(shard.origin - 5, shard.origin + 1))


def test_how_a_model_is_judged_does_not_change_it():
    configs = [settings(forecast__horizon=18, train={}, backtest__horizon=steps) for steps in (1, 6, 18)]
    assert [holdout_periods(config, 60) for config in configs] == [6, 6, 6]


def test_a_shift_that_catching_up_has_seen_is_not_applied_again():
    shard = market()
    shard.target[:, -4:] *= 2
    level = shard.target[:, :-4].mean(1).sum() * 2
    assert 0.85 < predict(fit(shard, **AUTO), shard).mean[:, 0].sum() / level < 1.05


def test_a_warm_start_learns_weights_calibration_and_dependence_anew():
    shard = market(length=72)
    shard.target[:, 36:] *= (
        np.random.default_rng(1).lognormal(0, 0.3, 36).astype(np.float32)
    )  # the market grows restless
    shard.target.round(out=shard.target)
    parent = fit(shard, origin=shard.first + 35, **AUTO)
    child = continued(parent, shard, **AUTO)
    before, after = (model.card.dependence.shared_variance(4)[0] for model in (parent, child))
    assert before < 0.05 and after > 0.3
    assert child.card.member_weights != parent.card.member_weights
    assert not torch.allclose(child.build().scores, parent.build().scores, atol=0.05)


@pytest.mark.parametrize(("version", "name", "rollups"), [(2, "auto_counts", [[]]), (4, "auto_responses", [])])
def test_a_warm_start_continues_a_released_model(version, name, rollups, tmp_path):
    parent, shard, then = released(version, name)
    parent.card.origin -= 2
    store = ModelStore(Place(str(tmp_path)))
    store.save(continued(parent, shard, model__kind="auto", train={"steps": 8}, scenarios__rollups=rollups))
    assert bool(store.card("child").leaning("total")) == (version > 2)
    now = predict(store.load("child"), shard, then["levels"]).quantiles
    assert now[..., 1].sum() == pytest.approx(np.array(then["quantiles"])[..., 1].sum(), rel=0.15)


@pytest.mark.parametrize("large", [False, True], ids=["a member", "the prior, which was none"])
def test_a_spoiled_ensemble_leans_on_what_does_well_and_passes_the_gate(large, monkeypatch, tmp_path):
    monkeypatch.setattr(members, "LARGE_PANEL", 1 if large else 10**9)
    shard, spoiling = market(), {"model": {}, "train": {"steps": 8, "batch_size": 8, "learning_rate": 0.3}}
    store = ModelStore(Place(str(tmp_path)))
    store.save(fit(shard, origin=shard.origin - 3, **spoiling))
    model = store.load("model")
    check = model.card.validation
    assert check.ensemble_kpis["wspl_m5"] > 1.25 * check.naive_kpis["wspl_m5"] > check.kpis["wspl_m5"]
    assert model.card.member_weights["prior as shipped"] == 1 and "'prior as shipped'" in leaning(model.card)
    assert not model_problems(Run(settings()), model.card)
    np.testing.assert_allclose(predict(model, shard).mean[:, 0], shard.target.mean(1), rtol=0.25)
    assert continued(model, shard, **spoiling).card.validation.leaned_on == "prior as shipped"


def test_a_warm_start_that_cannot_judge_the_spoiled_members_does_not_let_them_back():
    shard, spoiling = market(), {"model": {}, "train": {"steps": 8, "batch_size": 8, "learning_rate": 0.3}}
    child = continued(fit(shard, origin=shard.origin - 1, **spoiling), shard, **spoiling)
    assert "'prior as shipped'" in leaning(child.card)
    np.testing.assert_allclose(predict(child, shard).mean[:, 0], shard.target.mean(1), rtol=0.25)


def test_a_sound_ensemble_leans_on_no_one():
    card = fit(market(), **AUTO).card
    assert leaning(card) is None and max(card.member_weights.values()) < 0.6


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
    assert card.model_copy(update={"responses_of_totals": None}).leaning("total") is None or kind == "auto"


def test_one_period_hardly_moves_the_trust_in_a_total():
    card = fit(market(), **AUTO, forecast__horizon=1, scenarios__rollups=[[]]).card
    assert card.totals["total"].trust == pytest.approx(0.5, abs=0.15)


def test_a_trial_that_fails_is_not_rescued():
    shard, config = market(), settings(model={}, train={"steps": 8, "batch_size": 8, "learning_rate": 0.3})
    check = train_model(Job("trial", config, shard.origin), shard, Session(), lambda *news: None).card.validation
    assert check.leaned_on is None and check.kpis["wspl_m5"] > 2 * check.naive_kpis["wspl_m5"]
