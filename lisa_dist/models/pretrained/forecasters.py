"""The prior as a `model.kind`: as it ships, and fine-tuned with what a panel has besides its histories."""

from dataclasses import replace
from typing import TypeVar

import torch
from torch import Tensor, nn
from torch.special import ndtri

from lisa_dist.config.schema import Model
from lisa_dist.models.base import Forecast, Forecaster, Request, Shape, Windows
from lisa_dist.models.inputs import Covariates, recent_change
from lisa_dist.models.pretrained.features import GUESSES, STEP, SUMMARY, Features, featurise, scaling_of
from lisa_dist.models.pretrained.frequencies import FREQUENCIES
from lisa_dist.models.pretrained.network import DECODER, WIDTH, PretrainedNetwork
from lisa_dist.models.pretrained.scaling import NOTHING, Scaling
from lisa_dist.models.quantiles import GRID, floored_pinball, from_grid

MOST_STEPS = 20  # of a longer horizon, each batch learns a random choice
SQUEEZED = 4
WIDEST_TAIL = 1.5  # the deviation of its logarithm
BORROWED = 0.3  # slows the learning of how much to take from a total's guesses, which has many weights behind it
Rows = TypeVar("Rows", Scaling, Features)


class Pretrained(Forecaster):
    """Forecasts each series from its own history alone. Its weights are loaded, never learned from a panel."""

    default_hidden = WIDTH

    def __init__(self, shape: Shape, settings: Model) -> None:
        super().__init__(shape, settings)
        self.network = PretrainedNetwork(settings.dropout)

    def grid(self, windows: Windows, request: Request) -> Tensor:
        return self.grid_of(windows.long_target)

    def grid_of(self, history: Tensor) -> Tensor:
        """From (series, memory), with NaN where unknown."""
        steps = torch.arange(1, self.shape.horizon + 1, device=history.device)
        scaling = scaling_of(history, self.shape.freq)
        return self._in_units(
            self.network.decode(featurise(history, scaling, self.shape.freq, steps)), scaling, history
        )

    def _in_units(self, quantiles: Tensor, scaling: Scaling, history: Tensor) -> Tensor:
        grid = scaling.inverse(quantiles)
        return _within_reach(grid, history, scaling.usual) if self.shape.held_tail else grid

    def forecast(self, windows: Windows, request: Request) -> Forecast:
        return from_grid(self.grid(windows, request), request.levels, self.shape)


class FineTuned(Pretrained):
    """Every new input enters through weights that begin at zero, so training starts from the prior's forecast."""

    def __init__(self, shape: Shape, settings: Model) -> None:
        super().__init__(shape, settings)
        self.covariates = Covariates(shape, hidden_share=0.3)
        self.totals = [*range(shape.totals), *[-1] * shape.unit_total]
        dynamic, totals = self.covariates.dynamic_width + 1, len(self.totals)
        self.squeeze = nn.Linear(dynamic, SQUEEZED)
        own = self.covariates.static_width + (shape.context + shape.horizon) * SQUEEZED + 1
        self.to_summary = nn.Linear(own + totals * (SUMMARY + 2), WIDTH, bias=False)
        self.to_step = nn.Linear(dynamic + totals * STEP, DECODER, bias=False)
        self.to_mix = nn.Linear(DECODER, dynamic + totals * GUESSES)
        self.quick = _Effects(shape)
        for layer in (self.to_summary, self.to_step, self.to_mix, self.quick):
            for weight in layer.parameters():
                nn.init.zeros_(weight)

    def _read(self, windows: Windows, steps: Tensor) -> list[tuple[Scaling, Features]]:
        """The series' own histories, then each kind of total. All go at once, since features is many small operations.

        An item without history is measured by the panel's typical sale, and learned from earlier launches.
        """
        histories = [windows.long_target, *(windows.long_totals[..., column] for column in self.totals)]
        # A forecast has one origin, so a business unit's total is mostly the same in every row.
        histories = [part if self.training or not _all_alike(part) else part[:1] for part in histories]
        history = torch.cat(histories)
        unseen = history.isnan().all(1, keepdim=True) | self.shape.shares
        fallback = torch.where(unseen, 1 if self.shape.shares else self.shape.typical or NOTHING, NOTHING)
        scaling = scaling_of(history, self.shape.freq, fallback)
        sizes, features = [len(part) for part in histories], featurise(history, scaling, self.shape.freq, steps)
        return [*zip(_apart(scaling, sizes, len(windows)), _apart(features, sizes, len(windows)), strict=True)]

    def grid(self, windows: Windows, request: Request) -> Tensor:
        steps = torch.arange(1, self.shape.horizon + 1, device=windows.long_target.device)
        return self._in_units(*self.decode(windows, steps), windows.long_target)

    def decode(self, windows: Windows, steps: Tensor) -> tuple[Tensor, Scaling]:
        """Quantiles in the scaling's unit, (series, step, level), and the scaling."""
        context = self.shape.context
        (scaling, features), *totals = self._read(windows, steps)
        static, dynamic = self.covariates(windows)
        dynamic = nn.functional.pad(dynamic, (0, 1), value=1)
        ahead, roughness = dynamic[:, context - 1 + steps], features.roughness[..., None]
        size = (scaling.usual / self.shape.unit).log1p() / 2 - 1
        summary, by_step = [static, self.squeeze(dynamic).flatten(1), size], [ahead]
        guesses = [(ahead - dynamic[:, :context].mean(1, keepdim=True)) * roughness]
        for total_scaling, total in totals:
            stretch = total_scaling.spread / scaling.spread
            share = (scaling.usual / total_scaling.usual).clamp(1e-3, 10).log() / 2 + 1
            summary += [total.summary, stretch.log(), share]
            by_step.append(total.by_step)
            guesses.append(total.guesses * stretch.clamp(max=2)[..., None])
        with self.network.precision():
            extra = _projected(self.to_summary, summary, 2), _projected(self.to_step, by_step, 1)
            state = self.network.steps(features, *extra)
            mix = self.to_mix(state)
        quantiles = self.network.quantiles(state, features)
        quantiles = quantiles + BORROWED * (mix.float() * torch.cat(guesses, 2)).sum(2, keepdim=True)
        return self.quick(quantiles, windows, steps, roughness), scaling

    def forward(self, windows: Windows) -> Tensor:
        """The pinball loss in the target's own unit, over the series' recent change, as `wspl_m5` has it."""
        horizon, device = self.shape.horizon, windows.long_target.device
        steps = torch.arange(1, horizon + 1, device=device)
        if self.training:
            steps = steps[torch.randperm(horizon, device=device)[:MOST_STEPS]]
            windows = _shortened(windows, 1.5 * FREQUENCIES[self.shape.freq].long)
        quantiles, scaling = self.decode(windows, steps)
        target, observed = windows.future_target[:, steps - 1], windows.future_observed[:, steps - 1]
        # A series whose known values are all zero has no scale to learn in.
        observed = observed & (scaling.usual > NOTHING)
        loss = floored_pinball(quantiles, scaling.forward(target), scaling.zero, scaling.slope(quantiles.detach()))
        usual_spread = scaling.slope(quantiles.new_zeros(len(windows), 1, 1))[..., 0]
        error = (recent_change(windows) + 0.25 * usual_spread).clamp(min=NOTHING)
        return torch.where(observed, loss / error, 0).sum(1) * horizon / len(steps)


class _Effects(nn.Module):
    """What the user's known covariates add to every series, and how much of the spread is then explained."""

    def __init__(self, shape: Shape) -> None:
        super().__init__()
        self.context, self.reals = shape.context, shape.known_real - shape.calendar_real
        labels = shape.known_categorical[: len(shape.known_categorical) - shape.calendar_categorical]
        self.slopes = nn.Parameter(torch.zeros(self.reals))
        self.labels = nn.ParameterList(torch.zeros(size) for size in labels)
        self.narrowing = nn.Parameter(torch.zeros(min(1, self.reals + len(labels))))

    def forward(self, quantiles: Tensor, windows: Windows, steps: Tensor, roughness: Tensor) -> Tensor:
        effect = (windows.known_real[..., : self.reals] * self.slopes).sum(2)
        for column, table in enumerate(self.labels):
            effect = effect + table[windows.known_categorical[..., column]]
        effect = effect[:, self.context - 1 + steps] - effect[:, : self.context].mean(1, keepdim=True)
        centre = quantiles.mean(2, keepdim=True)
        return centre + (quantiles - centre) * (-self.narrowing.sum()).exp() + effect[..., None] * roughness


def _all_alike(history: Tensor) -> bool:
    bits = history.view(torch.int32) if history.dtype == torch.float32 else history  # so that NaN equals NaN
    return history.is_cpu and bool((bits == bits[:1]).all())


def _apart(whole: Rows, sizes: list[int], rows: int) -> list[Rows]:
    """Cut into parts of these sizes. One of a single row stands for all `rows`."""
    parts = zip(*(tensor.split(sizes) for tensor in vars(whole).values()), strict=True)
    return [type(whole)(*(tensor.expand(rows, *tensor.shape[1:]) for tensor in part)) for part in parts]


def _projected(layer: nn.Linear, inputs: list[Tensor], learned: int) -> Tensor:
    """The layer on the joined inputs. Only the first so many have a gradient, so the rest are kept apart."""
    first = torch.cat(inputs[:learned], -1)
    result = nn.functional.linear(first, layer.weight[:, : first.shape[-1]])
    if inputs[learned:]:
        result = result + nn.functional.linear(torch.cat(inputs[learned:], -1), layer.weight[:, first.shape[-1] :])
    return result


def _within_reach(grid: Tensor, history: Tensor, usual: Tensor) -> Tensor:
    """With an upper tail no wider than a lognormal's, from p90 or the series' record sale.

    The network's scale is logarithmic, where the few windows that teach a rare kind of series its p99 leave it free to
    be thousands of times too high.
    """
    high, scores = GRID.index(0.9), ndtri(grid.new_tensor(GRID))
    record = history.nan_to_num().amax(1, keepdim=True).maximum(usual)
    start = grid[..., high].maximum(record)[..., None]
    return grid.minimum(start * (WIDEST_TAIL * (scores - scores[high]).clamp(min=0)).exp())


def _shortened(windows: Windows, shortest: float) -> Windows:
    """Without some of their oldest periods. A history's length would date it, and that date's luck be learned."""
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
