"""Reconciles items with their roll-ups' own forecasts, in three steps of which each can be spread over a cluster.

Parts sum their items' paths and histories by group. Slices of the groups forecast their totals, and note how the items
should move. Parts then forecast again, and move their items. Roll-ups are sums of those paths, as they always are.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial, reduce

import numpy as np
import pandas as pd
import pyarrow.compute as pc
import torch
from torch import Tensor

from lisa_dist.copula.paths import dependent_paths
from lisa_dist.data.groups import keys_of
from lisa_dist.features.cutter import Cutter
from lisa_dist.features.forecasting import Batch
from lisa_dist.hierarchy.reconciliation import contributions, movable, moved, moves, shifted
from lisa_dist.hierarchy.totals import rollup_name
from lisa_dist.lake.tables import DataFile
from lisa_dist.scoring.plan import Plan, Result
from lisa_dist.scoring.staging import Combiner, read_sums, slice_of_groups, staging_writer


def survey(plan: Plan, vintage: int, batch: Batch, cutter: Cutter, sums: Combiner) -> None:
    by_response = cache(partial(contributions, batch, cutter))
    for columns, own in plan.reconciliations(vintage).items():
        sums.add(vintage, columns, batch.rows, by_response(own.response))


def find_moves(plan: Plan, surveyed: Sequence[DataFile], index: int, count: int) -> Result:
    writer = staging_writer(plan)
    for groups in slice_of_groups(plan, surveyed, index, count):
        model, reconciliations = plan.vintages[groups.vintage].model, plan.reconciliations(groups.vintage)
        weight = next(own.trust for columns, own in reconciliations.items() if rollup_name(columns) == groups.rollup)
        found = moves(groups.values.astype(np.float32), plan.config.forecast.samples, model.build_for_totals(), weight)
        replace(groups, values=found.astype(np.float16)).write(writer)  # a part may have to hold many
    return Result(files={"staging": writer.close()})


class Mover:
    """Holds the moves of the groups that one shard's items belong to.

    An item in several roll-ups takes the mean of their moves, since each alone would close the same gap.
    """

    def __init__(self, plan: Plan, vintage: int, cutter: Cutter) -> None:
        self.cutter, self.moves = cutter, list[tuple[Tensor, Tensor, Tensor]]()
        self.config, self.dependence = plan.config, plan.vintages[vintage].model.card.dependence
        for columns in plan.reconciliations(vintage) if plan.moves else ():
            keys = keys_of(cutter.shard, np.arange(len(cutter.shard)), columns)
            mine = pc.field("key").isin(np.unique(keys))
            if groups := read_sums(plan, plan.moves, vintage, rollup_name(columns), mine, np.float16):
                values = torch.from_numpy(groups.values).view(len(groups.keys), cutter.horizon, -1)
                values = torch.cat(
                    [values, torch.zeros_like(values[:1])]
                )  # for a what-if's group that its vintage lacks
                means = torch.cat([own.float().mean(2) for own in values.split(1024)])
                self.moves.append(
                    (values, means, torch.from_numpy(pd.Index(groups.keys).get_indexer(keys) % len(values)))
                )

    def __bool__(self) -> bool:
        return bool(self.moves)

    def of_drawn(self, batch: Batch) -> Batch:
        return moved(batch, self.cutter, self._of_paths(batch.rows, movable(self.cutter, batch.rows)), self.config.seed)

    def of_quantiles(self, batch: Batch, paths: bool) -> Batch:
        """The batch has quantiles at the strata, from which the `paths` are made if they are wanted."""
        cutter, samples, cells = self.cutter, self.config.forecast.samples, movable(self.cutter, batch.rows)
        shift = np.mean([means.numpy()[group[batch.rows].numpy()] for _, means, group in self.moves], 0) * cells
        batch = shifted(batch, cutter, shift, samples)
        if not paths:
            return batch
        how = self.dependence, samples, self.config.seed, cutter.lasting
        return replace(batch, paths=dependent_paths(batch, cutter.shard, *how, move=self._of_paths(batch.rows, cells)))

    def _of_paths(self, rows: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """(series, step, sample)."""
        first, *others = (values.index_select(0, group[rows]).float() for values, _, group in self.moves)
        return reduce(Tensor.add_, others, first).mul_(torch.from_numpy(cells)[..., None] / len(self.moves)).numpy()
