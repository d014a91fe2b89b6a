"""What a GPU needs of the training loop, shown on the CPU."""

import threading
import traceback

import numpy as np
import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode

from lisa_dist.training import loop
from lisa_dist.training.fetching import fetched
from lisa_dist.training.loop import Fit, Session, optimise
from lisa_dist.training.optimizer import Optimizer
from lisa_dist.training.sampler import WindowSampler
from tests.support import fit, shard_of

SHARD = shard_of(np.random.default_rng(0).poisson(2, (12, 36)))


class Waits(TorchDispatchMode):
    """Notes what would wait for a GPU: reading a value, a size that depends on values, a tensor made from a list."""

    def __init__(self):
        super().__init__()
        self.found = []

    def __torch_dispatch__(self, operation, types, arguments=(), options=None):
        name = operation.__name__.partition(".")[0]
        by_mask = name in ("index", "index_put_") and any(i is not None and i.dtype == torch.bool for i in arguments[1])
        from_list = name == "lift_fresh" and arguments[0].dim()
        if by_mask or from_list or name in ("_local_scalar_dense", "nonzero", "masked_select", "masked_scatter"):
            ours = [frame for frame in traceback.extract_stack() if "/lisa_dist/" in frame.filename]
            self.found.append(f"{name} in {ours[-1].name}, line {ours[-1].lineno}")
        return operation(*arguments, **(options or {}))


@pytest.mark.parametrize(
    "changes",
    [
        *({"model__kind": kind} for kind in ("tuned_prior", "gated_mlp", "mlp", "mqrnn", "gru_realnvp")),
        {"model__kind": "transformer_maf", "model__batch_norm": True},
        *({"model__likelihood": name} for name in ("auto", "negative_binomial_mixture", "student_t", "tweedie")),
    ],
    ids=str,
)
def test_no_step_waits_for_the_device(changes, monkeypatch):
    monkeypatch.setattr(loop, "CURVE_POINTS", 1)
    stored = fit(SHARD, train__steps=1, **changes)
    sampler = WindowSampler(stored.card.cutter(SHARD), stored.card.groups(SHARD), 1, 1)
    network = stored.build()
    with Waits() as waits:  # it sees this thread alone, and not the one that cuts the windows
        optimise(network, lambda leg: sampler, Fit("fit", 3, 1e-3, 16, 0), Session(fetch_ahead=2))
    assert [where.partition(",")[0] for where in waits.found] == ["_local_scalar_dense in optimise"], waits.found


def test_batches_fetched_ahead_give_the_same_weights():
    changes = {"model__dropout": 0.1, "model__layers": 2, "train__steps": 12}
    assert fit(SHARD, Session(fetch_ahead=3), **changes).weights == fit(SHARD, **changes).weights


def test_the_next_batches_are_made_while_one_is_in_use():
    made = [threading.Event() for _ in range(9)]
    batches = fetched(lambda step: made[step].set() or step, range(9), 2, torch.device("cpu"))
    assert next(batches) == 0 and made[2].wait(600) and not made[3].is_set()
    assert list(batches) == list(range(1, 9))


def test_the_optimizer_is_torchs_with_clipping_and_passes_over_a_bad_gradient():
    torch.manual_seed(0)
    ours, theirs = torch.nn.Linear(3, 2), torch.nn.Linear(3, 2)
    theirs.load_state_dict(ours.state_dict())
    optimizer, reference = Optimizer(ours, 0.2, 0), torch.optim.AdamW(theirs.parameters(), 0.1, weight_decay=0.05)
    for size in (0.1, 30, torch.nan, 1):
        inputs = size * torch.randn(5, 3)
        for network in (ours, theirs):
            network(inputs).square().sum().backward()
        if finite := torch.nn.utils.clip_grad_norm_(theirs.parameters(), 5).isfinite():
            reference.step()
        reference.zero_grad()
        assert optimizer.step(0.5) == finite
    torch.testing.assert_close(ours.state_dict(), theirs.state_dict())
