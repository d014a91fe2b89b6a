"""The incumbent's plans as they stood at each origin, kept since its file may hold only the latest."""

from collections.abc import Iterator, Sequence

import pyarrow as pa
import pyarrow.compute as pc

from lisa_dist.config.data import Data
from lisa_dist.lake.panel import filtered
from lisa_dist.lake.renaming import rows_today
from lisa_dist.lake.schemas import PLANS
from lisa_dist.lake.storage import Place
from lisa_dist.lake.tables import DataFile, Table


def plans_table(workspace: Place) -> Table:
    return Table(workspace / "incumbent_plans", PLANS)


def stored_plans(
    workspace: Place, files: Sequence[DataFile], data: Data, origin: int | None = None
) -> Iterator[pa.Table]:
    """With the keys as `k0`, `k1` and so on, under today's names."""
    names = [f"k{index}" for index in range(len(data.keys))]
    wanted = pc.list_value_length(pc.field("keys")) == len(names)
    wanted &= pc.scalar(True) if origin is None else pc.field("origin") == origin
    for batch in filtered(plans_table(workspace).place, files, PLANS, wanted):
        columns = {name: batch[name] for name in PLANS.names if name != "keys"}
        keys = {name: pc.list_element(batch["keys"], index) for index, name in enumerate(names)}
        if len(batch):
            yield rows_today(pa.table(columns | keys), data, names)
