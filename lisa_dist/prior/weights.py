"""The weights that ship in the wheel."""

from pathlib import Path

from safetensors import SafetensorError, safe_open
from safetensors.torch import load, save

from lisa_dist.config.schema import Model
from lisa_dist.models.base import Forecaster, Shape
from lisa_dist.models.prior.forecasters import Prior
from lisa_dist.models.prior.network import PriorNetwork

SHIPPED = Path(__file__).with_name("weights.safetensors")


def to_bytes(network: PriorNetwork, made_by: str) -> bytes:
    """In half precision, which halves the file and moves a forecast by about a thousandth of its spread."""
    return save({name: value.cpu().half() for name, value in network.state_dict().items()}, {"made_by": made_by})


def is_prior(file: Path) -> bool:
    try:
        with safe_open(file, "pt") as stored:
            return "made_by" in (stored.metadata() or {})
    except (OSError, SafetensorError):
        return False


def load_shipped(model: Forecaster) -> None:
    """Copies them into every prior in a new model. A stored model has its own copy, and never comes here."""
    for part in model.modules():
        if isinstance(part, Prior):
            part.network.load_state_dict(load(SHIPPED.read_bytes()))


def shipped_prior(shape: Shape, settings: Model) -> Prior | None:
    """None for shares, of which it knows nothing, and for models from before it."""
    if not shape.memory or shape.shares:
        return None
    prior = Prior(shape, settings.model_copy(update={"kind": "prior"}))
    load_shipped(prior)
    return prior.eval()
