"""The training loop. It is the same code for one worker or many, on CPUs or GPUs."""

import math
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import groupby
from typing import Any, Protocol

import numpy as np
import torch
from torch import nn

from lisa_dist.errors import LisaError
from lisa_dist.runtime.process_group import ProcessGroup
from lisa_dist.training.checkpoints import CheckpointStore, Entry
from lisa_dist.training.fetching import fetched
from lisa_dist.training.optimizer import Optimizer

CURVE_POINTS, WARM_UP, FETCH_AHEAD = 40, 0.05, 3
ECHO_SPAN = 16  # batches that are held, and gone through again

Curve = list[tuple[int, float]]


class Sampler(Protocol):
    mass: float  # this worker's share of all that there is to draw, in any unit

    def draw(self, random: np.random.Generator, batch_size: int, step: int) -> Any:
        """A batch, which has `to(device)` and from which the network gives each window's loss."""

    def average(self, batch: Any, losses: torch.Tensor) -> torch.Tensor:
        """The loss per value, from each window's."""


@dataclass(frozen=True)
class Fit:
    """One pass of optimisation. All of it is the key of its checkpoint."""

    name: str  # unique in its run
    steps: int
    learning_rate: float
    batch_size: int  # over all its workers
    seed: int
    mixed_precision: bool = True
    quick_rate: float = 0  # the learning rate of a network's `quick` part
    legs: int = 1  # equal runs of steps, each with a sampler of its own
    echoes: int = 1  # how often each batch is used, where preparing it takes longer than a step (Choi et al., 2019)

    def source(self, step: int) -> int:
        """The step for which this one's batch was drawn."""
        return step - step % (self.echoes * ECHO_SPAN) + step % ECHO_SPAN


@dataclass
class Session:
    """What a worker brings to every fit. All workers of a fit call `progress` at the same steps."""

    world: ProcessGroup = field(default_factory=ProcessGroup)
    checkpoints: CheckpointStore = field(default_factory=CheckpointStore)
    checkpoint_steps: int = 1000
    progress: Callable[[ProcessGroup, Fit, int, float], None] = lambda world, fit, step, loss: None
    fetch_ahead: int | None = None  # batches; by default none on a CPU, where it would only take the same core

    def checkpoint(self, key: str) -> Entry | None:
        """As the first worker finds it, so that all resume from the same one."""
        return self.world.told_by(0, self.checkpoints.find(key) if self.world.rank == 0 else None)


def one_cycle(step: int, steps: int) -> float:
    """The share of the peak learning rate: a short climb, then half a cosine."""
    climb = min(1.0, (step + 1) / (WARM_UP * steps))
    return climb * (0.01 + 0.99 * (1 + math.cos(math.pi * step / steps)) / 2)


def optimise(network: nn.Module, sampler_of: Callable[[int], Sampler], fit: Fit, session: Session) -> Curve:
    """Trains the network in place and returns its loss curve. Only at the curve's points does it wait for a GPU."""
    world, checkpoints, key = session.world, session.checkpoints, repr(fit)
    optimizer = Optimizer(network, fit.learning_rate, fit.quick_rate)
    curve: Curve = []
    losses: list[torch.Tensor] = []  # since the curve's last point
    done = 0
    if entry := session.checkpoint(key):
        network.load_state_dict(entry.section("weights"))
        optimizer.restore(entry.section("optimizer"))
        done, curve = entry.facts["step"], [tuple(point) for point in entry.facts["curve"]]
        losses = [loss.to(world.device) for loss in entry.section("losses").values()]
    parallel = world.parallel(network)
    world.offer_bfloat16(network, fit.mixed_precision)
    for sampler, weight, batch, prepared in _batches(network, sampler_of, fit, done, session):
        loss = weight * sampler.average(batch, parallel(prepared))
        loss.backward()
        # All workers hold the same averaged gradient, so they skip a bad batch together.
        finite = optimizer.step(one_cycle(done, fit.steps))
        losses.append(loss.detach().masked_fill(~finite, torch.nan))

        done += 1
        if done == fit.steps or done % math.ceil(fit.steps / CURVE_POINTS) == 0:
            mean = float(np.mean(world.gather(torch.stack(losses).nanmean().item())))
            if math.isnan(mean):
                raise LisaError(f"Training diverged at step {done}. Lower train.learning_rate.")
            curve.append((done, mean))
            losses.clear()
            session.progress(world, fit, done, mean)
        if world.rank == 0:
            checkpoints.steps += 1
            if (due := checkpoints.steps % session.checkpoint_steps == 0) or done == fit.steps:
                state = optimizer.state if done < fit.steps else {}
                facts, open_losses = {"step": done, "curve": curve}, {str(i): loss for i, loss in enumerate(losses)}
                checkpoints.record(key, facts, weights=network.state_dict(), optimizer=state, losses=open_losses)
            if due:
                checkpoints.save()
    network.eval()
    return curve


def _batches(
    model: nn.Module, sampler_of: Callable[[int], Any], fit: Fit, first: int, session: Session
) -> Iterator[tuple[Any, float, Any, Any]]:
    """From the step `first` on: the sampler, the weight of this worker's loss, the batch, and the same prepared."""
    world, name = session.world, zlib.crc32(fit.name.rpartition("/")[2].encode())
    ahead = FETCH_AHEAD * (world.device.type != "cpu") if session.fetch_ahead is None else session.fetch_ahead
    prepared = getattr(model, "prepared", lambda batch: batch)

    def keyed(step: int) -> tuple[np.random.Generator, int]:
        random = np.random.default_rng([fit.seed, name, world.rank, step])
        return random, int(random.integers(2**62))

    def draw(sampler: Sampler, step: int) -> Any:
        return sampler.draw(keyed(step)[0], math.ceil(fit.batch_size / world.size), step).to(world.device)

    for leg, own in groupby(range(first, fit.steps), lambda step: step * fit.legs // fit.steps):
        sampler, steps, held = sampler_of(leg), list(own), dict[int, tuple[Any, Any]]()
        weight = shard_weight(sampler, world)
        fresh = fetched(partial(draw, sampler), dict.fromkeys(map(fit.source, steps)), ahead, world.device)
        for step in steps:
            model.train()
            if (source := fit.source(step)) not in held:
                held = {
                    earlier: batch for earlier, batch in held.items() if fit.echoes > 1 and earlier > source - ECHO_SPAN
                }
                _seed_torch(keyed(source)[1], world.device)
                held[source] = (batch := next(fresh)), prepared(batch)
            _seed_torch(keyed(step)[1], world.device)
            yield sampler, weight, *held[source]


def shard_weight(sampler: Sampler, world: ProcessGroup) -> float:
    """Workers draw equally many windows, so a shard's loss is weighted by its share of the panel's nu."""
    total = sum(world.gather(sampler.mass))
    if not total:
        raise LisaError("No series has a known value to learn from. Choose a later --as-of, or check data.target.")
    return world.size * sampler.mass / total


def _seed_torch(seed: int, device: torch.device) -> None:
    torch.default_generator.manual_seed(seed)
    if device.type == "cuda":
        torch.cuda.manual_seed(seed)
