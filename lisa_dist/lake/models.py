"""The model store: weights as safetensors and all else as JSON, so that nothing is ever unpickled."""

import hashlib
import json
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pydantic import BaseModel, ConfigDict
from safetensors.torch import load, save
from torch import Tensor

from lisa_dist.config.schema import Model
from lisa_dist.copula.model import Copula
from lisa_dist.data.groups import joint_groups, singles
from lisa_dist.data.shard import Shard
from lisa_dist.effects.model import Effects
from lisa_dist.ensemble.members import Member, assembled
from lisa_dist.errors import LisaError, suggestion
from lisa_dist.features.cutter import Cutter
from lisa_dist.features.encoder import Encoder
from lisa_dist.hierarchy.totals import Reconciliation
from lisa_dist.lake.migrations import FOR_TOTALS, MODEL_FORMAT, current_card, current_weights
from lisa_dist.lake.ownership import CARD, WEIGHTS
from lisa_dist.lake.storage import Place
from lisa_dist.lake.tables import require_known_format
from lisa_dist.models.base import Forecaster, Shape
from lisa_dist.models.pretrained.fine_tuned import lengthened
from lisa_dist.models.pretrained.forecasters import Pretrained
from lisa_dist.models.registry import is_joint
from lisa_dist.names import Names
from lisa_dist.periods import Calendar
from lisa_dist.pretraining.weights import pretrained_model, shipped_weights

MOST_BUILT = 16
_BUILT: dict[tuple[str, bytes, str], Forecaster] = {}


class Validation(BaseModel):
    """Scores on the latest periods. None where undefined."""

    origin: str
    periods: int
    loss: float | None
    kpis: dict[str, float | None]
    naive_kpis: dict[str, float | None]
    prior_kpis: dict[str, float | None] = {}  # of the prior as it ships, taken only if the model lost to naive
    parent_kpis: dict[str, float | None] = {}  # of the model that a warm start continued
    leaned_on: str | None = None  # the member that a calibrated ensemble fell back on, and whose `kpis` these are,
    ensemble_kpis: dict[str, float | None] = {}  # since the whole had these


class Card(BaseModel):
    """All about a model but its weights."""

    model_config = ConfigDict(frozen=True)

    format_version: int = MODEL_FORMAT
    model_id: str
    settings: Model
    keys: list[str]
    calendar: Calendar
    origin: int
    shape: Shape
    encoder: Encoder
    members: list[Member] = []
    calibrated: bool = False  # whether it is an ensemble of formats 1 to 5
    member_weights: dict[str, float] = {}
    dependence: Copula = Copula()
    totals: dict[str, Reconciliation] | None = None  # by roll-up; None for a model whose paths are not reconciled
    responses_of_totals: Effects | None = None  # for a model that has none of its own
    groups_by_movement: bool = False
    validation: Validation | None = None  # taken before the model learned from its periods
    finished: Validation | None = None  # of these very weights, which have seen its periods: it shows spoiled training
    curves: dict[str, list[tuple[int, float]]] = {}
    lineage: dict[str, Any] = {}
    weights_sha256: str = ""

    @property
    def for_totals(self) -> "Card":
        """With the encoder by which totals are forecast directly."""
        if self.responses_of_totals is None:
            return self
        return self.model_copy(
            update={"encoder": self.encoder.model_copy(update={"responses": self.responses_of_totals})}
        )

    def reconciliation(self, rollup: str) -> Reconciliation | None:
        """None also where the direct forecast would be blind to a promotion or holiday that the model knows of."""
        encoder = self.for_totals.encoder
        blind = encoder.responses is None and (encoder.covariates.known or encoder.covariates.holidays)
        own = None if self.totals is None or blind else self.totals.get(rollup, Reconciliation())
        return own if own and own.trust else None

    def cutter(self, shard: Shard) -> Cutter:
        return Cutter(shard, self.encoder, self.shape.context, self.shape.horizon)

    def groups(self, shard: Shard) -> np.ndarray:
        """The series that are forecast together, as (group, slot)."""
        settings = self.settings
        if not is_joint(settings.kind):
            return singles(shard)
        return joint_groups(shard, settings.group_by, self.keys, settings.max_group_size, self.groups_by_movement)


@dataclass(frozen=True)
class StoredModel:
    card: Card
    weights: bytes

    @classmethod
    def of(cls, card: Card, model: Forecaster) -> "StoredModel":
        state = {name: value.detach().cpu().contiguous() for name, value in model.state_dict().items()}
        if broken := [name for name, value in state.items() if not value.isfinite().all()]:
            raise LisaError(
                f"Training left non-finite weights in {broken[0]}, so no model was stored. Lower train.learning_rate."
            )
        if card.totals is not None:  # its own copy, so that an upgrade cannot change what is reconciled
            state |= {FOR_TOTALS + name: value for name, value in shipped_weights().items()}
        return cls.of_state(card, state)

    @classmethod
    def of_state(cls, card: Card, state: dict[str, Tensor]) -> "StoredModel":
        weights = save(state)
        return cls(card.model_copy(update={"weights_sha256": hashlib.sha256(weights).hexdigest()}), weights)

    def renamed(self, names: Names) -> "StoredModel":
        """It keeps what it has learned of a label that has a new name since."""
        return StoredModel(self.card.model_copy(update={"encoder": self.card.encoder.renamed(names)}), self.weights)

    def reaching(self, steps: int) -> "StoredModel":
        """With so many steps, of which the first stay as they are. A model whose weights fix its horizon stays."""
        card, more = self.card, steps - self.card.shape.horizon
        if more <= 0 or card.calibrated or not all(part.any_horizon for part in self.built().parts):
            return self
        state = {name: lengthened(name, value, more) for name, value in load(self.weights).items()}
        dependence = card.dependence.model_copy(update={"drift": card.dependence.drift * steps / card.shape.horizon})
        changes = {"shape": replace(card.shape, horizon=steps), "dependence": dependence}
        return StoredModel(card.model_copy(update=changes), save(state))

    def build(self) -> Forecaster:
        model = assembled(self.card.shape, self.card.settings, self.card.members, self.card.calibrated)
        model.load_state_dict(
            {name: value for name, value in load(self.weights).items() if not name.startswith(FOR_TOTALS)}
        )
        return model.eval()

    def built(self, device: str = "cpu") -> Forecaster:
        """Once in each process, for all that only forecast with it."""
        layout = self.card.model_dump_json(include={"shape", "settings", "members", "calibrated"})
        if (key := (layout, self.weights, device)) not in _BUILT:
            while len(_BUILT) >= MOST_BUILT:
                del _BUILT[next(iter(_BUILT))]
            _BUILT[key] = self.build().to(device)
        return _BUILT[key]

    def build_for_totals(self) -> Pretrained:
        """The network that forecasts roll-ups directly, in a model that has `totals`."""
        state = {
            name.removeprefix(FOR_TOTALS): value
            for name, value in load(self.weights).items()
            if name.startswith(FOR_TOTALS)
        }
        return pretrained_model(self.card.shape, self.card.settings, state)


class ModelStore:
    def __init__(self, workspace: Place) -> None:
        self.folder = workspace / "models"

    def save(self, model: StoredModel) -> Place:
        """A model appears whole or not at all: the card, without which there is no model, is written last."""
        folder = self.folder / model.card.model_id
        (folder / WEIGHTS).write(model.weights)
        (folder / CARD).write(model.card.model_dump_json(indent=1).encode())
        return folder

    def ids(self) -> list[str]:
        """Oldest first."""
        return [child.name for child in self.folder.children() if child.name in self]

    def __contains__(self, model_id: str) -> bool:
        """Without listing the store. An id is one folder's name, and no path."""
        return bool(re.fullmatch(r"[^./\\\0][^/\\\0]{0,199}", model_id)) and (self.folder / model_id / CARD).exists()

    def card(self, model_id: str) -> Card:
        return self._read(model_id)[0]

    def _read(self, model_id: str) -> tuple[Card, int]:
        """In today's format, and the format in which it was stored."""
        if model_id not in self:
            known = self.ids()
            cure = suggestion(model_id, reversed(known)) if known else "Run `lisa train` first."
            raise LisaError(f"There is no model {model_id!r} in {self.folder}. {cure}")
        try:
            stored = json.loads((self.folder / model_id / CARD).read())
            require_known_format(stored["format_version"], f"The model {model_id}", MODEL_FORMAT)
            return Card.model_validate(current_card(stored)), stored["format_version"]
        except (ValueError, KeyError, TypeError):
            raise LisaError(f"{self.folder / model_id / CARD} is damaged. Restore it, or delete that model.") from None

    def load(self, model_id: str) -> StoredModel:
        (card, version), file = self._read(model_id), self.folder / model_id / WEIGHTS
        weights = file.read() if file.exists() else b""
        if hashlib.sha256(weights).hexdigest() != card.weights_sha256:
            raise LisaError(f"{file} is missing or damaged. Restore it, or run `lisa train` again.")
        if version == MODEL_FORMAT:
            return StoredModel(card, weights)
        return StoredModel.of_state(
            card, current_weights(load(weights), version, card.calibrated, card.totals is not None)
        )

    def newest(self, origin: int, fit: Callable[[Card], bool] = lambda card: True) -> StoredModel | None:
        """The latest fit model that has seen nothing after the origin."""
        names = (child.name for child in reversed(self.folder.children()))
        cards = ((name, self.card(name)) for name in names if name in self)
        return next((self.load(name) for name, card in cards if card.origin <= origin and fit(card)), None)
