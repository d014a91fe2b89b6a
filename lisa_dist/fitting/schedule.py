"""How each trained model is fitted, for how long, and at what cost. The numbers of the recipe are here."""

import math
from dataclasses import dataclass

from lisa_dist.config.schema import Train
from lisa_dist.models.base import Forecaster
from lisa_dist.models.registry import RECIPES

BATCH = 256  # windows, for each CPU worker
FEWEST_STEPS, MOST_STEPS = 100, 2000
ENOUGH_TO_TUNE = 1_000_000  # known values from which the pretrained network is fine-tuned at its full rate
# Members draw windows in proportion to nu, and weigh their losses so that a window counts by the root of nu.
MEMBER_POWER, MEMBER_EMPHASIS = 1, 0.5


@dataclass(frozen=True)
class Learner:
    """How one kind of model is fitted. The model itself gives quantiles by `grid`, and is saved as its `state_dict`."""

    cost: float = 1  # a step's time on one core, in tenths of a second
    steps_per_root: float = 1.8  # of the number of known values
    most_steps: int = MOST_STEPS  # as a member
    echoes: int = 1


NETWORKS = {
    "tuned_prior": Learner(cost=0.4, steps_per_root=1, most_steps=400, echoes=2),
    "mlp": Learner(cost=0.3, most_steps=800),
    "mqrnn": Learner(most_steps=400),
    "deepar": Learner(cost=0.5, most_steps=500),
}


@dataclass(frozen=True)
class Schedule:
    learner: Learner
    steps: int
    learning_rate: float
    scale_power: float  # windows are drawn in proportion to nu to this power,
    emphasis: float  # and their losses are weighted so that they count in proportion to nu to this one


def learner_of(model: Forecaster) -> Learner | None:
    """None for a model that is not trained."""
    return NETWORKS.get(model.settings.kind, Learner()) if RECIPES[model.settings.kind].learning_rate else None


def schedule(model: Forecaster, member: bool, train: Train, cells: int) -> Schedule:
    """Settings that are given are obeyed. The rest grow with the panel: on a small one, hard training learns noise."""
    recipe, learner = RECIPES[model.settings.kind], learner_of(model)
    assert learner is not None
    steps = min(learner.steps_per_root * math.sqrt(cells), learner.most_steps if member else MOST_STEPS)
    steps, rate = train.steps or max(round(steps), FEWEST_STEPS), train.learning_rate or recipe.learning_rate
    if model.settings.kind == "tuned_prior" and not train.learning_rate:
        rate *= min(1, cells / ENOUGH_TO_TUNE) ** 0.4
    power, emphasis = (MEMBER_POWER, MEMBER_EMPHASIS) if member else (recipe.scale_power, recipe.scale_power)
    if train.scale_power is not None:
        power = emphasis = train.scale_power
    return Schedule(learner, steps, rate, power, emphasis)
