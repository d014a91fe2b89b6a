"""Goes through all items and all stock before any work rests on them, a part at a time."""

from collections import Counter
from collections.abc import Iterable

import numpy as np
import pyarrow as pa

from lisa_dist.config import Config
from lisa_dist.errors import LisaError
from lisa_dist.lake.manifest import Manifest
from lisa_dist.lake.panel import Attributes
from lisa_dist.lake.stock import Reading
from lisa_dist.ordering.book import Book, Counts, counted
from lisa_dist.periods import PER_YEAR

# What the items have, and what comes of it.
OF_TERMS = {
    "without lines": ("no order lines to go by", "They take the lead times of all lines."),
    "cut short": (
        "lead times that sometimes pass the horizon",
        "Those count as the longest that fits. Raise forecast.horizon, and remove cancelled lines.",
    ),
    "no later": (
        "no forecast beyond the periods that their order covers",
        "What a leftover costs later is not counted. Raise forecast.horizon.",
    ),
}
OF_REPLAY = {"without stock": ("no row in inventory.stock, which gives their terms", "The replay leaves them out.")}
OF_STOCK = {
    "without stock": (
        "no row in inventory.stock",
        "They get no order. If no row means none on hand, set inventory.absent: zero.",
    ),
    "taken as empty": ("no row in inventory.stock", "They count as having none on hand."),
    "unknown": ("stock or receipts, but are not in the panel", "They get no order. Check the keys' spelling."),
    "negative": ("negative stock", "It counts as none, since unmet demand is lost."),
    "backlog": ("negative stock", "It counts as a backlog."),
    "overdue": ("receipts that were due by the origin", "They count as arriving in the first period."),
    "beyond": ("receipts due after the horizon", "Those are not counted."),
    "ended": ("an `end` before an order could arrive", "They get a quantity of 0."),
}
OF_RECEIPTS = ("overdue", "beyond", "backlog")


def audit(
    config: Config,
    manifest: Manifest,
    reading: Reading,
    parts: Iterable[tuple[Attributes, pa.Table]],
    counts: Counts,
    origin: int | None,
) -> tuple[int, list[str]]:
    """How many items get orders, and the notes. Without an origin it is for a replay, which needs only the terms."""
    ordered, unlisted, found, examples = 0, 0, Counter[str](), dict[str, str]()
    for items, stock in parts:
        _refuse_repeats(config, stock)
        book = Book(config, items, stock, reading, everyone=origin is None)
        terms = book.terms(manifest.findings.whole_numbers, counts)
        if origin is not None:
            position = book.position(origin, items.end - (origin - manifest.first))
            book.cases["ended"] = book.rows[position.selling <= terms.usual_lead]
        ordered += len(book.rows)
        now = manifest.length - 1 if origin is None else origin - manifest.first
        over = (items.end < now) | (items.last_sale < now - PER_YEAR[config.data.freq])
        unlisted += sum(len(book.cases.get(case, ())) for case in ("without stock", "taken as empty"))
        for case, rows in book.cases.items():
            examples |= {case: book.name(rows[0])} if len(rows) and case not in examples else {}
            # An item that has ended would be the same warning every month, unless goods are still due.
            if len(rows := rows if case in OF_RECEIPTS else rows[~over[rows]]):
                found[case], examples[case] = found[case] + len(rows), book.name(rows[0])
        unknown = np.flatnonzero(~np.isin(stock["series_id"].to_numpy(), items.ids))
        if reading.has_stock and len(unknown):
            found["unknown"], examples["unknown"] = found["unknown"] + len(unknown), _name(config, stock, unknown[0])
    if reading.has_stock and unlisted == manifest.series:
        raise LisaError(
            f"No row of inventory.stock is of an item in the panel. It has {examples.get('unknown')}, and the panel "
            f"has {examples.get('without stock') or examples['taken as empty']}. Spell the keys as the demand does."
        )
    cases = (OF_REPLAY if origin is None else OF_STOCK) | OF_TERMS
    return ordered, [
        f"{counted(found[case])} {what}, such as {examples[case]}. {outcome}"
        for case, (what, outcome) in cases.items()
        if found[case]
    ]


def _refuse_repeats(config: Config, stock: pa.Table) -> None:
    _, first, count = np.unique(stock["series_id"].to_numpy(), return_index=True, return_counts=True)
    if len(repeated := first[count > 1]):
        raise LisaError(
            f"{counted(len(repeated))} several rows in inventory.stock, such as {_name(config, stock, repeated[0])}. "
            "Sum them to one row for each item."
        )


def _name(config: Config, stock: pa.Table, row: int) -> str:
    values = stock["keys"][row].as_py()
    return (
        ", ".join(f"{key}={value!r}" for key, value in zip(config.data.keys, values, strict=True)) or "the one series"
    )
