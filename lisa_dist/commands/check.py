"""`check`."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from importlib import import_module
from typing import TYPE_CHECKING

import pyarrow as pa

from lisa_dist.changes.findings import Findings
from lisa_dist.commands.panel import require_future, show_panel
from lisa_dist.lake.manifest import Manifest
from lisa_dist.lake.panel import Part
from lisa_dist.lake.publications import Publications
from lisa_dist.pipeline import gate
from lisa_dist.pipeline.run import Run
from lisa_dist.scoring.pool import Pool

if TYPE_CHECKING:
    from lisa_dist.panel.build import Draft


CELLS_FOR_THE_DRIVER = 20_000_000


def check(run: Run) -> Manifest:
    run.console.heading("Checking the sources")
    spark = run.start_spark(commits=False, meanwhile=lambda: import_module("lisa_dist.panel.build"))
    from lisa_dist.panel.build import draft_panel

    with draft_panel(spark, run.config, run.as_of) as draft:
        show_panel(draft.manifest, run.console)
        if run.config.inventory:
            from lisa_dist.pipeline.stocktaking import check_stock

            check_stock(run, draft)
        if run.config.data.open_orders:
            from lisa_dist.pipeline.booking import check_book

            check_book(run, draft)
        if run.config.adjustments:
            _check_adjustments(run, draft)
        found = _compared(run, draft) or Findings()
    require_future(draft.manifest)
    for warning in found.warnings:
        run.console.note(warning)
    for problem in (gate.input_problems(run, draft.manifest) | found.problems).values():
        run.console.note(f"The gate would stop a refresh: {problem}")
    run.console.heading("The settings and the sources can be used. Nothing was written.")
    return draft.manifest


def _check_adjustments(run: Run, draft: Draft) -> None:
    from lisa_dist.pipeline.adjusting import matched

    manifest = draft.manifest

    def batches(columns: Sequence[str], size: int) -> Iterator[pa.RecordBatch]:
        count = -(-manifest.series * manifest.length // CELLS_FOR_THE_DRIVER)
        for part in (Part(index, count) for index in range(count)):
            rows = draft.panel.where(draft.panel["series_id"].between(*part.bounds))
            yield from rows.select(*columns).toArrow().to_batches(size)

    run.adjustments[manifest.build, manifest.origin] = matched(run, manifest, batches, manifest.origin)


def _compared(run: Run, draft: Draft) -> Findings | None:
    """With the last vintage's extract. There is no Ray here, so only a panel that the driver can hold."""
    from lisa_dist.changes.extracts import COLUMNS, Extract
    from lisa_dist.pipeline.baselines import baselines
    from lisa_dist.pipeline.comparing import compare_extract

    manifest = draft.manifest
    if not (choices := baselines(Publications(run.workspace), manifest, manifest.origin, ())):
        return None
    if manifest.series * manifest.length > CELLS_FOR_THE_DRIVER:
        run.console.note("A panel of this size is compared with the last vintage only by a refresh.")
        return None
    rows = draft.panel.select(*COLUMNS).toArrow()
    now = Extract(manifest, manifest.origin, lambda: rows.to_batches(8192))
    return compare_extract(run, now, choices, dict.fromkeys(manifest.data.keys, manifest.series), Pool())
