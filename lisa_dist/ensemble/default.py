"""`auto` for demand: the mean of a fine-tuned network and boosted trees, shrunk toward the pretrained network."""

from typing import NamedTuple, cast

import torch
from torch import Tensor

from lisa_dist.ensemble.model import Ensemble
from lisa_dist.ensemble.trees import BoostedTrees
from lisa_dist.models.base import Request, Windows
from lisa_dist.models.pretrained.fine_tuned import FineTuned


class Grids(NamedTuple):
    network: Tensor
    trees: Tensor
    pretrained: Tensor


class ShrunkEnsemble(Ensemble):
    @property
    def credibility(self) -> float:
        """The trees measure it, since they learn from the pretrained network's errors."""
        return float(cast(BoostedTrees, self.members[1]).credibility)

    def weights_of(self, names: list[str]) -> dict[str, float]:
        return dict.fromkeys(names, self.credibility / 2) | {"pretrained network": 1 - self.credibility}

    def grids(self, windows: Windows) -> Grids:
        network, trees = cast(tuple[FineTuned, BoostedTrees], self.members)
        batch = network.prepared(windows)  # the trees' differs only for a series without history
        table, pretrained, unit = trees.table(batch)
        grids = (network.quantiles(batch), trees.corrected(table, pretrained, unit), pretrained)
        return Grids(*(network.capped(grid, windows.long_target, batch.scaling) for grid in grids))

    def combined(self, grids: Grids) -> Tensor:
        return torch.lerp(grids.pretrained, (grids.network + grids.trees) / 2, self.credibility)

    def grid(self, windows: Windows, request: Request) -> Tensor:
        """Only the fine-tuned network has learned from earlier launches, so it alone forecasts a new series."""
        grids = self.grids(windows)
        return torch.where(windows.long_target.isnan().all(1)[:, None, None], grids.network, self.combined(grids))
