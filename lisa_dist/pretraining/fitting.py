"""Trains the pretrained network on simulated demand, on one worker of a process group."""

from dataclasses import dataclass, field

import numpy as np
import torch
from torch import Tensor, nn

from lisa_dist.models.pretrained.network import PretrainedNetwork
from lisa_dist.models.quantiles import floored_pinball
from lisa_dist.pretraining.examples import STEPS, SimulatedWindows, simulated_windows
from lisa_dist.training.loop import Fit, Session, optimise

BATCH_SIZE, LEARNING_RATE = 512, 3e-3
# A window takes longer to make than to learn from, so each is drawn about three times.
POOL_STEPS, POOL_BATCHES = 200, 64


def pretrain(steps: int, seed: int, session: Session) -> PretrainedNetwork:
    torch.manual_seed(seed)
    loss = _Loss().to(session.world.device)
    fit = Fit(name="prior", steps=steps, learning_rate=LEARNING_RATE, batch_size=BATCH_SIZE, seed=seed)
    optimise(loss, lambda leg: _SimulatedSampler(seed, session.world.rank, steps), fit, session)
    return loss.network


class _Loss(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.network = PretrainedNetwork()

    def forward(self, windows: SimulatedWindows) -> Tensor:
        quantiles = self.network.decode(windows.features)
        return (floored_pinball(quantiles, windows.target, windows.zero) * windows.weight).sum(1)


@dataclass
class _SimulatedSampler:
    """Each worker simulates its own demand. The pool follows from the step, so a resumed run makes the same one."""

    seed: int
    rank: int
    steps: int
    mass: float = 1
    pools: dict[int, SimulatedWindows] = field(default_factory=dict)

    def draw(self, random: np.random.Generator, batch_size: int, step: int) -> SimulatedWindows:
        index = step // POOL_STEPS
        if index not in self.pools:
            count = batch_size * min(POOL_BATCHES, self.steps + 1)
            self.pools = {index: simulated_windows(np.random.default_rng([self.seed, self.rank, index]), count)}
        pool = self.pools[index]
        return pool[torch.from_numpy(random.integers(len(pool), size=batch_size))]

    def average(self, batch: SimulatedWindows, losses: Tensor) -> Tensor:
        return losses.mean() / STEPS
