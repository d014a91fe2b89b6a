"""Has `data.open_orders` read when it is new, and says what it holds before any forecast rests on it."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from lisa_dist.booking.audit import CONSUMED, FLAWS, Piece, audit
from lisa_dist.booking.verdict import Verdict, judge
from lisa_dist.lake.open_orders import ARRAYS, SAMPLE, TABLE, OrderBook, Reading, Sight, lines_of, recent_demand
from lisa_dist.lake.ownership import require_own_tables
from lisa_dist.lake.panel import Panel
from lisa_dist.lake.storage import Place
from lisa_dist.pipeline.readings import Stamp
from lisa_dist.pipeline.run import Run

if TYPE_CHECKING:
    from lisa_dist.panel.build import Draft


def take_book(
    run: Run, panel: Panel, origin: int, *, anew: bool = False, backtest: bool = False, folder: Place | None = None
) -> OrderBook | None:
    """Spark is started only if the stored reading is of other settings or files. Call it before Ray on Spark starts.

    A new reading is written into `folder`, or else beside the panel.
    """
    if run.config.data.open_orders is None:
        return None
    with run.stage("open orders"):
        book = _current(run, panel, anew, folder or panel.folder)
        _describe(run, book.reading, run.warn)
        if backtest:
            return _for_backtests(run, book, origin)
        book = replace(book, sight=_sight(run, book.reading, origin))
        ids = np.sort(np.concatenate([batch["series_id"].to_numpy() for batch in panel.batches(["series_id"], 2**18)]))
        verdict, _ = book.habits(origin, 1)
        _audit(
            run, book.batches(["keys", *ARRAYS]), lambda own: _among(own, ids), book.sight, verdict, origin, run.warn
        )
    return book


def check_book(run: Run, draft: "Draft") -> None:
    """The same reading and audit, with nothing written."""
    if run.config.data.open_orders is None:
        return
    from lisa_dist.panel.open_orders import beside_panel, draft_book

    manifest, origin = draft.manifest, draft.manifest.origin
    book = draft_book(run.spark, run.config.data, draft.speller, manifest.calendar)
    _describe(run, book.reading, run.console.note)
    sight = _sight(run, book.reading, origin)
    with beside_panel(book.items, draft.panel, SAMPLE) as (sample, batches):
        lines = sight.of(lines_of(sample, np.arange(len(sample))), origin)
        verdict = judge(lines, recent_demand(sample, manifest, origin), origin)
        _audit(run, batches, lambda own: own["known"].to_numpy(False), sight, verdict, origin, run.console.note)


def _current(run: Run, panel: Panel, anew: bool, folder: Place) -> OrderBook:
    data, manifest = run.config.data, panel.manifest
    assert data.open_orders is not None
    require_own_tables([folder / TABLE])
    names = manifest.data.merged, manifest.data.rename, data.time_zone
    stamp = Stamp.of(
        [data.open_orders], (data.open_orders.model_dump(), data.keys, data.time, manifest.calendar, names)
    )
    if not anew and (book := OrderBook.open(panel.folder, panel)) and stamp.matches(book.reading):
        run.console.line(f"The open orders are as they were read at {book.reading.made}.")
        return book
    run.release_spark_workers()
    spark = run.spark
    from lisa_dist.panel.open_orders import draft_book
    from lisa_dist.panel.spelling import Speller

    draft = draft_book(spark, data, Speller(manifest.data, panel), manifest.calendar)
    book = OrderBook.open(folder, panel, draft.write(folder, run.spark_committer, run.trace, **stamp.stored))
    assert book is not None
    return book


def _describe(run: Run, reading: Reading, say: Callable[[str], None]) -> None:
    run.console.line(reading.description)
    for note in reading.notes:
        say(note)


def _sight(run: Run, reading: Reading, origin: int) -> Sight:
    """A book is exported some days after the origin. If it runs on for longer, --as-of replays the past."""
    return Sight(origin, since=run.as_of is None or (reading.last_ordered or origin) <= origin + 1)


def _for_backtests(run: Run, book: OrderBook, origin: int) -> OrderBook | None:
    if book.reading.last_ordered is None:
        run.console.note("data.open_orders has no order_date to show what was booked when, so backtests go without it.")
        return None
    if book.habits(origin, 1)[0].flaw == "no history":
        run.console.note(f"{FLAWS['no history']} Until then, backtests understate what the book is worth.")
    return book


def _among(items: pa.RecordBatch, ids: np.ndarray) -> np.ndarray:
    own = items["series_id"].to_numpy()
    return ids[np.searchsorted(ids, own).clip(max=len(ids) - 1)] == own


def _audit(
    run: Run,
    batches: Iterable[pa.RecordBatch],
    is_known: Callable[[pa.RecordBatch], np.ndarray],
    sight: Sight,
    verdict: Verdict,
    origin: int,
    say: Callable[[str], None],
) -> None:
    def piece(items: pa.RecordBatch) -> Piece:
        lines, known = lines_of(items, np.arange(len(items))), is_known(items)
        names = {row: " / ".join(map(repr, items["keys"][row].as_py())) for row in np.flatnonzero(~known).tolist()}
        return Piece(lines, sight.of(lines, origin), known, names)

    summary, notes = audit(map(piece, batches), verdict, origin, run.config.forecast.horizon)
    run.console.line(summary)
    if verdict.flaw is None:
        run.console.line("The past lines show how much is usually booked ahead, and cancelled. The rest is forecast.")
    else:  # a book without order dates is as the user means it
        (run.console.line if verdict.flaw == "undated" else say)(f"{FLAWS[verdict.flaw]} {CONSUMED}")
    for note in notes:
        say(note)
