"""`auto`: a weighted mean of diverse members' quantiles, calibrated by step and by volume band."""

from collections.abc import Sequence
from dataclasses import replace

import torch
from pydantic import BaseModel
from torch import Tensor, nn
from torch.special import ndtri

from lisa_dist.config.schema import Model
from lisa_dist.models.base import Forecast, Forecaster, Request, Shape, Windows
from lisa_dist.models.quantiles import GRID, at_scores, from_grid

BANDS = 3


class Member(BaseModel):
    name: str
    settings: Model
    ids: list[bool]  # which static categoricals it embeds
    totals: bool
    calendar: bool
    age: bool = True  # the last of the calendar's features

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
        )


class Ensemble(Forecaster):
    weights: Tensor  # (member,)
    band_edges: Tensor  # of the scale nu
    scores: Tensor  # (band, step, GRID): the normal score at which each level is read off the combination

    def __init__(self, shape: Shape, settings: Model, members: Sequence[Forecaster]) -> None:
        super().__init__(shape, settings)
        self.members = nn.ModuleList(members)
        self.register_buffer("weights", torch.full((len(members),), 1 / len(members)))
        self.register_buffer("band_edges", torch.ones(BANDS - 1))
        self.register_buffer("scores", ndtri(torch.tensor(GRID)).repeat(BANDS, shape.horizon, 1))

    def forecast(self, windows: Windows, request: Request) -> Forecast:
        combined = windows.future_target.new_zeros(*windows.future_target.shape, len(GRID))
        for index, (member, weight) in enumerate(zip(self.members, self.weights.tolist(), strict=True)):
            if weight > 0:
                assert isinstance(member, Forecaster)
                own = Request(GRID, request.samples, request.draws.branch(index), paths=False)
                combined += weight * member.grid(windows, own)
        band = torch.bucketize(windows.scale[:, 0], self.band_edges)
        return from_grid(at_scores(combined, self.scores[band]), request.levels, self.shape)
