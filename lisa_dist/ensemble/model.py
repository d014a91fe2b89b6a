"""`auto`: a weighted mean of diverse members' quantiles, calibrated by step and by band."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from pydantic import BaseModel
from torch import Tensor, nn
from torch.special import ndtri

from lisa_dist.config.schema import Model
from lisa_dist.models.base import Forecast, Forecaster, Request, Shape, Windows
from lisa_dist.models.quantiles import GRID, MEDIAN, at_scores, from_grid
from lisa_dist.models.registry import create

VOLUMES = 4
BANDS = VOLUMES + 2  # see `band_of`
YOUNG = 1 / 3  # of the context
SOLD = 1 + 1e-5  # nu is one without a sale, but for rounding
LEASH = 0.3
LOW, HIGH = GRID.index(0.1), GRID.index(0.9)


def leashed(grid: Tensor, anchor: Tensor, leash: float) -> Tensor:
    """A member's quantiles, held within a share of the anchor's own spread from the anchor's.

    Members then refine a forecast together, and none can spoil it: where the anchor is sure of a closed Sunday or a
    Christmas peak, one that knows no better has no say.
    """
    if not leash:
        return grid
    slack = leash * ((anchor[..., HIGH] - anchor[..., LOW])[..., None] + (anchor - anchor[..., MEDIAN, None]).abs())
    return grid.clamp(anchor - slack, anchor + slack)


def band_of(scale: np.ndarray, seen: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """By nu, in units. After the volume bands come one for series with a short history, and one for those unsold."""
    return np.select([scale < SOLD, seen < YOUNG], [len(edges) + 2, len(edges) + 1], np.searchsorted(edges, scale))


class Member(BaseModel):
    name: str
    settings: Model
    ids: list[bool]  # which static categoricals it embeds
    totals: bool
    calendar: bool
    age: bool = True  # the last of the calendar's features
    unit_total: bool = False
    share: float = 1  # its weight, relative to the others', before any held-out period is seen
    length: float = 1  # its steps, and
    pace: float = 1  # its learning rate, as multiples of the usual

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


class Ensemble(Forecaster):
    weights: Tensor  # (member,)
    leash: Tensor  # see `leashed`; 0 for none
    band_edges: Tensor  # of the scale nu, in units
    scores: Tensor  # (band, step, GRID): the normal score at which each level is read off the combination

    def __init__(self, shape: Shape, settings: Model, members: Sequence[Forecaster]) -> None:
        super().__init__(shape, settings)
        self.members = nn.ModuleList(members)
        self.register_buffer("weights", torch.full((len(members),), 1 / len(members)))
        self.register_buffer("band_edges", torch.ones(VOLUMES - 1))
        self.register_buffer("scores", ndtri(torch.tensor(GRID)).repeat(BANDS, shape.horizon, 1))
        self.short_leash = LEASH if shape.memory and not shape.shares else 0.0  # models before format 3 have no memory
        self.register_buffer("leash", torch.tensor(self.short_leash), persistent=bool(shape.memory))

    def load_state_dict(self, state_dict: Mapping[str, Tensor], strict: bool = True, assign: bool = False) -> Any:
        """Before format 5 there were three volume bands, and no others."""
        self.band_edges, self.scores = (torch.empty_like(state_dict[name]) for name in ("band_edges", "scores"))
        return super().load_state_dict(state_dict, strict, assign)

    def _bands(self, windows: Windows) -> Tensor:
        scale = windows.scale[:, 0] / self.shape.unit
        if len(self.scores) < BANDS:
            return torch.bucketize(scale, self.band_edges)
        parts = (scale, windows.past_observed.float().mean(1), self.band_edges)
        return torch.from_numpy(band_of(*(part.cpu().numpy() for part in parts))).to(scale.device)

    @property
    def parts(self) -> list[Forecaster]:
        return [member for member in self.members if isinstance(member, Forecaster)]

    def grid(self, windows: Windows, request: Request) -> Tensor:
        """The combination, before it is calibrated."""
        combined = windows.future_target.new_zeros(*windows.future_target.shape, len(GRID))
        leash, anchor = float(self.leash), combined
        for index, (member, weight) in enumerate(zip(self.parts, self.weights.tolist(), strict=True)):
            if weight > 0 or (leash and index == 0):
                own = Request(GRID, request.samples, request.draws.branch(index), paths=False)
                grid = member.grid(windows, own)
                anchor = anchor if index else grid
                combined += weight * leashed(grid, anchor, leash)
        return combined

    def forecast(self, windows: Windows, request: Request) -> Forecast:
        calibrated = at_scores(self.grid(windows, request), self.scores, self._bands(windows))
        return from_grid(calibrated * windows.factor[..., None], request.levels, self.shape)


def assembled(shape: Shape, settings: Model, members: Sequence[Member]) -> Forecaster:
    """A model of any kind, before its weights are loaded or fitted."""
    if settings.kind != "auto":
        return create(shape, settings)
    return Ensemble(shape, settings, [create(member.view(shape), member.settings) for member in members])
