"""The weights that ship in the wheel."""

from pathlib import Path

from safetensors.torch import load, save

from lisa_dist.models.base import Forecaster
from lisa_dist.models.prior.forecasters import Prior
from lisa_dist.models.prior.network import PriorNetwork

SHIPPED = Path(__file__).with_name("weights.safetensors")


def to_bytes(network: PriorNetwork, made_by: str) -> bytes:
    """In half precision, which halves the file and moves a forecast by about a thousandth of its spread."""
    return save({name: value.cpu().half() for name, value in network.state_dict().items()}, {"made_by": made_by})


def load_shipped(model: Forecaster) -> None:
    """Copies them into every prior in a new model. A stored model has its own copy, and never comes here."""
    for part in model.modules():
        if isinstance(part, Prior):
            part.network.load_state_dict(load(SHIPPED.read_bytes()))
