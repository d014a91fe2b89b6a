"""`nn.LSTM`'s training pass on a CPU, with the savings that rollout.py describes and a hand-written gradient."""

from typing import Any

import torch
from torch import Tensor, nn

sigmoid_backward = torch.ops.aten.sigmoid_backward.grad_input


def folded_layers(lstm: nn.LSTM, varying: int) -> tuple[list[Tensor], list[Tensor], Tensor]:
    """Weights for sigmoid-only arithmetic, in which the hidden state is half the LSTM's and the cell twice.

    Gives each layer's weight over [input; hidden] and its bias, and the first layer's weight for the inputs
    after the first `varying`, which the caller projects once.
    """
    layers: list[list[Tensor]] = lstm.all_weights  # type: ignore[assignment]
    doubled = layers[0][0].new_tensor([1, 1, 2, 1]).repeat_interleave(lstm.hidden_size)[:, None]
    weights = [
        doubled * torch.cat([2 * w_input if layer else w_input[:, :varying], 2 * w_hidden], 1)
        for layer, (w_input, w_hidden, _, _) in enumerate(layers)
    ]
    biases = [doubled * (b_input + b_hidden)[:, None] for _, _, b_input, b_hidden in layers]
    return weights, biases, doubled * layers[0][0][:, varying:]


def run_lstm(lstm: nn.LSTM, varying: Tensor, static: Tensor) -> Tensor:
    """The top layer's states, (time, series, size), for inputs (time, series, feature) and (series, feature)."""
    if not varying.is_cpu:  # cuDNN is fused already
        return lstm(torch.cat([varying, static.expand(len(varying), -1, -1)], -1))[0]
    weights, biases, projection = folded_layers(lstm, varying.shape[2])
    biases[0] = biases[0] + projection @ static.T
    states = varying.transpose(1, 2)
    for layer, (weight, bias) in enumerate(zip(weights, biases, strict=True)):
        states = nn.functional.dropout(states, lstm.dropout if layer else 0, lstm.training)
        states = _Layer.apply(states, weight, bias.expand(-1, len(static)))
    return 2 * states.transpose(1, 2)


class _Layer(torch.autograd.Function):
    """(time, feature, series) to (time, size, series), from a zero state."""

    @staticmethod
    def forward(ctx: Any, inputs: Tensor, weight: Tensor, bias: Tensor) -> Tensor:
        steps, width, series = inputs.shape
        size = len(weight) // 4
        joined = inputs.new_empty(steps + 1, width + size, series)  # each step's input, then the state before it
        joined[:-1, :width], joined[0, width:] = inputs, 0
        gates = inputs.new_empty(steps, 4, size, series)
        cells, squashed = inputs.new_zeros(steps + 1, size, series), inputs.new_empty(steps, size, series)
        scratch, half, bias = inputs.new_empty(size, series), inputs.new_tensor(0.5), bias.contiguous()
        by_step = (joined, gates.flatten(1, 2), *gates.unbind(1), cells, cells[1:], squashed, joined[1:, width:])
        for x, gate, admit, forget, candidate, emit, before, cell, squash, hidden in zip(*by_step, strict=False):
            torch.mm(weight, x, out=gate).add_(bias).sigmoid_()
            torch.mul(forget, before, out=cell).addcmul_(admit, torch.sub(candidate, half, out=scratch), value=4)
            torch.mul(emit, torch.sub(torch.sigmoid(cell, out=squash), half, out=scratch), out=hidden)
        ctx.save_for_backward(weight, joined, gates, cells, squashed)
        return joined[1:, width:].clone()

    @staticmethod
    def backward(ctx: Any, d_output: Tensor) -> tuple[Tensor, Tensor, Tensor]:  # type: ignore[override]
        weight, joined, gates, cells, squashed = ctx.saved_tensors
        size, half, four = cells.shape[1], weight.new_tensor(0.5), weight.new_tensor(4)
        d_joined, d_weight = torch.empty_like(joined), torch.zeros_like(weight)
        d_gate, d_bias = weight.new_zeros(2, len(weight), joined.shape[2])
        d_admit, d_forget, d_candidate, d_emit = d_gate.chunk(4)
        d_cell, scratch = torch.zeros_like(cells[:2])
        d_joined[-1], transposed = 0, weight.T.contiguous()
        by_step = (joined.mT, gates.flatten(1, 2), *gates.unbind(1), cells, squashed)
        gradients = (d_output.contiguous(), d_joined[1:, -size:], d_joined)
        for step in reversed(list(zip(*by_step, *gradients, strict=False))):
            x, gate, admit, forget, candidate, emit, before, squash, d_above, d_hidden, d_x = step
            d_hidden.add_(d_above)
            torch.sub(squash, half, out=d_emit).mul_(d_hidden)
            d_cell.add_(sigmoid_backward(d_hidden.mul_(emit), squash, grad_input=scratch))
            torch.mul(d_cell, four, out=scratch)
            torch.sub(candidate, half, out=d_admit).mul_(scratch)
            torch.mul(admit, scratch, out=d_candidate)
            torch.mul(before, d_cell, out=d_forget)
            d_cell.mul_(forget)
            d_bias.add_(sigmoid_backward(d_gate, gate, grad_input=d_gate))
            d_weight.addmm_(d_gate, x)
            torch.mm(transposed, d_gate, out=d_x)
        return d_joined[:-1, :-size], d_weight, d_bias
