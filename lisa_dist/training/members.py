"""Who is in the `auto` ensemble, and how each network trains. The figures were chosen on earlier origins."""

import math
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from lisa_dist.config.schema import Model, Train
from lisa_dist.models.base import Shape
from lisa_dist.models.ensemble import Member
from lisa_dist.models.registry import RECIPES

STEPS_PER_ROOT_CELL, FEWEST_STEPS, MOST_STEPS = 1.8, 100, 2000
MOST_MEMBER_STEPS = {"mlp": 800, "gated_mlp": 600, "tuned_prior": 650, "mqrnn": 400, "deepar": 500}
# All three are counts of known values.
LARGE_PANEL = 250_000  # from here a gated network learns more than it learns by heart
ENOUGH_TO_LEARN = 5_000  # around here the say passes from the shipped prior to networks that start from nothing
ENOUGH_TO_TUNE = 1_000_000  # from here the prior is fine-tuned at its full rate
AS_SHIPPED, LEAST_PRIOR = "prior as shipped", 0.1
SMALLEST_SHARE = 0.08  # a member with less would not pay for its training
# Members draw windows in proportion to nu, and weigh their losses so that a window counts by the root of nu.
MEMBER_POWER, MEMBER_EMPHASIS = 1, 0.5


def choose_members(shape: Shape, settings: Model, series: int, cells: int) -> list[Member]:
    """For demand, the first is the anchor, from which the others may stray only so far."""

    def member(
        name: str, kind: str, share: float, sharing: float = math.inf, sees: Collection[str] = (), **pace: float
    ) -> Member:
        """It embeds the ids whose labels are shared by at least `sharing` series, on average."""
        ids = [series >= sharing * (size - 1) for size in shape.static_categorical]
        inputs = {part: part in sees for part in ("totals", "unit_total", "calendar", "age")}
        own = settings.model_copy(update={"kind": kind})
        return Member.model_validate({"name": name, "settings": own, "ids": ids, "share": share} | inputs | pace)

    if shape.shares:  # the prior knows demand, and nothing of values that pile up at one
        return [
            member("mlp with ids", "mlp", 1, 3, ["calendar", "age"]),
            member("mlp of history alone", "mlp", 1),
            member("mqrnn", "mqrnn", 1, 30, ["calendar", "age"]),
            member("deepar", "deepar", 1, 3, ["calendar", "age"]),
            member("empirical", "empirical", 1),
        ]
    # A rare id lets a network learn a series' history by heart, and age and calendar together a period's luck.
    tuned = [
        member("prior with totals", "tuned_prior", 1.2, 30, ["totals", "unit_total", "calendar"]),
        member("prior, lightly tuned", "tuned_prior", 0.4, length=0.35, pace=0.5),
    ]
    if cells >= LARGE_PANEL:
        return [
            *tuned,
            member("gated mlp with ids", "gated_mlp", 0.5, 30, ["totals", "calendar"]),
            member("gated mlp with calendar", "gated_mlp", 0.5, sees=["totals", "calendar"]),
            member("gated mlp of history alone", "gated_mlp", 0.5, sees=["totals"], length=0.8),
        ]
    learned = cells / (cells + ENOUGH_TO_LEARN)
    members = [
        *tuned,
        member(AS_SHIPPED, "prior", LEAST_PRIOR + 2 * (1 - learned)),
        member("prior, fully tuned", "tuned_prior", 0.5 * learned, sees=["totals"], pace=4),
        member("mlp with ids", "mlp", learned**2, 3, ["calendar", "age"]),
        member("mlp with totals", "mlp", 0.7 * learned**2, 30, ["totals", "calendar"], length=0.7),
        member("mlp of history alone", "mlp", 0.7 * learned**2),
    ]
    return [member for member in members if member.share >= SMALLEST_SHARE]


def prior_weights(members: list[Member]) -> np.ndarray:
    """The members' weights before any held-out period is seen."""
    shares = np.array([member.share for member in members])
    return shares / shares.sum()


@dataclass(frozen=True)
class Schedule:
    steps: int
    learning_rate: float
    scale_power: float  # windows are drawn in proportion to nu to this power,
    emphasis: float  # and their losses are weighted so that they count in proportion to nu to this one


def schedule(kind: str, member: Member | None, train: Train, cells: int) -> Schedule:
    """Settings that are given are obeyed. The rest grow with the panel: on a small one, hard training learns noise."""
    recipe = RECIPES[kind]
    length, pace = (member.length, member.pace) if member else (1, 1)
    most = MOST_MEMBER_STEPS.get(kind, MOST_STEPS) if member else MOST_STEPS
    steps = max(round(length * min(STEPS_PER_ROOT_CELL * math.sqrt(cells), most)), FEWEST_STEPS)
    rate = recipe.learning_rate
    if kind == "tuned_prior":
        rate *= pace * min(1, cells / ENOUGH_TO_TUNE) ** 0.4
        if length < 1 and steps == FEWEST_STEPS and not train.steps:  # a light tuning gets as far in longer strides
            steps, rate = steps // 2, 2 * rate
    power, emphasis = (MEMBER_POWER, MEMBER_EMPHASIS) if member else (recipe.scale_power, recipe.scale_power)
    if train.scale_power is not None:
        power = emphasis = train.scale_power
    return Schedule(train.steps or steps, train.learning_rate or rate, power, emphasis)
