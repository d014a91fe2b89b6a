"""Brings a stored model of an earlier format to today's, in memory. No other code knows a model's format.

Each format's entry says what models did before it, in the words of today's card. The stored files are never changed.
"""

from copy import deepcopy
from pathlib import Path
from typing import Any

import torch
from safetensors.torch import load
from torch import Tensor

MODEL_FORMAT = 6
FOR_TOTALS = "for_totals."  # begins the names of the weights that forecast roll-ups directly
PRETRAINED_5 = Path(__file__).with_name("pretrained_5.safetensors")  # that format 5 took from the installed package

BEFORE: dict[int, dict[str, dict[str, Any]]] = {
    3: {
        "shape": {"unit_total": False, "memory": 0, "typical": 0, "grain": 0},
        "encoder": {"unit_total": False, "memory": 0, "typical": 0, "grain": 0, "from_launch": False},
    },
    5: {"shape": {"held_tail": False}, "card": {"totals": None, "groups_by_movement": False}},
    6: {
        "shape": {"pretrained_totals": 0, "mixed": False},
        "encoder": {"mixed": False, "grain_by_series": False, "price_features": True, "hides_surges": False},
    },
}


def current_card(stored: dict[str, Any]) -> dict[str, Any]:
    version, card = stored["format_version"], deepcopy(stored)
    if version == MODEL_FORMAT:
        return card
    shape, encoder, kind = card["shape"], card["encoder"], card["settings"]["kind"]
    for changes in (changes for since, changes in BEFORE.items() if version < since):
        for section, values in changes.items():
            (card if section == "card" else card[section]).update(values)
    for part in (shape, encoder):  # counts were rounded whatever the grain
        part["grain"] = part["grain"] or float(part["counts"])
    encoder["long_totals"] = "raw" if kind in ("auto", "tuned_prior") and encoder["memory"] else "none"
    for effects in filter(None, (encoder.get("responses"), card.get("responses_of_totals"))):
        effects["price_constrained"] = False
    return card | {"format_version": MODEL_FORMAT, "calibrated": kind == "auto"}


def current_weights(state: dict[str, Tensor], version: int, calibrated: bool, reconciled: bool) -> dict[str, Tensor]:
    if calibrated:
        # From format 5, unsold and young series had segments of their own.
        limits = torch.tensor([1 + 1e-5, 1 / 3] if version == 5 else [0.0, 0.0])
        state |= {"clipping": state.pop("leash", torch.zeros(())), "limits": limits}
    if reconciled:
        state |= {FOR_TOTALS + name: value for name, value in load(PRETRAINED_5.read_bytes()).items()}
    return state
