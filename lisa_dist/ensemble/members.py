"""Who is in the `auto` ensemble, and how each network trains. The figures were chosen on earlier origins."""

import math
from collections.abc import Collection

import numpy as np

from lisa_dist.config.schema import Model
from lisa_dist.ensemble.model import Member
from lisa_dist.models.base import Shape

# All three are counts of known values.
LARGE_PANEL = 250_000  # from here a gated network learns more than it learns by heart
ENOUGH_TO_LEARN = 5_000  # around here the say passes from the shipped prior to networks that start from nothing
AS_SHIPPED, LEAST_PRIOR = "prior as shipped", 0.1
SMALLEST_SHARE = 0.08  # a member with less would not pay for its training
# Members draw windows in proportion to nu, and weigh their losses so that a window counts by the root of nu.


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
