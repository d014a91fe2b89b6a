"""Who is in the `auto` ensemble, and how long each trains."""

import math

import numpy as np

from lisa_dist.config.schema import Model
from lisa_dist.models.base import Shape
from lisa_dist.models.ensemble import Member
from lisa_dist.models.registry import is_trained

STEPS_PER_ROOT_CELL, FEWEST_STEPS = 1.8, 100
MOST_STEPS = {"mlp": 1200, "mqrnn": 500, "deepar": 600}


def choose_members(shape: Shape, settings: Model, series: int) -> list[Member]:
    def member(
        name: str, kind: str, sharing: float, totals: bool = False, calendar: bool = True, **more: str
    ) -> Member:
        """It embeds the ids whose labels are shared by at least `sharing` series, on average."""
        ids = [series >= sharing * (size - 1) for size in shape.static_categorical]
        own = settings.model_copy(update={"kind": kind, **more})
        return Member(name=name, settings=own, ids=ids, totals=totals, calendar=calendar)

    mixture = shape.counts and settings.likelihood == "auto"
    # An id that few series share lets a network learn their history by heart, so most members do without those.
    return [
        member("mlp", "mlp", sharing=3),
        member("mlp with totals", "mlp", sharing=30, totals=True),
        member("mlp of history alone", "mlp", sharing=math.inf, calendar=False),
        member("mqrnn", "mqrnn", sharing=30),
        member(
            "deepar", "deepar", sharing=3, likelihood="negative_binomial_mixture" if mixture else settings.likelihood
        ),
        member("seasonal smoothing", "seasonal_smoothing", sharing=math.inf),
        member("empirical", "empirical", sharing=math.inf),
    ]


def prior_weights(members: list[Member]) -> np.ndarray:
    """Equal among the networks; the local models together count as one more."""
    trained = np.array([is_trained(member.settings.kind) for member in members])
    weights = np.where(trained, 1, 1 / max((~trained).sum(), 1))
    return weights / weights.sum()


def steps_for(kind: str, cells: int) -> int:
    """Grows with the root of the known values: on a small panel, long training only learns the noise."""
    return min(max(round(STEPS_PER_ROOT_CELL * math.sqrt(cells)), FEWEST_STEPS), MOST_STEPS.get(kind, 2000))
