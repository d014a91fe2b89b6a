"""The weights that ship in the wheel."""

from collections.abc import Mapping
from pathlib import Path

from safetensors import SafetensorError, safe_open
from safetensors.torch import load, save
from torch import Tensor

from lisa_dist.config.schema import Model
from lisa_dist.models.base import Forecaster, Shape
from lisa_dist.models.pretrained.forecasters import Pretrained
from lisa_dist.models.pretrained.network import PretrainedNetwork

SHIPPED = Path(__file__).with_name("weights.safetensors")


def to_bytes(network: PretrainedNetwork, made_by: str) -> bytes:
    """In half precision, which halves the file and moves a forecast by about a thousandth of its spread."""
    return save({name: value.cpu().half() for name, value in network.state_dict().items()}, {"made_by": made_by})


def is_pretrained(file: Path) -> bool:
    try:
        with safe_open(file, "pt") as stored:
            return "made_by" in (stored.metadata() or {})
    except (OSError, SafetensorError):
        return False


def shipped_weights() -> dict[str, Tensor]:
    return load(SHIPPED.read_bytes())


def load_shipped(model: Forecaster) -> None:
    """Copies them into every pretrained part of a new model. A stored model has its own copy, and never comes here."""
    for part in model.modules():
        if isinstance(part, Pretrained):
            part.network.load_state_dict(shipped_weights())


def pretrained_model(shape: Shape, settings: Model, weights: Mapping[str, Tensor]) -> Pretrained:
    model = Pretrained(shape, settings.model_copy(update={"kind": "prior"}))
    model.network = PretrainedNetwork.of(weights)
    return model.eval()


def shipped_model(shape: Shape, settings: Model) -> Pretrained | None:
    """None for shares, of which it knows nothing, and where windows have no long history."""
    return pretrained_model(shape, settings, shipped_weights()) if shape.memory and not shape.shares else None
