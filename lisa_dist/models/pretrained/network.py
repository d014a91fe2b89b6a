"""The weights that ship: a trunk that reads the history, and a small decoder that is run for each step."""

from collections.abc import Mapping
from typing import Self

import torch
from torch import Tensor, nn
from torch.nn.functional import rms_norm, silu

from lisa_dist.models.base import TOTALS
from lisa_dist.models.gated import GatedBlock
from lisa_dist.models.pretrained import totals as of_totals
from lisa_dist.models.pretrained.features import GUESSES, STEP, SUMMARY, Features
from lisa_dist.models.quantiles import GRID, ordered

WIDTH, BLOCKS, DECODER = 256, 3, 96


class PretrainedNetwork(nn.Module):
    """The median is a mix of the guesses, so a level or a season passes through at any size."""

    may_use_bfloat16 = False

    def __init__(self, dropout: float = 0, totals: int = TOTALS) -> None:
        super().__init__()
        self.totals = totals
        self.entry = nn.Linear(SUMMARY + totals * of_totals.SUMMARY, WIDTH)
        self.blocks = nn.ModuleList(GatedBlock(WIDTH, dropout) for _ in range(BLOCKS))
        self.exit = nn.Linear(WIDTH, 3 * DECODER)
        self.step_entry = nn.Linear(STEP + totals * of_totals.STEP, DECODER)
        self.step_block = nn.Linear(DECODER, DECODER)
        self.step_exit = nn.Linear(DECODER, len(GRID) + GUESSES + totals * of_totals.GUESSES + 1)
        with torch.no_grad():
            self.step_exit.weight.mul_(0.1)
            self.step_exit.bias.zero_()

    @classmethod
    def of(cls, state: Mapping[str, Tensor]) -> Self:
        """With these weights, whose sizes say how many totals it reads."""
        network = cls(totals=(state["entry.weight"].shape[1] - SUMMARY) // of_totals.SUMMARY)
        network.load_state_dict(state)
        return network

    def decode(self, features: Features) -> Tensor:
        """Quantiles in the scaling's unit, (series, step, GRID)."""
        return self.quantiles(self.steps(features), features)

    def precision(self) -> torch.autocast:
        device = self.entry.weight.device.type
        return torch.autocast(device, torch.bfloat16, enabled=self.training and self.may_use_bfloat16)

    def steps(self, features: Features, summary: Tensor | float = 0, by_step: Tensor | None = None) -> Tensor:
        """The state of each step, (series, step, DECODER). A panel's own inputs enter by the two additions."""
        with self.precision():
            state = self.entry(features.summary) + summary
            for block in self.blocks:
                state = state + block(state)
            shift, gain, gate = self.exit(rms_norm(state, (WIDTH,)))[:, None].chunk(3, 2)
            step = self.step_entry(features.by_step)
            step = silu(torch.addcmul(shift, step if by_step is None else step.add_(by_step), 1 + gain))
            return silu(self.step_block(step).add_(gate)).add_(step)

    def quantiles(self, steps: Tensor, features: Features) -> Tensor:
        with self.precision():
            output = self.step_exit(steps)
        raw, mix, width = output.float().split([len(GRID), features.guesses.shape[2], 1], 2)
        size = (features.roughness[..., None] + 0.1) * width.clamp(-6, 4).exp()
        return ordered(raw) * size + (mix * features.guesses).sum(2, keepdim=True)
