"""Fitting and scoring where a mixed-up device is an error, as it is on a GPU."""

import numpy as np
import pytest
import torch

from lisa_dist.features.steadiness import LastVintage
from lisa_dist.runtime.process_group import ProcessGroup
from lisa_dist.scoring.drawing import cutter_for, drawn_batches
from lisa_dist.training import loop
from lisa_dist.training.loop import Session
from tests.support import LEVELS, fit, settings, shard_of
from tests.training.false_gpu import GPU, FalseGpu

RANDOM = np.random.default_rng(0)
SHARD = shard_of(RANDOM.poisson(5, (6, 30)), tracks={"promo": RANDOM.random((6, 34)) < 0.2})
COMMON = {"data__covariates": {"known_real": ["promo"], "static_categorical": ["article"]}}
COMMON |= {"train__steps": 2, "train__validation": 4, "train__mixed_precision": False, "scenarios__rollups": [[]]}


@pytest.mark.parametrize(
    "mistake",
    [
        lambda there: there + torch.ones(3),
        lambda there: torch.ones(3)[there.long()],
        lambda there: torch.nn.Linear(3, 1)(there),
        lambda there: np.asarray(there.exp()[1:]),
    ],
)
def test_the_false_gpu_refuses_what_a_real_one_does(mistake):
    with FalseGpu():
        there = torch.ones(3, device=GPU)
        assert torch.nn.Linear(3, 1).to(GPU)(there[torch.arange(3)] * torch.tensor(2)).device == GPU
        mistake(there.cpu())
        with pytest.raises((RuntimeError, TypeError), match="GPU"):
            mistake(there)


@pytest.mark.filterwarnings("ignore:.*CUDA is not available")
@pytest.mark.parametrize(
    "changes",
    [
        *({"model__kind": kind} for kind in ("auto", "gated_mlp", "mqrnn", "gru_realnvp", "transformer_maf")),
        *({"model__likelihood": name} for name in ("auto", "negative_binomial_mixture", "student_t", "tweedie")),
    ],
    ids=str,
)
def test_a_model_is_fitted_on_the_gpu_and_scores_there_as_on_the_cpu(changes, monkeypatch):
    monkeypatch.setattr(loop, "_seed_torch", lambda seed, device: torch.default_generator.manual_seed(seed))
    config = settings(**COMMON, **changes)

    def scored(device):
        card, model = stored.card, stored.build().to(device)
        cutter = cutter_for(card, SHARD)
        (batch,) = drawn_batches(model, card, cutter, SHARD, config, LEVELS, True, last=LastVintage.none(SHARD))
        return batch

    with FalseGpu() as gpu:
        stored = fit(SHARD, Session(ProcessGroup(GPU), fetch_ahead=0), **COMMON, **changes)
        trained, there = gpu.operations, scored(GPU)
    assert 100 < trained < gpu.operations - 50
    here = scored("cpu")
    np.testing.assert_allclose(there.quantiles, here.quantiles, rtol=1e-3, atol=1)
    np.testing.assert_allclose(there.mean, here.mean, rtol=0.02)
