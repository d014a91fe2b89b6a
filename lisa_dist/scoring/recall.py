"""Spares the default model's networks a second run, where a part is weighed before it is scored."""

import hashlib

from safetensors.torch import load, save
from torch import Tensor

from lisa_dist.ensemble.default import ShrunkEnsemble
from lisa_dist.ensemble.model import Ensemble
from lisa_dist.lake.storage import Place
from lisa_dist.models.base import Request, Windows


class Recalling(Ensemble):
    """It keeps whole batches: in other company, a series' last digit may differ, and with it a rounded count."""

    def __init__(self, model: ShrunkEnsemble, file: Place) -> None:
        super().__init__(model.shape, model.settings, [model])
        self.file, self.grids = file, load(file.read()) if file.exists() else {}

    def grid(self, windows: Windows, request: Request) -> Tensor:
        series = hashlib.sha256(request.draws.keys.cpu().numpy().tobytes()).hexdigest()
        if series not in self.grids:
            self.grids[series] = self.parts[0].grid(windows, request).cpu().contiguous()
        return self.grids[series].to(windows.factor.device)

    def keep(self) -> None:
        self.file.write(save(self.grids))
