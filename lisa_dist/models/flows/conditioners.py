"""What a flow is conditioned on: a summary of all that came before each step.

A conditioner reads the context, (series, time, size), and returns a decoder. The decoder takes the next steps'
inputs, (series, path, step, size), and remembers them: training gives it all steps at once, sampling one at a time.
"""

from collections.abc import Callable

import torch
from torch import Tensor, nn
from torch.nn.functional import scaled_dot_product_attention

from lisa_dist.config.schema import Model
from lisa_dist.models.base import Shape

Decoder = Callable[[Tensor], Tensor]
HEADS = 2


class Recurrent(nn.Module):
    def __init__(self, size: int, shape: Shape, settings: Model) -> None:
        super().__init__()
        dropout = settings.dropout if settings.layers > 1 else 0
        self.gru = nn.GRU(size, size, settings.layers, batch_first=True, dropout=dropout)

    def forward(self, context: Tensor, paths: int) -> Decoder:
        state = self.gru(context)[1].repeat_interleave(paths, 1)

        def decode(inputs: Tensor) -> Tensor:
            nonlocal state
            outputs, state = self.gru(inputs.flatten(0, 1), state)
            return outputs.unflatten(0, (-1, paths))

        return decode


class Transformer(nn.Module):
    def __init__(self, size: int, shape: Shape, settings: Model) -> None:
        super().__init__()
        self.position = nn.Parameter(0.1 * torch.randn(shape.context + shape.horizon, size))
        self.encoder = nn.Sequential(
            *(
                nn.TransformerEncoderLayer(
                    size, HEADS, 2 * size, settings.dropout, "gelu", batch_first=True, norm_first=True
                )
                for _ in range(settings.layers)
            ),
            nn.LayerNorm(size),
        )
        self.decoder = nn.ModuleList(_DecoderLayer(size, settings.dropout) for _ in range(settings.layers))
        self.norm = nn.LayerNorm(size)

    def forward(self, context: Tensor, paths: int) -> Decoder:
        time = context.shape[1]
        memory = self.encoder(context + self.position[:time])
        layers = [layer(memory, paths, len(self.position) - time) for layer in self.decoder]

        def decode(inputs: Tensor) -> Tensor:
            nonlocal time
            x = inputs + self.position[time : time + inputs.shape[2]]
            time += inputs.shape[2]
            for layer in layers:
                x = layer(x)
            return self.norm(x)

        return decode


class _DecoderLayer(nn.Module):
    """Keeps the keys and values of earlier steps, so that sampling never recomputes the past."""

    def __init__(self, size: int, dropout: float) -> None:
        super().__init__()
        self.own = nn.Sequential(nn.LayerNorm(size), nn.Linear(size, 3 * size))
        self.query = nn.Sequential(nn.LayerNorm(size), nn.Linear(size, size))
        self.memory = nn.Linear(size, 2 * size)
        self.after_own, self.after_memory = nn.Linear(size, size), nn.Linear(size, size)
        self.feed = nn.Sequential(
            nn.LayerNorm(size), nn.Linear(size, 2 * size), nn.GELU(), nn.Dropout(dropout), nn.Linear(2 * size, size)
        )

    def forward(self, memory: Tensor, paths: int, horizon: int) -> Decoder:
        memory_key, memory_value = map(_heads, self.memory(memory).chunk(2, -1))
        # (key or value, step, head, feature, series and path)
        cache = memory_key.new_empty(2, horizon, HEADS, memory_key.shape[3], len(memory) * paths)
        seen = 0

        def decode(x: Tensor) -> Tensor:
            """Takes one step, or all of them."""
            nonlocal seen
            own, seen = self.own(x).flatten(0, 1), seen + x.shape[2]
            if x.shape[2] == horizon:
                query, key, value = map(_heads, own.chunk(3, -1))
                attended = scaled_dot_product_attention(query, key, value, is_causal=True).transpose(1, 2)
            else:  # torch's kernel would spend its time on starting anew for each path
                own = own[:, 0].T.contiguous().unflatten(0, (3, HEADS, -1))
                cache[:, seen - 1] = own[1:]
                weights = (cache[0, :seen] * (own[0] * own.shape[2] ** -0.5)).sum(2, keepdim=True).softmax(0)
                attended = (weights * cache[1, :seen]).sum(0).permute(2, 0, 1)
            x = x + self.after_own(attended.reshape(x.shape))
            # A series' paths all look at its one memory, so they attend as one long sequence.
            attended = scaled_dot_product_attention(_heads(self.query(x).flatten(1, 2)), memory_key, memory_value)
            x = x + self.after_memory(attended.transpose(1, 2).reshape(x.shape))
            return x + self.feed(x)

        return decode


def _heads(x: Tensor) -> Tensor:
    """(batch, time, size) to (batch, head, time, size / heads)."""
    return x.unflatten(2, (HEADS, -1)).transpose(1, 2)
