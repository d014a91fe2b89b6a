from itertools import product
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from lisa_dist import LisaError
from lisa_dist.config.schema import Model, Train
from lisa_dist.features.cutter import Cutter
from lisa_dist.fitting import blocks
from lisa_dist.fitting.budget import effort_within
from lisa_dist.fitting.design import Job
from lisa_dist.fitting.effort import allot, useful_workers, usual_effort, widened
from lisa_dist.fitting.recipe import train_model
from lisa_dist.models.base import Shape
from lisa_dist.models.registry import create
from lisa_dist.training.loop import Session
from lisa_dist.training.subgroups import form_subgroups, loads
from tests.support import predict, settings, shard_of

SMALL, LARGE = 3_000, 300_000_000


def plan(kind, cells, workers, device="cpu", **given):
    world, train = SimpleNamespace(size=workers, device=torch.device(device)), Train(**given)
    effort = usual_effort(train, cells, world)
    network = create(Shape(12, 4, 12), widened(Model(kind=kind), effort, cells))
    (own,) = allot([(None, network)], train, cells, effort, world, apart=True)
    return own.schedule.steps, own.batch_size, own.schedule.learning_rate


@pytest.mark.parametrize(
    ("cells", "workers", "more", "expected"),
    [
        (LARGE, 1, {}, (2000, 256, 0.008)),
        (LARGE, 4, {}, (2000, 1024, 0.016)),
        (LARGE, 4, {"device": "cuda"}, (2000, 4096, 0.032)),
        (LARGE, 1, {"effort": 4}, (8000, 256, 0.008)),
        (LARGE, 4, {"effort": 0.5}, (1000, 256, 0.008)),
        (SMALL, 8, {"device": "cuda"}, (100, 256, 0.008)),
        (LARGE, 4, {"batch_size": 100}, (2000, 100, 0.008)),
        (LARGE, 4, {"steps": 70, "learning_rate": 0.001}, (70, 1024, 0.001)),
    ],
)
def test_the_work_grows_with_panel_and_hardware_and_given_settings_stand(cells, workers, more, expected):
    assert plan("deepar", cells, workers, **more) == pytest.approx(expected)


def test_only_a_large_panel_with_the_compute_for_it_gets_wider_networks():
    gated = Model(kind="gated_mlp")
    assert [widened(gated, *case).hidden for case in [(1, LARGE), (64, SMALL), (64, LARGE)]] == [192, 192, 384]
    assert widened(Model(kind="gated_mlp", hidden=50), 64, LARGE).hidden == 50


def test_a_small_panel_does_not_take_a_cluster():
    auto = settings(model__kind="auto")
    assert [useful_workers(auto, cells) for cells in (SMALL, 100_000, LARGE)] == [1, 2, 64]


def test_steps_and_effort_exclude_each_other():
    with pytest.raises(LisaError, match="remove one"):
        settings(train__effort=2)


@given(st.lists(st.floats(1, 100), min_size=1, max_size=6), st.integers(1, 40))
def test_every_worker_has_work_and_a_subgroup_has_no_other(costs, workers):
    subgroups = form_subgroups(costs, workers)
    assert {rank for subgroup in subgroups for rank in subgroup} == set(range(workers))
    assert all(
        sum(rank in other for other in subgroups) == 1
        for subgroup in subgroups
        if len(subgroup) > 1
        for rank in subgroup
    )
    if workers <= 3:  # against every way of training each network on one worker
        seatings = product(range(workers), repeat=len(costs))
        best = min(np.bincount(seating, costs).max() for seating in seatings)
        assert max(loads(costs, subgroups)) <= 4 / 3 * best


@pytest.mark.parametrize(("minutes", "most", "expected"), [(1, 50, 0.27), (30, 50, 8.1), (30, 3, 3)])
def test_a_budget_buys_the_effort_that_fits_and_no_more_than_the_panel_is_worth(minutes, most, expected):
    assert effort_within(minutes, 1, most, lambda effort: 200 * effort, "key", Session()) == expected


def test_a_large_panel_is_encoded_block_by_block_and_all_of_it_is_learned(monkeypatch):
    for name, value in {"MOST_CELLS": 1500, "FEWEST_SERIES": 10, "WINDOWS_PER_LEG": 640}.items():
        monkeypatch.setattr(blocks, name, value)
    random, encoded, encode = np.random.default_rng(0), [], Cutter.__init__
    level = random.uniform(5, 200, (200, 1))
    target = random.poisson(level, (200, 30)).astype(float)
    target[::4] = np.nan  # a whole block with nothing to learn
    shard = shard_of(target)
    monkeypatch.setattr(
        Cutter, "__init__", lambda own, part, *rest: encoded.append(part.ids) or encode(own, part, *rest)
    )

    def read(index, count):
        return shard.take(np.arange(index, len(shard), count))

    stored = train_model(Job("model", settings(), shard.origin), shard, Session(), read=read)
    assert max(map(len, encoded)) == 50 and set(np.concatenate(encoded)) == set(shard.ids)
    sold = ~np.isnan(target[:, 0])
    assert np.abs(predict(stored, shard).mean.mean(1) / level[:, 0] - 1)[sold].mean() < 0.08
