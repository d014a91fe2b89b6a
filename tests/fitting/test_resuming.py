import time
from itertools import count

import numpy as np
import pytest

from lisa_dist.fitting.design import Job
from lisa_dist.fitting.recipe import train_model
from lisa_dist.lake.storage import Place
from lisa_dist.training.checkpoints import CheckpointStore
from lisa_dist.training.loop import Session
from tests.support import fit, settings, shard_of

SHARD = shard_of(np.random.default_rng(0).poisson(9, (20, 36)))


def crash_after(steps):
    """Fits of up to 40 steps report every one."""
    heard = count()

    def progress(*at):
        if next(heard) == steps:
            raise InterruptedError

    return progress


@pytest.mark.parametrize(("kind", "crash_at"), [("deepar", 2), ("deepar", 5), ("auto", 3), ("auto", 6)])
def test_a_run_resumed_from_a_checkpoint_ends_with_the_same_weights(tmp_path, kind, crash_at):
    changes = {"model__kind": kind, "model__dropout": 0.1, "train__steps": 40, "train__validation": 4}
    folders, steps = [Place(str(tmp_path))], []

    with pytest.raises(InterruptedError):
        fit(
            SHARD,
            Session(checkpoints=CheckpointStore(folders), checkpoint_steps=7, progress=crash_after(7 * crash_at)),
            **changes,
        )
    resumed = fit(
        SHARD, Session(checkpoints=CheckpointStore(folders), progress=lambda *at: steps.append(at)), **changes
    )
    assert resumed.weights == fit(SHARD, **changes).weights
    assert 0 < len(steps) <= (44 if kind == "auto" else 40) - 7 * crash_at


def test_a_checkpoint_between_two_points_of_the_curve_leaves_the_curve_as_it_was(tmp_path):
    folders = [Place(str(tmp_path))]
    with pytest.raises(InterruptedError):
        fit(
            SHARD,
            Session(checkpoints=CheckpointStore(folders), checkpoint_steps=5, progress=crash_after(2)),
            train__steps=90,
        )
    resumed = fit(SHARD, Session(checkpoints=CheckpointStore(folders)), train__steps=90)
    np.testing.assert_allclose(
        *(model.card.curves["deepar, fit"] for model in (resumed, fit(SHARD, train__steps=90))), rtol=1e-6
    )


def test_a_checkpoint_that_was_cut_short_gives_way_to_an_earlier_attempts(tmp_path):
    late, early = Place(str(tmp_path / "late")), Place(str(tmp_path / "early"))
    for step, folder in enumerate([early, late]):
        checkpoints = CheckpointStore([folder])
        checkpoints.record("fit", {"step": step})
        checkpoints.save()
    assert CheckpointStore([late, early]).find("fit").facts == {"step": 1}
    (file,) = late.children()
    file.write(file.read()[:-3])
    assert CheckpointStore([late, early]).find("fit").facts == {"step": 0}


def test_a_budget_is_settled_once_so_a_crash_and_a_slower_machine_change_nothing(tmp_path, monkeypatch):
    changes, folders = {"train__steps": None, "train__minutes": 0.5}, [Place(str(tmp_path))]
    monkeypatch.setattr(time, "perf_counter", count(step=1).__next__)
    with pytest.raises(InterruptedError):
        fit(
            SHARD, Session(checkpoints=CheckpointStore(folders), checkpoint_steps=1, progress=crash_after(1)), **changes
        )
    monkeypatch.setattr(time, "perf_counter", count(step=60).__next__)
    resumed = fit(SHARD, Session(checkpoints=CheckpointStore(folders)), **changes)
    effort = resumed.card.lineage["effort"]
    assert 0.01 < effort < 1
    assert resumed.weights == fit(SHARD, train__steps=None, train__effort=effort).weights


def test_a_warm_start_is_validated_on_what_its_parent_never_saw_and_trains_briefly():
    parent = fit(SHARD, origin=SHARD.origin - 2)
    child = train_model(Job("child", settings(), SHARD.origin, parent=parent), SHARD, Session())
    assert (child.card.validation.origin, child.card.validation.periods) == (SHARD.calendar.label(SHARD.origin - 2), 2)
    (curve,) = child.card.curves.values()
    assert curve[-1][0] == 38 and curve[0][1] < parent.card.curves["deepar, fit"][0][1]
