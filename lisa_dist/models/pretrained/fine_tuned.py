"""The pretrained network, trained further on a panel and with its covariates: `model.kind: tuned_prior`."""

import torch
from torch import Tensor, nn

from lisa_dist.config.schema import Model
from lisa_dist.models.base import Shape, Windows
from lisa_dist.models.inputs import Covariates, recent_change
from lisa_dist.models.pretrained.forecasters import Featurised, Pretrained
from lisa_dist.models.pretrained.network import DECODER, WIDTH
from lisa_dist.models.pretrained.scaling import NOTHING
from lisa_dist.models.quantiles import floored_pinball

SQUEEZED = 4
MIX_SCALE = 0.3  # slows the learning of the covariates' coefficients, each of which has many weights behind it


class FineTuned(Pretrained):
    """Every new input enters through weights that begin at zero, so training starts from the pretrained forecast."""

    learns_launches = True

    def __init__(self, shape: Shape, settings: Model) -> None:
        super().__init__(shape, settings)
        self.covariates = Covariates(shape, hidden_share=0.3)
        self.squeeze = nn.Linear(self.covariates.dynamic_width + 1, SQUEEZED)
        summary, by_step, guesses = self._widths()
        self.to_summary = nn.Linear(summary, WIDTH, bias=False)
        self.to_step = nn.Linear(by_step, DECODER, bias=False)
        self.to_mix = nn.Linear(DECODER, guesses)
        self.quick = _LinearEffects(shape)
        for layer in (self.to_summary, self.to_step, self.to_mix, self.quick):
            for weight in layer.parameters():
                nn.init.zeros_(weight)

    def _widths(self) -> tuple[int, int, int]:
        """Of the three results of `_inputs`."""
        dynamic, periods = self.covariates.dynamic_width + 1, self.shape.context + self.shape.horizon
        return self.covariates.static_width + periods * SQUEEZED + 1, dynamic, dynamic

    def _inputs(self, batch: Featurised) -> tuple[Tensor, Tensor, Tensor]:
        """What the panel adds to the summary, to the features by step, and to the guesses."""
        context = self.shape.context
        static, dynamic = self.covariates(batch.windows)
        dynamic = nn.functional.pad(dynamic, (0, 1), value=1)
        ahead, size = dynamic[:, context - 1 + batch.steps], (batch.scaling.usual / self.shape.unit).log1p() / 2 - 1
        change = (ahead - dynamic[:, :context].mean(1, keepdim=True)) * batch.features.roughness[..., None]
        return torch.cat([static, self.squeeze(dynamic).flatten(1), size], 1), ahead, change

    def decode(self, batch: Featurised) -> Tensor:
        """Quantiles in the scaling's unit, (series, step, GRID)."""
        summary, by_step, guesses = self._inputs(batch)
        with self.network.precision():
            state = self.network.steps(batch.features, self.to_summary(summary), self.to_step(by_step))
            mix = self.to_mix(state)
        quantiles = self.network.quantiles(state, batch.features)
        quantiles = quantiles + MIX_SCALE * (mix.float() * guesses).sum(2, keepdim=True)
        return self.quick(quantiles, batch.windows, batch.steps, batch.features.roughness[..., None])

    def quantiles(self, batch: Featurised) -> Tensor:
        return batch.scaling.inverse(self.decode(batch))

    def forward(self, batch: Featurised) -> Tensor:
        """The pinball loss in the target's own unit, over the series' recent change, as `wspl_m5` has it."""
        quantiles, scaling = self.decode(batch), batch.scaling
        loss = floored_pinball(
            quantiles, scaling.forward(batch.target), scaling.zero, scaling.slope(quantiles.detach())
        )
        usual_spread = scaling.slope(quantiles.new_zeros(len(quantiles), 1, 1))[..., 0]
        error = (recent_change(batch.windows) + 0.25 * usual_spread).clamp(min=NOTHING)
        return torch.where(batch.observed, loss / error, 0).sum(1) * self.shape.horizon / len(batch.steps)


def lengthened(name: str, weight: Tensor, steps: int) -> Tensor:
    """Any model's weight, for so many further steps. The summary does not read their covariates."""
    if not name.endswith("to_summary.weight"):
        return weight
    return torch.cat([weight[:, :-1], weight.new_zeros(len(weight), steps * SQUEEZED), weight[:, -1:]], 1)


class _LinearEffects(nn.Module):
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
