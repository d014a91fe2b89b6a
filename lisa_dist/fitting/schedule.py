"""How long and how fast each network trains."""

import math
from dataclasses import dataclass

from lisa_dist.config.schema import Train
from lisa_dist.ensemble.model import Member
from lisa_dist.models.registry import RECIPES

STEPS_PER_ROOT_CELL, FEWEST_STEPS, MOST_STEPS = 1.8, 100, 2000


MOST_MEMBER_STEPS = {"mlp": 800, "gated_mlp": 600, "tuned_prior": 650, "mqrnn": 400, "deepar": 500}


ENOUGH_TO_TUNE = 1_000_000  # from here the prior is fine-tuned at its full rate


MEMBER_POWER, MEMBER_EMPHASIS = 1, 0.5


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
