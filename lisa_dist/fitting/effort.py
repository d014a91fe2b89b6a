"""How much training a panel is worth and a cluster can give, and what that makes of each network.

Effort is compute, as a multiple of what the usual schedule takes.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from lisa_dist.config import Config
from lisa_dist.config.schema import Model, Train
from lisa_dist.ensemble.members import Member
from lisa_dist.fitting.schedule import BATCH, Schedule, schedule
from lisa_dist.models.base import Forecaster
from lisa_dist.models.registry import RECIPES
from lisa_dist.runtime.process_group import ProcessGroup, Ranks
from lisa_dist.training.subgroups import form_subgroups

VALUES_PER_WINDOW, SMALLEST_BATCH = 32, 64  # members of a tiny panel would only see its windows again and again
GPU_BATCHES = 4  # a GPU takes this many at once in the time of one, since it mostly waits for its kernels to be sent
MOST_BATCHES, MOST_SPEED_UP = 64, 4  # in one step, and of the learning rate
VALUES_PER_EFFORT = 400_000  # known ones; with fewer, more training learns them by heart
WORTH_SHARING = 50_000  # known values from which a second worker gains more than it takes to start
WIDENED, WIDENING, WIDTH_STEP = ("mlp", "gated_mlp"), 1 / 6, 32  # kinds, and the power of the effort
WIDTH_SHARE = 0.35  # of their usual cost: the part that grows with the width's square


def worth(cells: int) -> float:
    """The most effort that a panel with so many known values repays."""
    return max(1, cells / VALUES_PER_EFFORT)


def useful_workers(config: Config, cells: int) -> int:
    """On CPUs. The members of `auto` for delivery shares train side by side, however small the panel."""
    several = config.model.kind == "auto" and config.data.deliveries is not None
    return max(1 + (several or cells >= WORTH_SHARING), int(min(config.train.effort or worth(cells), MOST_BATCHES)))


def usual_effort(train: Train, cells: int, world: ProcessGroup) -> float:
    """What these workers do in the time that one core takes for the usual schedule."""
    if train.effort or train.batch_size:
        return train.effort or 1
    return min(worth(cells), world.size * _batches_each(world))


def _batches_each(world: ProcessGroup) -> int:
    return 1 if world.device.type == "cpu" else GPU_BATCHES


def widened(settings: Model, effort: float, cells: int) -> Model:
    """A width that is given stays."""
    if settings.hidden or settings.kind not in WIDENED:
        return settings
    width = RECIPES[settings.kind].model.default_hidden * max(1, min(effort, worth(cells))) ** WIDENING
    return settings.model_copy(update={"hidden": WIDTH_STEP * int(width / WIDTH_STEP + 0.25)})


@dataclass(frozen=True)
class Allotment:
    """One network's part of the effort."""

    name: str
    network: Forecaster
    schedule: Schedule
    batch_size: int
    subgroup: Ranks


def allot(
    networks: Sequence[tuple[Member | None, Forecaster]],
    train: Train,
    cells: int,
    effort: float,
    world: ProcessGroup,
    apart: bool,
) -> list[Allotment]:
    """Settings that are given are obeyed. Unless they may train `apart`, all workers share each network."""
    plans = [schedule(network, member is not None, train, cells) for member, network in networks]
    costs = [plan.steps * plan.learner.cost for plan in plans]
    subgroups = form_subgroups(costs, world.size) if apart else [tuple(range(world.size))] * len(networks)
    allotments = []
    for (member, network), plan, subgroup in zip(networks, plans, subgroups, strict=True):
        usual = min(BATCH, max(cells // VALUES_PER_WINDOW, SMALLEST_BATCH)) if member else BATCH
        windows = effort / _dearness(network) if effort > 1 else effort
        most = min(len(subgroup) * _batches_each(world), int(windows), MOST_BATCHES)
        batches = 1 if train.batch_size else max(1, most)
        steps = plan.steps * (min(effort, 1) if train.steps else max(windows / batches, min(effort, 1)))
        rate = train.learning_rate or plan.learning_rate * min(math.sqrt(batches), MOST_SPEED_UP)
        plan, size = replace(plan, steps=math.ceil(steps), learning_rate=rate), train.batch_size or usual * batches
        allotments.append(Allotment(member.name if member else network.settings.kind, network, plan, size, subgroup))
    return allotments


def _dearness(network: Forecaster) -> float:
    """A window's cost, over that at the usual width."""
    growth = max(1, network.hidden / network.default_hidden) if network.settings.kind in WIDENED else 1
    return 1 + WIDTH_SHARE * (growth**2 - 1)
