"""The ensemble of model formats 1 to 5: a weighted mean within a clipping band, then calibrated.

This applies the numbers that such a model stored. No new model is made this way.
"""

from collections.abc import Sequence

import torch
from torch import Tensor

from lisa_dist.config.schema import Model
from lisa_dist.ensemble.model import Ensemble
from lisa_dist.models.base import Forecast, Forecaster, Request, Shape, Windows
from lisa_dist.models.quantiles import GRID, MEDIAN, at_scores, from_grid
from lisa_dist.models.tensors import sized_as_stored

LOW, HIGH = GRID.index(0.1), GRID.index(0.9)


class CalibratedEnsemble(Ensemble):
    weights: Tensor  # (member,)
    clipping: Tensor  # the band's half-width, as a share of the first member's spread; 0 for none
    band_edges: Tensor  # between the volume segments: of the scale nu, in units
    limits: Tensor  # nu below which a series is unsold, and the observed share below which it is young
    scores: Tensor  # (segment, step, GRID): the normal score at which each level is read off the mean

    def __init__(self, shape: Shape, settings: Model, members: Sequence[Forecaster]) -> None:
        super().__init__(shape, settings, members)
        for name in ("weights", "clipping", "band_edges", "limits", "scores"):
            self.register_buffer(name, torch.empty(0))
        self.register_load_state_dict_pre_hook(sized_as_stored)

    def grid(self, windows: Windows, request: Request) -> Tensor:
        """Before it is calibrated."""
        first = self.member_grid(0, windows, request)
        slack = self.clipping * (
            (first[..., HIGH] - first[..., LOW])[..., None] + (first - first[..., MEDIAN, None]).abs()
        )
        combined = self.weights[0] * first
        for index, weight in enumerate(self.weights.tolist()):
            if index and weight:
                grid = self.member_grid(index, windows, request)
                combined += weight * (grid.clamp(first - slack, first + slack) if self.clipping else grid)
        return combined

    def forecast(self, windows: Windows, request: Request) -> Forecast:
        scale, (unsold, young), volumes = windows.scale[:, 0] / self.shape.unit, self.limits, len(self.band_edges) + 1
        segment = torch.bucketize(scale, self.band_edges)
        segment[windows.past_observed.float().mean(1) < young] = volumes
        segment[scale < unsold] = volumes + 1
        calibrated = at_scores(self.grid(windows, request), self.scores, segment)
        return from_grid(calibrated * windows.factor[..., None], request.levels, self.shape, windows.grain)
