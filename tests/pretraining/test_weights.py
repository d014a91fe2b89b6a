import inspect

import numpy as np
import pytest
import torch
from safetensors import safe_open

from lisa_dist import cli
from lisa_dist.lake.models import ModelStore
from lisa_dist.lake.storage import Place
from lisa_dist.models.pretrained.network import PretrainedNetwork
from lisa_dist.pretraining import weights
from lisa_dist.pretraining.fitting import pretrain
from lisa_dist.training.checkpoints import CheckpointStore
from lisa_dist.training.loop import Session
from tests.support import fit, predict, shard_of


def test_the_shipped_weights_are_small_and_were_made_by_the_commands_defaults():
    default = {name: value.default for name, value in inspect.signature(cli.pretrain).parameters.items()}
    with safe_open(weights.SHIPPED, "pt") as file:
        assert file.metadata()["made_by"] == "lisa pretrain --steps {steps} --workers {workers} --seed {seed}".format(
            **default
        )
    assert weights.SHIPPED.stat().st_size < 10_000_000


@pytest.mark.parametrize("kind", ["prior", "auto"])
def test_new_shipped_weights_change_new_models_and_never_a_stored_one(kind, tmp_path, monkeypatch):
    shard, store = shard_of(np.random.default_rng(0).poisson(50, (5, 30))), ModelStore(Place(str(tmp_path)))
    store.save(fit(shard, model__kind=kind, train__steps=2))
    before = predict(store.load("model"), shard).quantiles

    monkeypatch.setattr(weights, "SHIPPED", tmp_path / "next")
    weights.SHIPPED.write_bytes(weights.to_bytes(PretrainedNetwork(), "a test"))
    np.testing.assert_array_equal(predict(store.load("model"), shard).quantiles, before)
    assert not np.array_equal(predict(fit(shard, model__kind=kind, train__steps=2), shard).quantiles, before)


def test_pretraining_resumed_from_a_checkpoint_ends_with_the_same_weights(tmp_path):
    folders, steps = [Place(str(tmp_path))], []
    whole = pretrain(4, 0, Session(checkpoints=CheckpointStore(folders), checkpoint_steps=3))
    resumed = pretrain(
        4, 0, Session(checkpoints=CheckpointStore(folders), progress=lambda world, fit, at, loss: steps.append(at))
    )
    assert steps == [4]
    torch.testing.assert_close(resumed.state_dict(), whole.state_dict(), rtol=0, atol=0)
