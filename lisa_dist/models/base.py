"""What every model takes and gives."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar, Self

import torch
from torch import Tensor, nn

from lisa_dist.config.schema import Model
from lisa_dist.models.draws import Draws
from lisa_dist.models.tensors import sent
from lisa_dist.periods import Freq

SLIVER = 0.001
TOTALS = 2  # the article's and the business unit's
MOST_REPEATS, FEWEST_PATHS = 4, 25


@dataclass(frozen=True)
class Shape:
    """What the data decides about a model, so that users never type a width."""

    context: int
    horizon: int
    season: int
    static_categorical: Sequence[int] = ()  # cardinalities; code 0 is "unknown", and a cardinality of 0 is ignored
    known_categorical: Sequence[int] = ()
    static_real: int = 0
    known_real: int = 0
    past_real: int = 0
    totals: int = 0
    unit_total: bool = False
    calendar_real: int = 0  # how many of the known features, at the end, come from the calendar
    calendar_categorical: int = 0
    counts: bool = False  # whole numbers only
    shares: bool = False  # within [0, 1]
    freq: Freq = "month"
    memory: int = 0  # the periods of `long_target`
    typical: float = 0  # the panel's typical sale, and
    grain: float = 0  # the step between the values of most of its series; 0 for none
    mixed: bool = False  # whether some series' values lie between those steps
    held_tail: bool = True  # whether the pretrained network's upper tail is capped
    pretrained_totals: int = TOTALS  # how many totals that network reads

    @property
    def unit(self) -> float:
        """What counts as one: a piece where values are that coarse, else a sliver of the typical sale."""
        return max(self.grain, SLIVER * self.typical) or 1

    @property
    def coarse(self) -> bool:
        """Whether values come in steps of the unit."""
        return self.grain == self.unit

    def admissible(self, values: Tensor, grain: Tensor | None = None) -> Tensor:
        """The nearest values that the target can take: with each series' `grain`, or else that all of them can."""
        values = values.clamp(0, 1 if self.shares else None)
        if grain is None:
            return (values / self.grain).round() * self.grain if self.grain and not self.mixed else values
        if grain.is_cpu and bool((grain == grain[:1]).all()) and (step := float(grain[:1].sum())) in (0, 1):
            return values.round_() if step else values  # the usual cases, in a quarter of the time
        grain = grain.view(-1, *[1] * (values.dim() - 1))
        return torch.where(grain > 0, (values / grain).round() * grain, values)


@dataclass
class Windows:
    """Stretches of `context` periods up to an origin and `horizon` periods after it.

    Where one of their targets is unknown, a stand-in takes its place and `observed` is false. The long arrays end
    at the origin too, and have NaN where a value is unknown or the series had not begun.
    """

    past_target: Tensor  # (series, context)
    past_observed: Tensor
    future_target: Tensor  # (series, horizon)
    future_observed: Tensor
    static_categorical: Tensor  # (series, feature)
    static_real: Tensor
    known_categorical: Tensor  # (series, context + horizon, feature)
    known_real: Tensor
    past_real: Tensor  # (series, context, feature)
    past_totals: Tensor  # (series, context, 0 or 1): the demand of all series of the same article
    long_target: Tensor  # (series, memory)
    long_totals: Tensor  # (series, memory, total): the article's, then the business unit's
    scale: Tensor  # (series, 1): DeepAR's nu, which is one unit more than the context's mean
    factor: Tensor  # (series, horizon): the targets above are demand over such factors, which only `auto` has
    origin: Tensor  # (series,): the time of each in its shard
    grain: Tensor  # (series,): the step between each one's values; 0 for none
    members: Tensor  # (group, slot), true where a slot holds a series; the rows above are these slots, flattened

    def __len__(self) -> int:
        return len(self.past_target)

    def to(self, device: torch.device) -> Self:
        return replace(self, **{field.name: sent(getattr(self, field.name), device) for field in fields(self)})

    @property
    def target(self) -> Tensor:
        return torch.cat([self.past_target, self.future_target], 1)

    @property
    def observed(self) -> Tensor:
        return torch.cat([self.past_observed, self.future_observed], 1)


@dataclass(frozen=True)
class Request:
    """What to forecast: these quantile levels, from this many paths where a model draws any."""

    levels: Sequence[float]
    samples: int
    draws: Draws  # one stream for each series
    paths: bool = True  # whether the paths themselves are wanted
    reach: Tensor | None = None  # (series,): only for so many steps; what stands in their later ones is no path

    @property
    def repeats(self) -> int:
        """Where only quantiles are wanted: how many draws each path gives at a step, of which it follows one."""
        return max(1, min(MOST_REPEATS, self.samples // FEWEST_PATHS))


@dataclass
class Forecast:
    mean: Tensor  # (series, horizon)
    quantiles: Tensor  # (series, horizon, level)
    paths: Tensor | None = None  # (series, horizon, sample)

    def map(self, function: Callable[[Tensor], Tensor]) -> "Forecast":
        return Forecast(
            function(self.mean), function(self.quantiles), None if self.paths is None else function(self.paths)
        )


class Forecaster(nn.Module):
    """A model. Networks also define `forward`, which gives each window's summed training loss."""

    joint: ClassVar[bool] = False  # whether the series of a group are forecast together
    draws_paths: ClassVar[bool] = False
    any_horizon = True  # whether the same weights can forecast further than they were trained to
    default_hidden: ClassVar[int] = 32
    may_use_bfloat16 = False  # whether training may use it, where that pays

    def __init__(self, shape: Shape, settings: Model) -> None:
        super().__init__()
        self.hidden = settings.hidden or self.default_hidden
        # Stored with the default filled in, so that a model opens even if the default changes.
        self.shape, self.settings = shape, settings.model_copy(update={"hidden": self.hidden})

    def prepared(self, windows: Windows) -> Any:
        """A batch as `forward` takes it, after all the work that owes nothing to the weights."""
        return windows

    @property
    def parts(self) -> list["Forecaster"]:
        """The models that it is made of."""
        return [self]

    def forecast(self, windows: Windows, request: Request) -> Forecast:
        raise NotImplementedError

    def grid(self, windows: Windows, request: Request) -> Tensor:
        """Quantiles for combining with other models', unrounded where the model has them so."""
        return self.forecast(windows, request).quantiles
