"""The past deals that a vintage's model did not see. They come from the vintage's own rows, not from today's source."""

from dataclasses import replace

import pyarrow as pa

from lisa_dist.adjusting.rows import stored_deals
from lisa_dist.adjusting.survey import survey
from lisa_dist.explaining.published import Published
from lisa_dist.lake.panel import Panel
from lisa_dist.lake.tables import read_file


def without_deals(panel: Panel, published: Published) -> Panel:
    own, manifest = published.publications, panel.manifest
    files = [
        file
        for file in published.files("adjustments")
        if own.note(published.origin, file.partition["business_unit"]) == published.note
    ]
    if not files:
        return panel
    stored = pa.concat_tables(read_file(own.workspace / "adjustments", file) for file in files)
    rows = stored_deals(stored, manifest.calendar)
    rows = rows[rows["first"] <= manifest.origin].reset_index(drop=True)
    return replace(panel, deals=survey(manifest, panel.batches, rows, published.period).deals) if len(rows) else panel
