"""An LSTM over whole windows, with its gradient: the hot loop of DeepAR's training on a CPU.

It gives what `nn.LSTM` gives, faster, by the means of `rollout`, and because a step's gates are used while they are
still in the cache.
"""

from typing import Any

import torch
from torch import Tensor, nn

from lisa_dist.models.rollout import folded_layers

_sigmoid_backward = torch.ops.aten.sigmoid_backward.grad_input


def unrolled(lstm: nn.LSTM, varying: Tensor, static: Tensor) -> Tensor:
    """The last layer's (time, size, series), from (time, feature, series) and the other inputs, (series, feature)."""
    weights, biases, projection = folded_layers(lstm, varying.shape[1])
    states = _Layer.apply(varying, weights[0], torch.addmm(biases[0], projection, static.T))
    for weight, bias in zip(weights[1:], biases[1:], strict=True):
        states = nn.functional.dropout(states, lstm.dropout, lstm.training)
        states = _Layer.apply(states, weight, bias.repeat(1, len(static)))
    return 2 * states


class _Layer(torch.autograd.Function):
    @staticmethod
    def forward(saved: Any, inputs: Tensor, weight: Tensor, bias: Tensor) -> Tensor:
        (steps, width, series), size = inputs.shape, len(weight) // 4
        state = inputs.new_empty(steps + 1, width + size, series)  # each step's input, above the state before it
        gates, cells, bent = (inputs.new_empty(steps + 1, rows, series) for rows in (4 * size, size, size))
        state[:-1, :width], state[0, width:], cells[0] = inputs, 0, 0
        cell = cells.unbind()
        saved.steps = [*zip(state[:-1], gates, *gates.chunk(4, 1), cell, bent, strict=False)]
        for step, after, hidden in zip(saved.steps, cell[1:], state[1:, width:], strict=True):
            given, all_gates, admit, forget, candidate, emit, before, squashed = step
            torch.addmm(bias, weight, given, out=all_gates).sigmoid_()
            torch.mul(forget, before, out=after).addcmul_(admit, candidate, value=4).sub_(admit, alpha=2)
            torch.mul(emit, torch.sigmoid(after, out=squashed), out=hidden).sub_(emit, alpha=0.5)
        saved.save_for_backward(weight)
        return state[1:, width:]

    @staticmethod
    def backward(saved: Any, d_outputs: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        (weight,), (steps, size, series) = saved.saved_tensors, d_outputs.shape
        back, width = weight.T.contiguous(), weight.shape[1] - size
        d_state, d_gates = weight.new_empty(steps + 1, width + size, series), weight.new_empty(4 * size, series)
        d_back, d_bias, d_cell = torch.zeros_like(back), torch.zeros_like(d_gates), weight.new_zeros(size, series)
        d_admit, d_forget, d_candidate, d_emit = d_gates.chunk(4)
        d_state[-1], by_series = 0, d_gates.T
        rows = zip(saved.steps, d_outputs, d_state[:-1], d_state[1:, width:], strict=True)
        for step, d_output, d_given, d_hidden in reversed([*rows]):
            given, all_gates, admit, forget, candidate, emit, before, squashed = step
            d_hidden.add_(d_output)
            torch.mul(d_hidden, squashed, out=d_emit).sub_(d_hidden, alpha=0.5)
            d_cell.addcmul_(emit, _sigmoid_backward(d_hidden, squashed, grad_input=d_hidden))
            torch.mul(d_cell, before, out=d_forget)
            torch.add(d_cell, d_cell, alpha=3, out=d_candidate)
            torch.mul(d_candidate, candidate, out=d_admit).sub_(d_cell, alpha=2)
            d_candidate.mul_(admit)
            d_cell.mul_(forget)
            d_bias.add_(_sigmoid_backward(d_gates, all_gates, grad_input=d_gates))
            torch.mm(back, d_gates, out=d_given)
            d_back.addmm_(given, by_series)
        return d_state[:steps, :width], d_back.T, d_bias
