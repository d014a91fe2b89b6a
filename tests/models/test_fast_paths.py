"""Each hand-tuned loop against the plain network."""

import pytest
import torch
from torch import nn

from lisa_dist.models import rollout
from lisa_dist.models.lstm import run_lstm


@pytest.mark.parametrize("layers", [1, 3])
def test_the_training_pass_has_the_plain_lstms_outputs_and_gradients(layers):
    torch.manual_seed(0)
    lstm = nn.LSTM(7, 5, layers).double()
    varying = torch.randn(6, 4, 3, dtype=torch.double, requires_grad=True)
    static = torch.randn(4, 4, dtype=torch.double, requires_grad=True)
    plain, fast = lstm(torch.cat([varying, static.expand(6, -1, -1)], -1))[0], run_lstm(lstm, varying, static)
    torch.testing.assert_close(fast, plain)
    direction, leaves = torch.randn_like(plain), [varying, static, *lstm.parameters()]
    torch.testing.assert_close(
        torch.autograd.grad(fast, leaves, direction), torch.autograd.grad(plain, leaves, direction)
    )


@pytest.mark.parametrize(("layers", "series"), [(1, 1), (2, 7), (3, 200)])
@torch.no_grad()
def test_the_rollout_steps_as_the_plain_lstm_does(layers, series):
    torch.manual_seed(0)
    paths, size = 90, 8  # 200 series then fill two tiles and a part of a third
    lstm, head = nn.LSTM(5, size, layers), nn.Linear(size, 2)
    hidden, cell = torch.randn(2, layers, series, size)
    shared = torch.randn(4, series, 3)
    fast = rollout.Rollout(lstm, head, hidden, cell, shared, paths)
    state = (hidden.repeat_interleave(paths, 1), cell.repeat_interleave(paths, 1))
    for step in range(4):
        lags = [torch.randn(series, paths), torch.randn(series, 1)]
        inputs = [*(lag.expand(-1, paths).reshape(-1, 1) for lag in lags), shared[step].repeat_interleave(paths, 0)]
        output, state = lstm(torch.cat(inputs, 1)[None], state)
        torch.testing.assert_close(
            fast.advance(step, lags), head(output[0]).view(series, paths, 2), atol=1e-5, rtol=1e-4
        )
