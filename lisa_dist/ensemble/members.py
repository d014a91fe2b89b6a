"""Who is in the `auto` ensemble, and what each is shown."""

import math
from collections.abc import Sequence
from dataclasses import replace

from pydantic import BaseModel

from lisa_dist.config.schema import Model
from lisa_dist.ensemble.calibrated import CalibratedEnsemble
from lisa_dist.ensemble.default import ShrunkEnsemble
from lisa_dist.ensemble.model import Ensemble
from lisa_dist.models.base import Forecaster, Shape
from lisa_dist.models.registry import create

SHARING = 10  # series to a label, on average. A rarer id lets a model learn a series' history by heart


class Member(BaseModel):
    name: str
    settings: Model
    ids: list[bool]  # which static categoricals it embeds
    totals: bool
    calendar: bool
    age: bool = True  # the last of the calendar's features
    unit_total: bool = False

    def view(self, shape: Shape) -> Shape:
        """The inputs that it is given. Members that see different things make different mistakes."""
        known = len(shape.known_categorical) - shape.calendar_categorical * (not self.calendar)
        unseen = min(shape.calendar_real, not self.age) if self.calendar else shape.calendar_real
        return replace(
            shape,
            static_categorical=[size * used for size, used in zip(shape.static_categorical, self.ids, strict=True)],
            known_categorical=shape.known_categorical[:known],
            known_real=shape.known_real - unseen,
            totals=shape.totals * self.totals,
            unit_total=shape.unit_total and self.unit_total,
            calendar_real=shape.calendar_real - unseen,
            calendar_categorical=shape.calendar_categorical * self.calendar,
        )


def choose_members(shape: Shape, settings: Model, series: int) -> list[Member]:
    def member(name: str, kind: str, sharing: float = SHARING, **more: bool) -> Member:
        ids = [series >= sharing * (size - 1) for size in shape.static_categorical]
        own = {"name": name, "settings": settings.model_copy(update={"kind": kind}), "ids": ids}
        return Member.model_validate(own | {"totals": False, "calendar": True} | more)

    if shape.shares:  # the pretrained network knows demand, and nothing of values that pile up at one
        return [
            member("mlp with ids", "mlp", 3),
            member("mlp of history alone", "mlp", math.inf, calendar=False),
            member("mqrnn", "mqrnn", 30),
            member("deepar", "deepar", 3),
            member("empirical", "empirical", math.inf, calendar=False),
        ]
    # Age and calendar together would date a window, and let a model learn that date's shock.
    return [member("fine-tuned network", "tuned_prior", age=False), member("pretrained network", "prior")]


def assembled(shape: Shape, settings: Model, members: Sequence[Member], calibrated: bool = False) -> Forecaster:
    """A model of any kind, before its weights are loaded or fitted."""
    if settings.kind != "auto":
        return create(shape, settings)
    parts = [create(member.view(shape), member.settings) for member in members]
    if calibrated:
        return CalibratedEnsemble(shape, settings, parts)
    return (Ensemble if shape.shares else ShrunkEnsemble)(shape, settings, parts)
