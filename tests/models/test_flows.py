from dataclasses import replace

import numpy as np
import pytest
import torch
from safetensors.torch import load, save

from lisa_dist.data.groups import joint_groups
from lisa_dist.features.cutter import Cutter
from lisa_dist.models.base import Shape
from lisa_dist.models.flows.layers import Flow
from lisa_dist.models.flows.model import CONDITIONERS, LAYERS
from tests.support import FLOWS, fit, predict, settings, shard_of


def shaken(module, size=0.15):
    """Flows begin as the identity, which would pass any test."""
    torch.manual_seed(0)
    for parameter in module.parameters():
        parameter.data += size * torch.randn_like(parameter)
    return module.eval()


@pytest.mark.parametrize("layer", LAYERS)
@pytest.mark.parametrize("batch_norm", [False, True])
@pytest.mark.parametrize("present", [[True], [True] * 5, [True, False, True, True, False]])
def test_every_flow_inverts_has_autograds_determinant_and_survives_saving(layer, batch_norm, present):
    flow, present = shaken(Flow(LAYERS[layer], 4, 3, batch_norm)), torch.tensor(present)
    x, context = torch.randn(len(present)), torch.randn(len(present), 4)
    noise, log_det = flow(x, context, present)
    torch.testing.assert_close(flow.inverse(noise, context, present), x, atol=1e-4, rtol=1e-4)

    jacobian = torch.autograd.functional.jacobian(lambda x: flow(x, context, present)[0], x)
    torch.testing.assert_close(log_det[present].sum(), jacobian[present][:, present].slogdet()[1], atol=1e-4, rtol=1e-4)
    assert not jacobian[present][:, ~present].any()
    assert jacobian[present][:, present].count_nonzero() == present.sum() ** 2

    copy = Flow(LAYERS[layer], 4, 3, batch_norm).eval()
    copy.load_state_dict(load(save(flow.state_dict())))
    assert torch.equal(copy(x, context, present)[0], noise)


@pytest.mark.parametrize("name", CONDITIONERS)
@torch.no_grad()
def test_decoding_step_by_step_equals_decoding_at_once(name):
    shape = Shape(context=12, horizon=4, season=12)
    conditioner = shaken(CONDITIONERS[name](8, shape, settings(model__layers=2).model))
    context, inputs = torch.randn(3, shape.context, 8), torch.randn(3, 2, shape.horizon, 8)
    decode = conditioner(context, 2)
    stepwise = torch.cat([decode(step) for step in inputs.split(1, 2)], 2)
    torch.testing.assert_close(stepwise, conditioner(context, 2)(inputs), atol=1e-5, rtol=1e-4)


@pytest.mark.parametrize("kind", FLOWS)
def test_a_step_depends_on_the_whole_groups_past_and_on_no_future(kind):
    shard = shard_of(np.random.default_rng(0).gamma(5, size=(3, 30)))
    stored = fit(shard, model__kind=kind, train__steps=1)
    model = shaken(stored.build())
    windows = Cutter(shard, stored.card.encoder, 12, 4).cut(np.array([[0, 1, 2]]), 20)
    changed = replace(windows, future_target=windows.future_target.clone())
    changed.future_target[0, 2] += 5
    before, after = model.log_prob(windows), model.log_prob(changed)
    torch.testing.assert_close(before[:, :2], after[:, :2])
    assert (before[1:, 3] != after[1:, 3]).all()


@pytest.mark.parametrize("kind", FLOWS)
def test_sparse_counts_with_a_spike_in_unequal_groups_come_back_whole(kind):
    random = np.random.default_rng(0)
    target = random.poisson(3, (20, 48)) * (random.random((20, 48)) < 0.2).astype(float)
    target[1], target[2, 40], target[3, 30:35] = 7, 10_000, np.nan
    shard = shard_of(target, shelf=["alone"] + ["small"] * 4 + ["large"] * 15)
    stored = fit(shard, model__kind=kind, model__group_by=["shelf"], model__max_group_size=8, train__steps=100)
    assert np.isfinite([loss for curve in stored.card.curves.values() for _, loss in curve]).all()
    paths = predict(stored, shard).paths
    assert (paths >= 0).all() and (paths == paths.round()).all()
    assert (paths[4:] == 0).mean() == pytest.approx(0.81, abs=0.12)
    # Groups gain and lose members after training.
    regrouped = shard_of(target[:12], shelf=["small"] * 7 + ["new"] * 5)
    assert np.isfinite(predict(stored, regrouped).paths).all()


@pytest.mark.parametrize("kind", [*FLOWS, "deepar"])
def test_flows_learn_that_substitutes_take_from_each_other_and_deepar_does_not(kind):
    noise = np.random.default_rng(0).multivariate_normal([0, 0], [[1, -0.7], [-0.7, 1]], (40, 100))
    shard = shard_of(
        (100 + 15 * noise).transpose(0, 2, 1).reshape(80, 100).round(), shelf=np.repeat(range(40), 2).astype(str)
    )
    paths = predict(fit(shard, model__kind=kind, model__group_by=["shelf"], train__steps=200), shard).paths
    correlation = np.mean([np.corrcoef(a[0], b[0])[0, 1] for a, b in zip(paths[::2], paths[1::2], strict=True)])
    assert correlation == pytest.approx(0 if kind == "deepar" else -0.7, abs=0.05 if kind == "deepar" else 0.15)


def test_a_large_group_is_cut_in_key_order_into_near_equal_parts():
    shard = shard_of(np.ones((8, 3)), article=list("hgfedcba"), shelf=["x"] * 7 + ["y"])
    groups = joint_groups(shard, ["shelf"], ["article"], limit=3, moving=True)
    assert {"".join(shard.labels["article"][row[row >= 0]]) for row in groups} == {"a", "bcd", "ef", "gh"}
