"""Who is in the `auto` ensemble, and how long each trains."""

import math
from collections.abc import Collection

import numpy as np

from lisa_dist.config.schema import Model
from lisa_dist.models.base import Shape
from lisa_dist.models.ensemble import Member
from lisa_dist.models.registry import is_trained

STEPS_PER_ROOT_CELL, FEWEST_STEPS = 1.8, 100
MOST_STEPS = {"mlp": 800, "gated_mlp": 1200, "mqrnn": 400, "deepar": 500}
LARGE_PANEL = 250_000  # known values


def choose_members(shape: Shape, settings: Model, series: int, cells: int) -> list[Member]:
    def member(
        name: str, kind: str, sharing: float = math.inf, sees: Collection[str] = ("calendar", "age"), **more: str
    ) -> Member:
        """It embeds the ids whose labels are shared by at least `sharing` series, on average."""
        ids = [series >= sharing * (size - 1) for size in shape.static_categorical]
        own = settings.model_copy(update={"kind": kind, **more})
        return Member(
            name=name, settings=own, ids=ids, **{part: part in sees for part in ("totals", "calendar", "age")}
        )

    # A rare id lets a network learn a series' history by heart, and age and calendar together a period's luck.
    direct = [
        member("mlp with totals", "mlp", 30, ["totals", "calendar", "age"]),
        member("mlp of history alone", "mlp", sees=[]),
    ]
    if cells >= LARGE_PANEL:
        direct = [
            member("gated mlp with ids", "gated_mlp", 30, ["totals", "calendar"]),
            member("gated mlp with calendar", "gated_mlp", sees=["totals", "calendar"]),
            member("gated mlp of history alone", "gated_mlp", sees=["totals"]),
        ]
    mixture = shape.counts and settings.likelihood == "auto"
    return [
        member("mlp", "mlp", 3),
        *direct,
        member("mqrnn", "mqrnn", 30),
        member("deepar", "deepar", 3, likelihood="negative_binomial_mixture" if mixture else settings.likelihood),
        member("seasonal smoothing", "seasonal_smoothing"),
        member("empirical", "empirical"),
    ]


def prior_weights(members: list[Member]) -> np.ndarray:
    """Equal among the networks; the local models together count as one more."""
    trained = np.array([is_trained(member.settings.kind) for member in members])
    weights = np.where(trained, 1, 1 / max((~trained).sum(), 1))
    return weights / weights.sum()


def steps_for(kind: str, cells: int) -> int:
    """Grows with the root of the known values: on a small panel, long training only learns the noise."""
    return min(max(round(STEPS_PER_ROOT_CELL * math.sqrt(cells)), FEWEST_STEPS), MOST_STEPS.get(kind, 2000))
