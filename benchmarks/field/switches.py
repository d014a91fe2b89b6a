"""Each stage of the default, with a way to leave it out. None of these is a setting of the product."""

from contextlib import AbstractContextManager, ExitStack
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
import torch

from lisa_dist.copula.model import Copula

SCORES = Copula.scores


class Switch(NamedTuple):
    patches: dict[str, object]  # by the name under lisa_dist
    retrains: bool = False
    paths: bool = False  # whether it shows in sums only

    def off(self) -> AbstractContextManager:
        stack = ExitStack()
        for name, replacement in self.patches.items():
            stack.enter_context(patch(f"lisa_dist.{name}", replacement))
        return stack


def _no_totals(totals, rows, starts) -> np.ndarray:
    return np.full((len(rows), totals.memory, totals.width), np.nan, np.float32)


def _independent(copula: Copula, own, shared, horizon, samples) -> torch.Tensor:
    return SCORES(copula.model_copy(update={"factors": []}), own, [], horizon, samples)


COMBINED, TOTALS = "ensemble.default.ShrunkEnsemble.combined", "features.long_totals.LongTotals.recall"
SWITCHES = {
    "fine-tuning": Switch({COMBINED: lambda model, tuned, shipped: shipped}),
    "fine-tuning and totals": Switch({COMBINED: lambda model, tuned, shipped: shipped, TOTALS: _no_totals}),
    "credibility": Switch({COMBINED: lambda model, tuned, shipped: tuned}),
    "credibility, but equal weights": Switch({COMBINED: lambda model, tuned, shipped: (tuned + shipped) / 2}),
    "peaks": Switch({"effects.model.peak_logs": lambda *inputs: 0}),
    "price constraint": Switch({"effects.model.Effects._constrained": lambda model, effects: effects}),
    "winsorising": Switch(
        {f"{where}.winsorised": lambda history: history for where in ("features.cutter", "effects.model")}
    ),
    "hiding surges": Switch({"data.history.without_surges": lambda history, year: history}),
    "tail cap": Switch({"models.pretrained.forecasters.Pretrained.capped": lambda model, grid, *inputs: grid}),
    "series' own units": Switch(
        {"features.cutter.series_grains": lambda target, usual: np.full(len(target), usual, np.float32)}
    ),
    "common shocks": Switch({"copula.model.Copula.scores": _independent}, paths=True),
    "effects": Switch({"fitting.recipe.fit_effects": lambda *inputs: None}, retrains=True),
    "season refits": Switch({"effects.fitting.SEASON_REFITS": {}}, retrains=True),
    "totals": Switch({TOTALS: _no_totals}, retrains=True),
    "outlier removal": Switch({"features.cutter.without_outliers": lambda target: target}, retrains=True),
}
