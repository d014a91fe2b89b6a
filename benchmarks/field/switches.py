"""Each stage of the default, with a way to leave it out. None of these is a setting of the product."""

from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
import torch

from lisa_dist.copula.model import Copula
from lisa_dist.ensemble.default import ShrunkEnsemble
from lisa_dist.ensemble.members import Member, choose_members

SCORES, COMBINE = Copula.scores, ShrunkEnsemble.combined


class Switch(NamedTuple):
    patches: dict[str, Callable]  # by the name under lisa_dist
    retrains: bool = False
    paths: bool = False  # whether it shows in sums only

    def off(self) -> AbstractContextManager:
        stack = ExitStack()
        for name, replacement in self.patches.items():
            stack.enter_context(patch(f"lisa_dist.{name}", replacement))
        return stack


def _without_trees_calendar(*inputs) -> list[Member]:
    return [member.model_copy(update={"calendar": not member.boosted}) for member in choose_members(*inputs)]


def _no_totals(totals, rows, starts) -> np.ndarray:
    return np.full((len(rows), totals.memory, totals.width), np.nan, np.float32)


def _independent(copula: Copula, own, shared, horizon, samples) -> torch.Tensor:
    return SCORES(copula.model_copy(update={"factors": []}), own, [], horizon, samples)


COMBINED, TOTALS = "ensemble.default.ShrunkEnsemble.combined", "features.long_totals.LongTotals.recall"
SWITCHES = {
    "trees": Switch({COMBINED: lambda model, grids: COMBINE(model, grids._replace(trees=grids.network))}),
    "fine-tuned network": Switch({COMBINED: lambda model, grids: COMBINE(model, grids._replace(network=grids.trees))}),
    "both members": Switch({COMBINED: lambda model, grids: grids.pretrained}),
    "both members and totals": Switch({COMBINED: lambda model, grids: grids.pretrained, TOTALS: _no_totals}),
    "credibility": Switch({COMBINED: lambda model, grids: (grids.network + grids.trees) / 2}),
    "credibility, but the median of the three": Switch(
        {COMBINED: lambda model, grids: torch.stack(grids).median(0).values}
    ),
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
    "totals": Switch({TOTALS: _no_totals}, retrains=True),
    "the trees' calendar": Switch({"fitting.design.choose_members": _without_trees_calendar}, retrains=True),
    "outlier removal": Switch({"features.cutter.without_outliers": lambda target: target}, retrains=True),
}
