"""AdamW with clipping. It never asks the device for a result, so a GPU's queue stays full."""

from collections.abc import Mapping

import torch
from torch import Tensor, nn

# The function, because making torch's class first imports its compiler, which adds a fifth to a small `lisa train`.
from torch.optim.adamw import adamw

WEIGHT_DECAY, MAX_GRADIENT = 0.05, 5.0
USUAL = {"amsgrad": False, "beta1": 0.9, "beta2": 0.999, "eps": 1e-8, "maximize": False}


class Optimizer:
    def __init__(self, network: nn.Module, learning_rate: float, quick_rate: float) -> None:
        self.weights = dict(network.named_parameters())
        quick = [name for name in self.weights if name.startswith("quick.")]
        self.groups = [(learning_rate, [name for name in self.weights if name not in quick]), (quick_rate, quick)]
        self.state: dict[str, Tensor] = {}
        for name, weight in self.weights.items():
            self.state |= {f"{name}.{moment}": torch.zeros_like(weight) for moment in ("mean", "square")}
            self.state[f"{name}.steps"] = weight.new_zeros(())

    def restore(self, state: Mapping[str, Tensor]) -> None:
        for name, value in state.items():
            self.state[name].copy_(value)

    @torch.no_grad()
    def step(self, share: float) -> Tensor:
        """Uses the gradients up, at a share of the peak rates. Says whether they were finite; else nothing moves."""
        gradients = {name: weight.grad for name, weight in self.weights.items() if weight.grad is not None}
        norm = nn.utils.get_total_norm(list(gradients.values()), foreach=True)
        finite, excess = norm.isfinite(), (norm / MAX_GRADIENT).clamp(min=1)
        for rate, group in self.groups:
            if names := [name for name in group if name in gradients]:
                means, squares, steps = (
                    [self.state[f"{n}.{part}"] for n in names] for part in ("mean", "square", "steps")
                )
                adamw(
                    [self.weights[name] for name in names],
                    [gradients[name] for name in names],
                    means,
                    squares,
                    [],
                    steps,
                    fused=True,
                    grad_scale=excess,
                    found_inf=(~finite).float(),
                    lr=rate * share,
                    weight_decay=WEIGHT_DECAY,
                    **USUAL,  # type: ignore[arg-type]
                )
        for weight in self.weights.values():
            weight.grad = None
        return finite
