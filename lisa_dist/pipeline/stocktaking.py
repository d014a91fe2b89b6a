"""Has the inventory's sources read when they are new, and audited before any work rests on them."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import TYPE_CHECKING

import pyarrow as pa

from lisa_dist.config import Config
from lisa_dist.lake.manifest import Manifest
from lisa_dist.lake.ownership import require_own_tables
from lisa_dist.lake.panel import Attributes, Panel, Part
from lisa_dist.lake.stock import Reading, Stock, line_counts
from lisa_dist.lake.storage import Place
from lisa_dist.ordering.audit import Audit, audit
from lisa_dist.ordering.book import Counts, nouns
from lisa_dist.pipeline.readings import Stamp
from lisa_dist.pipeline.run import Run

if TYPE_CHECKING:
    from lisa_dist.panel.build import Draft

ITEMS_AT_ONCE = 500_000


def take_stock(
    run: Run, panel: Panel, origin: int, *, anew: bool = False, replay: bool = False, folder: Place | None = None
) -> Stock:
    """Spark is started only if the stored reading is of other settings or files. Call it before Ray on Spark starts.

    A new reading is written into `folder`, or else beside the panel.
    """
    if run.stock and not replay:
        return run.stock
    assert run.config.inventory is not None
    folder = folder or panel.folder
    require_own_tables(folder / name for name in ["stock", *["order_lines"] * bool(run.config.inventory.lines)])
    manifest, stock = panel.manifest, Stock.if_whole(panel.folder)
    stamp = Stamp.of(run.config.inventory.sources.values(), _settings(run.config, manifest, origin))
    with run.stage("stock") as stage:
        if stock and not anew and stamp.matches(stock.reading):
            run.console.line(f"The inventory is as it was read at {stock.reading.made}.")
        else:
            run.release_spark_workers()
            spark, files = run.spark, stamp.files
            from lisa_dist.panel.spelling import Speller
            from lisa_dist.panel.stock import draft_stock

            first_for = manifest.calendar.label(manifest.origin if replay else origin)
            first_for = stock.reading.origin if stock and files and files == stock.reading.files else first_for
            draft = draft_stock(spark, run.config, Speller(manifest.data, panel), manifest.calendar, origin)
            stock = Stock.open(
                folder, draft.write(folder, run.spark_committer, run.trace, **stamp.stored, origin=first_for)
            )
            assert stock is not None
        if not replay and stock.reading.origin != (label := manifest.calendar.label(origin)):
            run.warn(
                f"The orders from {label} rest on the same stock as those from {stock.reading.origin}. "
                f"Give inventory.stock and its receipts as they stood at the end of the period from {label}."
            )
        pairs = _in_parts(run.config, panel, stock)
        found = _audit(run, panel.manifest, stock.reading, pairs, stock.counts, None if replay else origin)
        stage["rows"], stock = (
            found.ordered,
            replace(stock, steps=found.steps, waits=found.waits, spans_units=found.spans_units),
        )
    run.stock = run.stock if replay else stock
    return stock


def _in_parts(config: Config, panel: Panel, stock: Stock) -> Iterable[tuple[Attributes, pa.Table]]:
    for part in _parts(panel.manifest):
        if config.shares_stock:
            networks = replace(part, group_by=config.network_keys, spanning=True)
            yield panel.attributes(networks), stock.within(networks, config.stock_keys)
        else:
            yield panel.attributes(part), stock.between(*part.bounds)


def check_stock(run: Run, panel: "Draft") -> None:
    """The same audit, with nothing written."""
    from lisa_dist.panel.stock import draft_stock, in_part

    manifest, config = panel.manifest, run.config
    draft = draft_stock(run.spark, run.config, panel.speller, manifest.calendar, manifest.origin)
    lines = [] if draft.lines is None else draft.lines.toArrow().to_batches()

    def pair(part: Part) -> tuple[Attributes, pa.Table]:
        frames = (panel.panel.select(*Attributes.COLUMNS), config.data.keys), (draft.stock, config.stock_keys)
        items, stock = (in_part(frame, keys, config.network_keys, part).toArrow() for frame, keys in frames)
        return Attributes.of(items, manifest), stock

    origin = manifest.origin if draft.reading.has_stock else None
    _audit(run, manifest, draft.reading, map(pair, _parts(manifest)), lambda groups: line_counts(lines, groups), origin)


def _audit(
    run: Run,
    manifest: Manifest,
    reading: Reading,
    pairs: Iterable[tuple[Attributes, pa.Table]],
    counts: Counts,
    origin: int | None,
) -> Audit:
    for line in reading.descriptions:
        run.console.line(line)
    found = audit(run.config, manifest, reading, pairs, counts, origin)
    run.console.line(f"{found.ordered:,} of {found.shelves:,} {nouns(run.config)[1]} can be ordered")
    say: Callable[[str], None] = run.console.note if origin is None else run.warn
    for note in found.notes:
        say(note)
    return found


def _parts(manifest: Manifest) -> list[Part]:
    count = math.ceil(manifest.series / ITEMS_AT_ONCE)
    return [Part(index, count) for index in range(count)]


def _settings(config: Config, manifest: Manifest, origin: int) -> object:
    inventory = config.inventory
    assert inventory is not None
    # Unless they are used, later settings are left out, so that a reading made before they existed still counts.
    later = ("mixed_dates", "empty", "leave_out")
    sources = {
        name: source.model_dump(exclude={setting for setting in later if not getattr(source, setting)})
        for name, source in inventory.sources.items()
    }
    column = [inventory.suppliers] * isinstance(inventory.suppliers, str)
    columns = (config.stock_keys, config.data.time, inventory.number_columns, *column)
    names = (*manifest.data.merged, *manifest.data.rename.items(), *filter(None, [config.data.time_zone]))
    return (sources, columns, manifest.calendar, origin if inventory.lines else None, *names)
