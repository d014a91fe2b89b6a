"""Gradient-boosted trees (LightGBM) that correct the pretrained network's quantiles.

Boosting starts from that forecast, so a panel with little to teach leaves it nearly as it is.
"""

from functools import cached_property
from types import ModuleType
from typing import Any

import numpy as np
import torch
from scipy.special import ndtri
from torch import Tensor

from lisa_dist.config.schema import Model
from lisa_dist.errors import LisaError
from lisa_dist.models.base import Shape
from lisa_dist.models.inputs import recent_change
from lisa_dist.models.pretrained.features import LEVEL_GUESSES
from lisa_dist.models.pretrained.forecasters import Featurised, Pretrained
from lisa_dist.models.quantiles import GRID
from lisa_dist.models.tensors import sized_as_stored

LEVELS = (0.2, 0.5, 0.9)  # each has its own trees; the others' corrections are interpolated in normal scores
COLUMNS = [GRID.index(level) for level in LEVELS]
FURTHEST = 2  # in widths of the network's interval: the largest error that counts, and the largest correction
SEPARATOR = "\0"


def lightgbm() -> ModuleType:
    try:
        import lightgbm
    except OSError as error:
        raise LisaError(
            f"LightGBM, which the default model needs, cannot load OpenMP ({error}). "
            "Install it: `apt install libgomp1`, or on macOS `brew install libomp`."
        ) from None
    return lightgbm


class BoostedTrees(Pretrained):
    trees: Tensor  # LightGBM's text format, as bytes
    credibility: Tensor  # of the panel that they were grown on

    def __init__(self, shape: Shape, settings: Model) -> None:
        super().__init__(shape, settings.model_copy(update={"dropout": 0}))
        self.ids = [column for column, size in enumerate(shape.static_categorical) if size]
        self.register_buffer("trees", torch.empty(0, dtype=torch.uint8))
        self.register_buffer("credibility", torch.zeros(()))
        self.register_load_state_dict_pre_hook(sized_as_stored)
        self.register_load_state_dict_post_hook(_forget_boosters)

    def keep(self, boosters: list[Any]) -> None:
        text = SEPARATOR.join(booster.model_to_string() for booster in boosters)
        self.trees = torch.from_numpy(np.frombuffer(text.encode(), np.uint8).copy()).to(self.trees.device)
        _forget_boosters(self)

    @cached_property
    def boosters(self) -> list[Any]:
        texts = self.trees.cpu().numpy().tobytes().decode().split(SEPARATOR)
        return [lightgbm().Booster(model_str=text) for text in texts if text]

    def table(self, batch: Featurised) -> tuple[Tensor, Tensor, Tensor]:
        """The inputs, (series, step, feature), ids first; the network's quantiles; and the corrections' unit."""
        windows, usual, context = batch.windows, batch.scaling.usual, self.shape.context
        grid, past = super().quantiles(batch), windows.past_target
        # All is relative to a level that is never zero, so that series of any size share their trees.
        scale = (grid[..., COLUMNS].mean((1, 2)) + past[:, -6:].mean(1))[:, None] / 2 + 0.1 * usual
        relative, half = past / scale, max(context // 2, 1)
        by_series = [
            windows.static_categorical[:, self.ids].float(),
            windows.static_real,
            relative[:, -3:],
            *(relative[:, -width:].mean(1, keepdim=True) for width in (2, 4, 8, half, context)),
            relative.amax(1, keepdim=True),
            relative[:, -half:].std(1, correction=0, keepdim=True),
            (past[:, -half:] > 0).float().mean(1, keepdim=True),
            windows.past_observed.float().mean(1, keepdim=True),
            torch.cat([recent_change(windows), usual], 1) / scale,
            (scale / self.shape.unit).log(),
            batch.features.roughness * batch.scaling.spread,
        ]
        by_step = [
            torch.cat(by_series, 1)[:, None].expand(-1, len(batch.steps), -1),
            batch.steps[:, None].expand(len(past), -1, -1),
            grid[..., COLUMNS] / scale[..., None],
            batch.features.guesses[..., LEVEL_GUESSES:] * batch.scaling.spread[..., None],
            windows.known_real[:, context - 1 + batch.steps, : self.shape.known_real],
        ]
        width = grid[..., COLUMNS[-1]] - grid[..., COLUMNS[0]]
        return torch.cat(by_step, 2), grid, width + 0.1 * scale

    def quantiles(self, batch: Featurised) -> Tensor:
        return self.corrected(*self.table(batch))

    def corrected(self, table: Tensor, grid: Tensor, scale: Tensor) -> Tensor:
        if not self.boosters or not len(table):
            return grid
        rows = table.flatten(0, 1).cpu().numpy()
        at_levels = np.stack([booster.predict(rows, num_threads=1) for booster in self.boosters], 1)
        spread = np.stack([np.interp(ndtri(GRID), ndtri(LEVELS), unit) for unit in np.eye(len(LEVELS))])
        corrections = torch.from_numpy(at_levels.clip(-FURTHEST, FURTHEST) @ spread).to(grid).view_as(grid)
        # Sorting undoes crossings (Chernozhukov, Fernández-Val and Galichon, 2010).
        return (grid + corrections * scale[..., None]).clamp(min=0).sort(2).values


def _forget_boosters(trees: BoostedTrees, *_: object) -> None:
    vars(trees).pop("boosters", None)
