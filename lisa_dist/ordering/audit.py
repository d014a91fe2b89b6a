"""Goes through all items and all stock before any work rests on them, a part at a time."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from lisa_dist.config import Config
from lisa_dist.data.groups import label_keys
from lisa_dist.errors import LisaError, some, suggestion
from lisa_dist.lake.manifest import Manifest
from lisa_dist.lake.panel import Attributes
from lisa_dist.lake.stock import Reading
from lisa_dist.ordering.book import Book, Counts, counted
from lisa_dist.ordering.reach import Reach, waits
from lisa_dist.periods import PER_YEAR

# What the items have, and what comes of it.
OF_TERMS = {
    "without lines": ("no order lines to go by", "They take the lead times of all lines."),
    "cut short": (
        "lead times that sometimes pass both the horizon and twice their median",
        "Those count as the longer of the two. Remove cancelled lines.",
    ),
    "no centre": ("a supplier without a row in inventory.stock", "Their transfers are planned as if it had enough."),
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
    "beyond": ("receipts due over a horizon after the next order would arrive", "Those are not counted."),
    "ended": ("an `end` before an order could arrive", "They get a quantity of 0."),
}
OF_RECEIPTS = ("overdue", "beyond", "backlog")


@dataclass
class Audit:
    shelves: int = 0
    ordered: int = 0
    steps: int = 0  # that the model must forecast
    waits: Counter[int] = field(default_factory=Counter)  # the shelves, by the periods until a purchase can serve them
    spans_units: bool = False  # whether any network has items in several business units
    notes: list[str] = field(default_factory=list)


def audit(
    config: Config,
    manifest: Manifest,
    reading: Reading,
    parts: Iterable[tuple[Attributes, pa.Table]],
    counts: Counts,
    origin: int | None,
) -> Audit:
    """Each part holds whole networks. Without an origin it is for a replay, which needs only the terms."""
    result, unlisted, found, examples = Audit(), 0, Counter[str](), dict[str, str]()
    places, location = set[str](), config.location
    for items, stock in parts:
        _refuse_repeats(config, stock)
        book = Book(config, items, stock, reading, everyone=origin is None)
        terms, shelves = book.terms(manifest.findings.whole_numbers, counts), book.shelves
        reach = Reach.of(terms, book.supplier, config)
        if origin is not None:
            position = book.position(origin, items.end - (origin - manifest.first), reach.played)
            book.cases["ended"] = book.rows[position.selling <= terms.usual_lead]
        result.shelves, result.ordered = result.shelves + len(shelves), result.ordered + len(book.rows)
        result.steps = max(result.steps, int(reach.forecast.max(initial=0)))
        result.waits.update(waits(terms, book.supplier).tolist())
        networks = [items.labels[key] for key in config.network_keys]
        distinct = (len(np.unique(label_keys(own, len(items.ids)))) for own in (networks, [*networks, items.unit]))
        result.spans_units |= len(set(distinct)) > 1
        now = manifest.length - 1 if origin is None else origin - manifest.first
        over, going = np.ones(len(shelves) + 1, bool), ~_is_over(items, now, config)
        over[shelves.of_series[going]] = over[shelves.supplier[shelves.of_series[going]]] = False
        unlisted += sum(len(book.cases.get(case, ())) for case in ("without stock", "taken as empty"))
        for case, rows in book.cases.items():
            examples |= {case: shelves.name(rows[0])} if len(rows) and case not in examples else {}
            # An item that has ended would be the same warning every month, unless goods are still due.
            if len(rows := rows if case in OF_RECEIPTS else rows[~over[rows]]):
                found[case], examples[case] = found[case] + len(rows), shelves.name(rows[0])
        if len(unknown := np.flatnonzero(shelves.places(book.listed, len(book.stock)) < 0)):
            found["unknown"], examples["unknown"] = found["unknown"] + len(unknown), _name(config, stock, unknown[0])
        places |= {*items.labels[location], *book.listed[location]} if location else set()
    if reading.has_stock and unlisted == result.shelves:
        raise LisaError(
            f"No row of inventory.stock is of an item in the panel. It has {examples.get('unknown')}, and the panel "
            f"has {examples.get('without stock') or examples['taken as empty']}. Spell the keys as the demand does."
        )
    cases = (OF_REPLAY if origin is None else OF_STOCK) | OF_TERMS
    result.notes = _unknown_places(config, places, reading) + [
        f"{counted(found[case], config)} {what}, such as {examples[case]}. {outcome}"
        for case, (what, outcome) in cases.items()
        if found[case]
    ]
    return result


def _is_over(items: Attributes, now: int, config: Config) -> np.ndarray:
    return (items.end < now) | (items.last_sale < now - PER_YEAR[config.data.freq])


def _unknown_places(config: Config, places: set[str], reading: Reading) -> list[str]:
    """A misspelt supplier would be a new centre that buys everything again. A place without demand does no harm."""
    if not config.inventory or not isinstance(given := config.inventory.suppliers, dict):
        return []
    key, names = str(config.location), config.data.names
    known = {names.identity(key, place) for place in places}
    for source in sorted(own for own in given.values() if reading.has_stock and names.identity(key, own) not in known):
        raise LisaError(
            f"inventory.supplied_by names the {key} {source!r}, which neither the demand nor inventory.stock has. "
            f"Give it a row of stock, or correct it. {suggestion(source, sorted(places))}"
        )
    absent = [own for own in given if names.identity(key, own) not in known]
    return [f"inventory.supplied_by lists {some(absent)}, which no item has as its {key}."] * bool(absent)


def _refuse_repeats(config: Config, stock: pa.Table) -> None:
    _, first, count = np.unique(stock["series_id"].to_numpy(), return_index=True, return_counts=True)
    if len(repeated := first[count > 1]):
        raise LisaError(
            f"{counted(len(repeated), config)} several rows in inventory.stock, such as "
            f"{_name(config, stock, repeated[0])}. Sum them to one row for each."
        )


def _name(config: Config, stock: pa.Table, row: int) -> str:
    pairs = zip(config.stock_keys, stock["keys"][row].as_py(), strict=True)
    return ", ".join(f"{key}={value!r}" for key, value in pairs) or "the one series"
