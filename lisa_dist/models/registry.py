"""Every `model.kind`, with the training defaults that suit it."""

from dataclasses import dataclass

from lisa_dist.config.schema import Model
from lisa_dist.models import baselines
from lisa_dist.models.base import Forecaster, Shape
from lisa_dist.models.deepar import DeepAR
from lisa_dist.models.flows.model import FlowForecaster
from lisa_dist.models.gated import GatedMLP
from lisa_dist.models.mlp import QuantileMLP
from lisa_dist.models.mqrnn import MQRNN
from lisa_dist.models.pretrained.fine_tuned import FineTuned
from lisa_dist.models.pretrained.forecasters import Pretrained
from lisa_dist.models.pretrained.raw_totals import FineTunedOnRawTotals


@dataclass(frozen=True)
class Recipe:
    model: type[Forecaster]
    learning_rate: float = 0  # 0 for a model that is not trained
    scale_power: float = 0.5  # windows are drawn in proportion to nu to this power


RECIPES = {
    "prior": Recipe(Pretrained),
    "tuned_prior": Recipe(FineTuned, 1.5e-3),
    "deepar": Recipe(DeepAR, 8e-3, scale_power=1),
    "mqrnn": Recipe(MQRNN, 5e-3),
    "mlp": Recipe(QuantileMLP, 2e-3),
    "gated_mlp": Recipe(GatedMLP, 2e-3),
    "gru_realnvp": Recipe(FlowForecaster, 4e-3),
    "gru_maf": Recipe(FlowForecaster, 4e-3),
    "transformer_realnvp": Recipe(FlowForecaster, 4e-3),
    "transformer_maf": Recipe(FlowForecaster, 4e-3),
    "naive": Recipe(baselines.Naive),
    "seasonal_naive": Recipe(baselines.SeasonalNaive),
    "empirical": Recipe(baselines.Empirical),
    "seasonal_smoothing": Recipe(baselines.SeasonalSmoothing),
    "ets": Recipe(baselines.ETS),
}


def is_trained(kind: str) -> bool:
    return kind == "auto" or RECIPES[kind].learning_rate > 0


def is_joint(kind: str) -> bool:
    return kind != "auto" and RECIPES[kind].model.joint


def draws_paths(kind: str) -> bool:
    return kind != "auto" and RECIPES[kind].model.draws_paths


def create(shape: Shape, settings: Model) -> Forecaster:
    if settings.kind == "tuned_prior" and not shape.pretrained_totals:
        return FineTunedOnRawTotals(shape, settings)
    return RECIPES[settings.kind].model(shape, settings)
