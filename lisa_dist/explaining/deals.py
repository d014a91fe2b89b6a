"""The past deals that a vintage's model did not see. They come from the vintage's own rows, not from today's source."""

from dataclasses import replace

import pyarrow as pa

from lisa_dist.adjusting.rows import ADD, is_deal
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
    rows = stored.to_pandas(date_as_object=False).drop_duplicates("id")
    first, last = (rows[name].map(manifest.calendar.index) for name in ("from", "to"))
    rows = rows.assign(first=first, last=last, operation=ADD, value=rows[ADD], labels=rows["labels"].map(tuple))
    rows = rows[is_deal(rows) & (first <= manifest.origin)].sort_values("line", ignore_index=True)
    return replace(panel, deals=survey(manifest, panel.batches, rows, published.period).deals) if len(rows) else panel
