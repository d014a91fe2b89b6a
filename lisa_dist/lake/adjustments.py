"""The adjustments that made the last vintage, from which its deals are remembered."""

import pyarrow as pa

from lisa_dist.lake.publications import Publications, by_unit
from lisa_dist.lake.storage import Place
from lisa_dist.lake.tables import read_file


def last_adjustments(workspace: Place, before: str | None = None) -> pa.Table | None:
    """Vintages that were made without the setting are passed over. None also if the last had no rows."""
    published = Publications(workspace)
    for origin, forecasts in reversed(published.vintages.items()):
        if before is None or origin < before:
            if files := published.beside("adjustments", origin).files:
                return pa.concat_tables(read_file(workspace / "adjustments", file) for file in files)
            if any("adjustments" in published.note(origin, unit).get("tables", {}) for unit in by_unit(forecasts)):
                break
    return None
