"""How much training a panel is worth and a cluster can give, and what that makes of each network.

Effort is compute, as a multiple of what the usual schedule takes.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from lisa_dist.config.schema import Model, Train
from lisa_dist.ensemble.model import Member
from lisa_dist.fitting.schedule import Schedule, schedule
from lisa_dist.models.base import Forecaster
from lisa_dist.models.registry import RECIPES
from lisa_dist.runtime.process_group import ProcessGroup, Ranks
from lisa_dist.training.subgroups import form_subgroups

BATCH = 256  # for each CPU worker
VALUES_PER_WINDOW, SMALLEST_BATCH = 32, 64  # members of a tiny panel would only see its windows again and again
GPU_BATCHES = 4  # a GPU takes this many at once in the time of one, since it mostly waits for its kernels to be sent
MOST_BATCHES, MOST_SPEED_UP = 64, 4  # in one step, and of the learning rate
VALUES_PER_EFFORT = 400_000  # known ones; with fewer, more training learns them by heart
WORTH_SHARING = 50_000  # known values from which a second worker gains more than it takes to start
USUAL_MEMBERS, USUAL_WORKERS = 5, 2  # of an ensemble, and those on which its usual schedule takes the usual time
WIDENED, WIDENING, WIDTH_STEP = ("mlp", "gated_mlp"), 1 / 6, 32  # kinds, and the power of the effort
WIDTH_SHARE = 0.35  # of their usual cost: the part that grows with the width's square
# A step's time on one core, in tenths of a second.
COSTS, COST_OF_A_TOTAL = {"tuned_prior": 0.6, "gated_mlp": 0.35, "mlp": 0.3, "mqrnn": 1.0, "deepar": 0.5}, 0.25


def worth(cells: int) -> float:
    """The most effort that a panel with so many known values repays."""
    return max(1, cells / VALUES_PER_EFFORT)


def useful_workers(kind: str, train: Train, cells: int) -> int:
    """On CPUs."""
    effort = min(train.effort or worth(cells), MOST_BATCHES)
    if kind == "auto":
        return max(USUAL_MEMBERS, int(USUAL_WORKERS * effort))
    return max(1 + (cells >= WORTH_SHARING), int(effort))


def usual_effort(kind: str, train: Train, cells: int, team: ProcessGroup) -> float:
    """What these workers do in the time that two cores take for the usual schedule, or one for a single network."""
    if train.effort or train.batch_size:
        return train.effort or 1
    return max(1, min(worth(cells), team.size * _batches_each(team) / (USUAL_WORKERS if kind == "auto" else 1)))


def _batches_each(team: ProcessGroup) -> int:
    return 1 if team.device.type == "cpu" else GPU_BATCHES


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
    crew: Ranks


def allot(
    networks: Sequence[tuple[Member | None, Forecaster]],
    train: Train,
    cells: int,
    effort: float,
    team: ProcessGroup,
    apart: bool,
) -> list[Allotment]:
    """Settings that are given are obeyed. Unless they may train `apart`, all workers share each network."""
    plans = [schedule(network.settings.kind, member, train, cells) for member, network in networks]
    costs = [plan.steps * _cost(network) for plan, (_, network) in zip(plans, networks, strict=True)]
    crews = form_subgroups(costs, team.size) if apart else [tuple(range(team.size))] * len(networks)
    allotments = []
    for (member, network), plan, crew in zip(networks, plans, crews, strict=True):
        windows = effort / _dearness(network) if effort > 1 else effort
        batches = 1 if train.batch_size else max(1, min(len(crew) * _batches_each(team), int(windows), MOST_BATCHES))
        steps = plan.steps * (min(effort, 1) if train.steps else max(windows / batches, min(effort, 1)))
        rate = train.learning_rate or plan.learning_rate * min(math.sqrt(batches), MOST_SPEED_UP)
        plan = replace(plan, steps=math.ceil(steps), learning_rate=rate)
        name = member.name if member else network.settings.kind
        usual = min(BATCH, max(cells // VALUES_PER_WINDOW, SMALLEST_BATCH)) if member else BATCH
        allotments.append(Allotment(name, network, plan, train.batch_size or usual * batches, crew))
    return allotments


def _cost(network: Forecaster) -> float:
    kind, shape = network.settings.kind, network.shape
    return COSTS.get(kind, 1) + COST_OF_A_TOTAL * (shape.totals + shape.unit_total) * (kind == "tuned_prior")


def _dearness(network: Forecaster) -> float:
    """A window's cost, over that at the usual width."""
    growth = max(1, network.hidden / network.default_hidden) if network.settings.kind in WIDENED else 1
    return 1 + WIDTH_SHARE * (growth**2 - 1)
