"""How far the median for the same period moved from one vintage to the next."""

from collections.abc import Sequence
from datetime import datetime

from lisa_dist import kpis
from lisa_dist.lake.manifest import Manifest
from lisa_dist.lake.renaming import unit_today
from lisa_dist.lake.schemas import key_columns
from lisa_dist.lake.storage import Place
from lisa_dist.lake.tables import DataFile, filled, read_file
from lisa_dist.scoring.cells import Cells
from lisa_dist.scoring.overlaps import in_batches


def revision(table: Place, before: Sequence[DataFile], after: Sequence[DataFile], manifest: Manifest) -> float | None:
    """The sum of the absolute changes over that of the two medians' mean, in the cells that both have."""
    data, parts = manifest.data, []
    first, second = (manifest.calendar.index(datetime.fromisoformat(f[0].partition["origin"])) for f in (before, after))
    needed = ["p50", *key_columns(data.keys)]

    def usable(files: Sequence[DataFile]) -> bool:
        return bool(files) and filled(read_file(table, min(files, key=lambda file: file.rows)), needed) == needed

    for batch in in_batches(after):
        unit = unit_today(data, batch[0].partition["business_unit"])
        earlier = [file for file in before if unit_today(data, file.partition["business_unit"]) == unit]
        if not (usable(batch) and usable(earlier)):
            continue
        new = Cells.read(table, batch, data)
        old = Cells.read(table, earlier, data, among=new)
        at = old.find(new.item, new.step + second - first)
        parts.append(kpis.summarise_revision(new.values(["p50"])[at >= 0], old.values(["p50"])[at[at >= 0]], age=0))
    sums = kpis.merge(parts)
    return kpis.revision(sums)[0] if parts and sums["revisable"].any() else None
