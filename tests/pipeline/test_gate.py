import numpy as np
import pytest

from lisa_dist.fitting.design import Job
from lisa_dist.fitting.recipe import train_model
from lisa_dist.lake.manifest import Manifest, UnitInfo
from lisa_dist.lake.models import Card, Validation
from lisa_dist.periods import Calendar
from lisa_dist.pipeline.gate import collapse, input_problems, model_problems
from lisa_dist.pipeline.run import Run
from lisa_dist.training.loop import Session
from tests.support import fit, settings, shard_of

STEADY = np.random.default_rng(0).poisson(1000, 24).tolist()


@pytest.mark.parametrize("last", [300, 0, None])
def test_a_last_period_far_below_normal_is_a_collapse(last):
    assert collapse([*STEADY, last], 12, 0.5) == pytest.approx(1000, rel=0.1)


def test_a_young_unit_is_judged_by_the_time_since_its_launch():
    assert collapse([0] * 30 + STEADY[:18] + [300], 12, 0.5) == pytest.approx(1000, rel=0.1)


def test_a_lumpy_unit_may_halve_but_not_vanish():
    lumpy = [500, 1500, 1000] * 8
    assert collapse([*lumpy, 400], 12, 0.5) is None and collapse([*lumpy, 0], 12, 0.5)


def test_an_incomplete_period_that_hides_in_each_unit_shows_in_their_sum(tmp_path):
    cycle = [500, 1500, 1000] * 9
    units = {str(shift): UnitInfo(series=1, recent_demand=[*cycle[shift : shift + 24], 400]) for shift in range(3)}
    config = settings(workspace=str(tmp_path))
    manifest = Manifest.model_construct(data=config.data, calendar=Calendar("month"), origin=600, units=units)
    assert "all units together" in input_problems(Run(config), manifest)["collapsed"]


@pytest.mark.parametrize(
    ("totals", "season"),
    [
        ([*STEADY, 800], 12),
        ([0] * 25, 12),
        ([900, 1000, 10], 12),
        ([500] * 6 + [0] + [500] * 6 + [0], 7),
        ([2] * 24 + [0], 12),
    ],
    ids=["a weak month", "all zeros", "a short history", "closed on Sundays", "a tiny business"],
)
def test_healthy_data_passes(totals, season):
    assert collapse(totals, season, 0.5) is None


@pytest.mark.parametrize(("prior", "stopped"), [(None, True), (0.8, True), (1.5, True), (1.9, False)])
def test_a_model_that_lost_to_naive_passes_only_if_the_prior_lost_as_badly(prior, stopped):
    scores = {"kpis": {"wspl_m5": 2, "cells": 500}, "naive_kpis": {"wspl_m5": 1}, "prior_kpis": {"wspl_m5": prior}}
    check = Validation(origin="", periods=6, loss=None, **scores)
    card = Card.model_construct(model_id="model", validation=check, settings=settings().model)
    assert bool(model_problems(Run(settings()), card)) == stopped


def test_the_gates_advice_fits_the_model_that_it_stopped():
    scores = {"kpis": {"wspl_m5": 2, "cells": 500}, "naive_kpis": {"wspl_m5": 1}, "prior_kpis": {"wspl_m5": 0.8}}
    check = Validation(origin="2024-01-01", periods=6, loss=None, **scores)

    def advice(config):
        card = Card.model_construct(model_id="model", validation=check, settings=config.model)
        return model_problems(Run(config), card)["worse_than_naive"]

    assert "remove train.steps" in advice(settings()) and "model.kind: auto" in advice(settings())
    default = advice(settings(model={}, train={}))
    assert "0.800 there: model.kind: prior" in default and "train." not in default and "auto" not in default


@pytest.mark.parametrize("rate", [0.5, 2, 5, 20])
def test_the_noise_of_a_small_panel_almost_never_trips_it(rate):
    panels = np.random.default_rng(0).poisson(rate, (1000, 25))
    assert sum(collapse(totals, 12, 0.5) is not None for totals in panels) <= 2


@pytest.mark.parametrize(("kind", "months"), [("mlp", 1), ("mlp", 0), ("deepar", 3), ("auto", 1)])
def test_a_warm_start_is_judged_by_the_weights_that_it_ends_with(kind, months):
    shard, changes = (
        shard_of(np.random.default_rng(0).poisson(50, (40, 36))),
        {"model__kind": kind, "train__validation": 4},
    )
    parent = fit(shard, origin=shard.origin - months, train__steps=20 if kind == "auto" else 150, **changes)

    def problems(**more):
        config = settings(train__steps=20, **changes, **more)
        return model_problems(
            Run(config), train_model(Job("child", config, shard.origin, parent=parent), shard, Session()).card
        )

    assert problems() == {}
    assert "ended its training at" in problems(train__learning_rate=1)["worse_than_naive"]
