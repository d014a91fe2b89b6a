"""The pretrained network as a forecaster. It is `model.kind: prior`, and where `auto` starts from."""

from dataclasses import dataclass, replace
from typing import ClassVar

import torch
from torch import Tensor
from torch.special import ndtri

from lisa_dist.config.schema import Model
from lisa_dist.models.base import Forecast, Forecaster, Request, Shape, Windows
from lisa_dist.models.pretrained.features import Features, featurise, needed_periods
from lisa_dist.models.pretrained.frequencies import FREQUENCIES
from lisa_dist.models.pretrained.network import WIDTH, PretrainedNetwork
from lisa_dist.models.pretrained.scaling import NOTHING, Scaling
from lisa_dist.models.pretrained.totals import Total
from lisa_dist.models.quantiles import GRID, from_grid

STEPS_PER_WINDOW = 12  # in training; of a longer horizon, each batch has a random choice
WIDEST_TAIL = 1.5  # the standard deviation of its logarithm


@dataclass(frozen=True)
class Featurised:
    windows: Windows
    steps: Tensor  # counted from 1
    scaling: Scaling
    features: Features

    @property
    def target(self) -> Tensor:
        return self.windows.future_target[:, self.steps - 1]

    @property
    def observed(self) -> Tensor:
        """A series whose known values are all zero has no scale to learn in."""
        return self.windows.future_observed[:, self.steps - 1] & (self.scaling.usual > NOTHING)


class Pretrained(Forecaster):
    """Forecasts each series from its history and its totals. The network's weights are loaded, never learned here."""

    default_hidden = WIDTH
    learns_launches: ClassVar[bool] = False

    def __init__(self, shape: Shape, settings: Model) -> None:
        super().__init__(shape, settings)
        self.network = PretrainedNetwork(settings.dropout, shape.pretrained_totals)

    def prepared(self, windows: Windows) -> Featurised:
        steps = self._steps(windows.long_target)
        if self.training:
            steps = steps[torch.randperm(len(steps), device=steps.device)[:STEPS_PER_WINDOW]]
            windows = _shortened(windows, 1.5 * FREQUENCIES[self.shape.freq].long)
        history, scaling = windows.long_target, self.scaling(windows.long_target)
        return Featurised(windows, steps, scaling, self._features(history, windows.long_totals, scaling, steps))

    def scaling(self, history: Tensor) -> Scaling:
        """For a model that learns from earlier launches, an item without history has the panel's typical sale."""
        unseen = (history.isnan().all(1, keepdim=True) | self.shape.shares) & self.learns_launches
        typical = 1 if self.shape.shares else self.shape.typical or NOTHING
        return Scaling.of(history, self.shape.freq, torch.where(unseen, typical, NOTHING))

    def quantiles(self, batch: Featurised) -> Tensor:
        """In the target's unit, (series, step, GRID)."""
        return batch.scaling.inverse(self.network.decode(batch.features))

    def grid(self, windows: Windows, request: Request) -> Tensor:
        batch = self.prepared(windows)
        return self.capped(self.quantiles(batch), windows.long_target, batch.scaling)

    def grid_of(self, history: Tensor) -> Tensor:
        """From a history alone, (series, memory), with NaN where unknown."""
        scaling = self.scaling(history)
        features = self._features(history, history.new_empty(*history.shape, 0), scaling, self._steps(history))
        return self.capped(scaling.inverse(self.network.decode(features)), history, scaling)

    def forecast(self, windows: Windows, request: Request) -> Forecast:
        return from_grid(self.grid(windows, request), request.levels, self.shape, windows.grain)

    def _steps(self, like: Tensor) -> Tensor:
        return torch.arange(1, self.shape.horizon + 1, device=like.device)

    def _features(self, history: Tensor, totals: Tensor, scaling: Scaling, steps: Tensor) -> Features:
        count, freq = self.network.totals, self.shape.freq
        histories = totals.unbind(2) if totals.shape[2] == count else [torch.full_like(history, torch.nan)] * count
        latest = slice(-needed_periods([history, *histories], freq), None)
        history, *histories = (own[:, latest].contiguous() for own in (history, *histories))
        # A total that is missing, or is the whole panel's, is the same in every row of a forecast.
        first, own = torch.zeros(len(history), dtype=torch.long, device=history.device), []
        for part in histories:
            alike = not self.training and _all_alike(part)
            own.append(Total.of(part[:1], freq, steps)[first] if alike else Total.of(part, freq, steps))
        return featurise(history, scaling, freq, steps, own)

    def capped(self, grid: Tensor, history: Tensor, scaling: Scaling) -> Tensor:
        """With an upper tail no wider than a lognormal's, from p90 or the series' record sale.

        The network's scale is logarithmic, where the few windows that teach a rare kind of series its p99 leave it free
        to be thousands of times too high.
        """
        if not self.shape.held_tail:
            return grid
        high, scores = GRID.index(0.9), ndtri(grid.new_tensor(GRID))
        record = history.nan_to_num().amax(1, keepdim=True).maximum(scaling.usual)
        start = grid[..., high].maximum(record)[..., None]
        return grid.minimum(start * (WIDEST_TAIL * (scores - scores[high]).clamp(min=0)).exp())


def _all_alike(history: Tensor) -> bool:
    bits = history.view(torch.int32) if history.dtype == torch.float32 else history  # so that NaN equals NaN
    return history.is_cpu and bool((bits == bits[:1]).all())


def _shortened(windows: Windows, shortest: float) -> Windows:
    """Without some of their oldest periods. A history's length would date it, and that date's shock be learned."""
    age = torch.arange(windows.long_target.shape[1], 0, -1, device=windows.long_target.device)
    known = ~(windows.long_target.isnan() & windows.long_totals.isnan().all(2))
    spare = ((known * age).amax(1, keepdim=True) - shortest).clamp(min=0)
    old = age > shortest + 1.2 * spare * torch.rand(spare.shape, device=age.device)  # a sixth stay whole
    # Where a long gap ends the history, the old periods are all that is known.
    old &= (~windows.long_target.isnan() & ~old).any(1, keepdim=True) | windows.long_target.isnan().all(1, keepdim=True)
    return replace(
        windows,
        long_target=windows.long_target.masked_fill(old, torch.nan),
        long_totals=windows.long_totals.masked_fill(old[..., None], torch.nan),
    )
