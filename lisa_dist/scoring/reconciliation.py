"""Reconciles items with their roll-ups' own forecasts, in three steps of which each can be spread over a cluster.

Parts sum their items' paths and histories by group. Slices of the groups forecast their totals, and note how the items
should move. Parts then forecast again, and move their items. Roll-ups are sums of those paths, as they always are.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from lisa_dist.data.groups import keys_of
from lisa_dist.features.cutter import Cutter
from lisa_dist.features.forecasting import Batch
from lisa_dist.hierarchy.reconciliation import contributions, moved, moves
from lisa_dist.hierarchy.totals import rollup_name
from lisa_dist.lake.tables import DataFile, FileWriter
from lisa_dist.scoring.plan import Plan, Result
from lisa_dist.scoring.staging import Groups, partial_sums, read_sums, slice_of_groups, staging_table


def survey(plan: Plan, vintage: int, batch: Batch, cutter: Cutter) -> Iterator[Groups]:
    for columns, own in plan.reconciliations(vintage).items():
        values = contributions(batch, cutter, own.response)
        yield partial_sums(vintage, columns, cutter.shard, batch.rows, values)


def find_moves(plan: Plan, surveyed: Sequence[DataFile], index: int, count: int) -> Result:
    writer = FileWriter(staging_table(plan), plan.run)
    for groups in slice_of_groups(plan, surveyed, index, count):
        model, reconciliations = plan.vintages[groups.vintage].model, plan.reconciliations(groups.vintage)
        weight = next(own.trust for columns, own in reconciliations.items() if rollup_name(columns) == groups.rollup)
        found = moves(groups.values.astype(np.float32), plan.config.forecast.samples, model.build_for_totals(), weight)
        writer.write(replace(groups, values=found).rows)
    return Result(files={"staging": writer.close()})


class Mover:
    """Holds the moves of the groups that one shard's items belong to."""

    def __init__(self, plan: Plan, vintage: int, cutter: Cutter, drawn: bool) -> None:
        self.cutter, self.drawn, self.seed = cutter, drawn, plan.config.seed
        self.moves: list[tuple[np.ndarray, np.ndarray]] = []
        for columns in plan.reconciliations(vintage) if plan.moves else ():
            keys = keys_of(cutter.shard, np.arange(len(cutter.shard)), columns)
            mine = pc.field("key").isin(np.unique(keys))
            groups = read_sums(plan, plan.moves, vintage, rollup_name(columns), mine, np.float16)  # they may be many
            if groups:  # a what-if may have groups that its vintage lacks, and those stay
                values = np.concatenate([groups.values, np.zeros_like(groups.values[:1])])
                self.moves.append((values, pd.Index(groups.keys).get_indexer(keys)))

    def __call__(self, batch: Batch) -> Batch:
        """An item in several roll-ups takes the mean of their moves, since each alone would close the same gap."""
        if not self.moves or batch.paths is None:
            return batch
        move = np.stack([values[group[batch.rows]] for values, group in self.moves], dtype=np.float32).mean(0)
        return moved(batch, self.cutter, move.reshape(batch.paths.shape), self.drawn, self.seed)
