"""The training loop. It is the same code for one worker or many, on CPUs or GPUs."""

import math
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
import torch
from torch import nn

from lisa_dist.errors import LisaError
from lisa_dist.training.journal import Journal
from lisa_dist.training.team import Team

CURVE_POINTS = 40
WARM_UP, WEIGHT_DECAY, MAX_GRADIENT = 0.05, 0.05, 5.0

Curve = list[tuple[int, float]]


class Sampler(Protocol):
    mass: float  # this worker's share of all that there is to draw, in any unit

    def draw(self, random: np.random.Generator, batch_size: int, step: int) -> Any:
        """A batch, which has `to(device)` and from which the network gives each window's loss."""

    def average(self, batch: Any, losses: torch.Tensor) -> torch.Tensor:
        """The loss per value, from each window's."""


@dataclass(frozen=True)
class Fit:
    """One pass of optimisation."""

    name: str  # unique in its run: the key of its checkpoint
    steps: int
    learning_rate: float
    batch_size: int  # over all workers
    seed: int
    mixed_precision: bool = True
    quick_rate: float = 0  # the learning rate of a network's `quick` part


@dataclass
class Session:
    """What a worker brings to every fit. All workers call the hooks at the same steps."""

    team: Team = field(default_factory=Team)
    journal: Journal = field(default_factory=Journal)
    checkpoint_steps: int = 1000
    checkpoint: Callable[[Journal], None] = lambda journal: None
    progress: Callable[[Fit, int, float], None] = lambda fit, step, loss: None
    unsaved_steps: int = 0


def one_cycle(step: int, steps: int) -> float:
    """The share of the peak learning rate: a short climb, then half a cosine."""
    climb = min(1.0, (step + 1) / (WARM_UP * steps))
    return climb * (0.01 + 0.99 * (1 + math.cos(math.pi * step / steps)) / 2)


def optimise(network: nn.Module, sampler: Sampler, fit: Fit, session: Session) -> Curve:
    """Trains the network in place and returns its loss curve."""
    team = session.team
    optimizer = _optimizer(network, fit)
    resumed = session.journal.restore(fit.name, network, optimizer)
    curve: Curve = [tuple(point) for point in resumed.get("curve", [])]
    parallel = team.parallel(network)
    weight = shard_weight(sampler, team)
    team.offer_bfloat16(network, fit.mixed_precision)
    losses = []
    for step in range(resumed.get("step", 0), fit.steps):
        random = np.random.default_rng([fit.seed, zlib.crc32(fit.name.rpartition("/")[2].encode()), team.rank, step])
        _seed_torch(int(random.integers(2**62)), team.device)
        batch = sampler.draw(random, math.ceil(fit.batch_size / team.size), step).to(team.device)
        network.train()
        loss = weight * sampler.average(batch, parallel(batch))
        optimizer.zero_grad()
        loss.backward()
        # All workers hold the same averaged gradient, so they skip a bad batch together.
        if torch.nn.utils.clip_grad_norm_(network.parameters(), MAX_GRADIENT, foreach=True).isfinite():
            for group in optimizer.param_groups:
                group["lr"] = group["peak"] * one_cycle(step, fit.steps)
            optimizer.step()
            losses.append(loss.detach())

        done = step + 1
        if done == fit.steps or done % math.ceil(fit.steps / CURVE_POINTS) == 0:
            if not losses:
                raise LisaError(f"Training diverged at step {done}. Lower train.learning_rate.")
            curve.append((done, float(np.mean(team.gather(torch.stack(losses).mean().item())))))
            losses.clear()
            session.progress(fit, *curve[-1])
        session.unsaved_steps += 1
        if done == fit.steps or session.unsaved_steps >= session.checkpoint_steps:
            session.journal.record(
                fit.name, network, optimizer if done < fit.steps else None, step=done, curve=curve[:]
            )
        if session.unsaved_steps >= session.checkpoint_steps:
            session.checkpoint(session.journal)
            session.unsaved_steps = 0
    network.eval()
    return curve


def _optimizer(network: nn.Module, fit: Fit) -> torch.optim.Optimizer:
    usual = [weight for name, weight in network.named_parameters() if not name.startswith("quick.")]
    quick = [weight for name, weight in network.named_parameters() if name.startswith("quick.")]
    groups = [{"params": usual, "peak": fit.learning_rate}, {"params": quick, "peak": fit.quick_rate}]
    return torch.optim.AdamW(groups, fit.learning_rate, weight_decay=WEIGHT_DECAY, fused=True)


def shard_weight(sampler: Sampler, team: Team) -> float:
    """Workers draw equally many windows, so a shard's loss is weighted by its share of the panel's nu."""
    total = sum(team.gather(sampler.mass))
    if not total:
        raise LisaError("No series has a known value to learn from. Choose a later --as-of, or check data.target.")
    return team.size * sampler.mass / total


def _seed_torch(seed: int, device: torch.device) -> None:
    torch.default_generator.manual_seed(seed)
    if device.type == "cuda":
        torch.cuda.manual_seed(seed)
