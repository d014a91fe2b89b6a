import numpy as np
import pytest

from lisa_dist.training.job import Job, train_model
from lisa_dist.training.journal import Journal
from lisa_dist.training.loop import Session
from tests.support import fit, settings, shard_of

SHARD = shard_of(np.random.default_rng(0).poisson(9, (20, 36)))


@pytest.mark.parametrize(("kind", "crash_at"), [("deepar", 2), ("deepar", 5), ("auto", 9)])
def test_a_run_resumed_from_a_checkpoint_ends_with_the_same_weights(tmp_path, kind, crash_at):
    changes = {"model__kind": kind, "model__dropout": 0.1, "train__steps": 40, "train__validation": 4}
    saves, steps = [], []

    def save_then_crash(journal):
        journal.save(tmp_path)
        saves.append(1)
        if len(saves) == crash_at:
            raise InterruptedError

    with pytest.raises(InterruptedError):
        fit(SHARD, Session(checkpoint_steps=7, checkpoint=save_then_crash), **changes)
    resumed = fit(SHARD, Session(journal=Journal.load(tmp_path), progress=lambda *at: steps.append(at)), **changes)
    assert resumed.weights == fit(SHARD, **changes).weights
    assert len(steps) == 20 * len(resumed.card.curves) - 7 * crash_at  # two fits of each network make 40 steps


def test_a_warm_start_is_validated_on_what_its_parent_never_saw_and_trains_briefly():
    parent = fit(SHARD, origin=SHARD.origin - 2)
    child = train_model(Job("child", settings(), SHARD.origin, parent=parent), SHARD, Session())
    assert (child.card.validation.origin, child.card.validation.periods) == (SHARD.calendar.label(SHARD.origin - 2), 2)
    (curve,) = child.card.curves.values()
    assert curve[-1][0] == 38 and curve[0][1] < parent.card.curves["deepar, fit"][0][1]
