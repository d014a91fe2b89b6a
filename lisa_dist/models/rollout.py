"""An LSTM stepped over many paths per series: the hot loop of scoring.

It gives what `nn.LSTM` gives, faster, because
- covariates are projected once per series, not once per path;
- state is feature-major, so each gate is contiguous, and is updated in place in tiles that fit the CPU's cache;
- tanh(x) = 2 sigmoid(2x) - 1 lets one sigmoid serve all gates. The twos are folded into the weights.
"""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

TILE_VALUES = 130_000  # gate activations held at once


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


class Rollout:
    def __init__(self, lstm: nn.LSTM, head: nn.Linear, hidden: Tensor, cell: Tensor, shared: Tensor, paths: int):
        """`hidden` and `cell` are (layer, series, size); `shared`, the last inputs, is (step, series, feature)."""
        _, self.series, self.size = hidden.shape
        self.lags = lstm.input_size - shared.shape[2]
        self.weights, self.biases, projection = folded_layers(lstm, self.lags)
        self.shared = shared @ projection.T + self.biases[0].T
        self.head_weight, self.head_bias = 2 * head.weight, head.bias
        # Rows: the lags, then each layer's hidden state, so that a layer's whole input is one slice. Then the cells.
        start = torch.cat([hidden.new_zeros(self.series, self.lags), *(hidden / 2), *(2 * cell)], 1)
        self._lay_out(start.T.contiguous(), torch.arange(self.series, device=start.device)[:, None].expand(-1, paths))

    def _lay_out(self, memory: Tensor, columns: Tensor) -> None:
        """Gives each (series, path) its column of `memory`."""
        size, layers, self.paths = self.size, len(self.weights), columns.shape[1]
        self.tile = min(self.series, max(1, TILE_VALUES // (4 * size * self.paths))) if memory.is_cpu else self.series
        self.projected = self._tiled(self.shared)[..., None]
        columns = nn.functional.pad(columns, (0, 0, 0, -self.series % self.tile)).reshape(-1, 1, self.tile * self.paths)
        self.memory = memory.expand(len(columns), -1, -1).gather(2, columns.expand(-1, len(memory), -1))
        self.state, cells = self.memory.split([self.lags + layers * size, layers * size], 1)
        self.cell = cells.unflatten(1, (layers, size))
        self.gates = memory.new_empty(4 * size, self.tile * self.paths)

    def continue_from(self, parents: Tensor) -> None:
        """Goes on with other paths, (series, path), each of which names one that there has been."""
        first = self.paths * torch.arange(self.series, device=parents.device)[:, None]
        self._lay_out(self.memory.transpose(0, 1).flatten(1), first + parents)

    def _tiled(self, values: Tensor) -> Tensor:
        """(..., series, feature) to (..., tile, feature, series of the tile)."""
        padded = nn.functional.pad(values, (0, 0, 0, -self.series % self.tile))
        return padded.unflatten(-2, (-1, self.tile)).transpose(-1, -2)

    def advance(self, step: int, lags: Sequence[Tensor]) -> Tensor:
        """Takes the lagged inputs, each (series, path) or (series, 1); gives the head's (series, path, output)."""
        size, gates = self.size, self.gates
        for row, values in enumerate(lags):
            padded = nn.functional.pad(values.expand(-1, self.paths), (0, 0, 0, -self.series % self.tile))
            self.state[:, row] = padded.reshape(len(self.state), -1)
        output = gates.new_empty(len(self.state), len(self.head_weight), gates.shape[1])
        by_series = gates.view(-1, self.tile, self.paths)
        admit, forget, candidate, emit = gates.chunk(4)
        for state, cells, projected, result in zip(self.state, self.cell, self.projected[step], output, strict=True):
            for layer, (weight, cell) in enumerate(zip(self.weights, cells, strict=True)):
                end = self.lags + (layer + 1) * size
                torch.mm(weight, state[end - weight.shape[1] : end], out=gates)
                by_series.add_(self.biases[layer][..., None] if layer else projected).sigmoid_()
                cell.mul_(forget).addcmul_(admit, candidate.sub_(0.5), value=4)
                torch.mul(emit, torch.sigmoid(cell, out=admit).sub_(0.5), out=state[end - size : end])
            torch.mm(self.head_weight, state[-size:], out=result)
        by_output = output.transpose(0, 1).reshape(len(self.head_weight), -1, self.paths)[:, : self.series]
        return (by_output + self.head_bias[:, None, None]).permute(1, 2, 0)
