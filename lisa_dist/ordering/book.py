"""Looks up each shelf's stock and terms, and refuses those that no order could rest on."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from lisa_dist.config import Config
from lisa_dist.errors import LisaError
from lisa_dist.lake.stock import SEPARATOR, Reading, labels_of
from lisa_dist.ordering import lead_times, reach
from lisa_dist.ordering.shelves import Shelves
from lisa_dist.ordering.terms import Position, Terms

Counts = Callable[[list[str]], tuple[np.ndarray, np.ndarray]]
"""For groups of order lines, what `lead_times.measured` takes."""

LIMITS: dict[str, tuple[str, Callable[[np.ndarray], np.ndarray]]] = {
    "lead_time": ("0 or more", lambda values: values >= 0),
    "transfer_time": ("0 or more", lambda values: values >= 0),
    "holding_cost": ("above 0", lambda values: values > 0),
    "shortage_cost": ("above 0", lambda values: values > 0),
    "service_level": ("between 0 and 1", lambda values: (values > 0) & (values < 1)),
    "review_period": ("a whole number from 1", lambda values: (values >= 1) & (values % 1 == 0)),
    "min_quantity": ("0 or more", lambda values: values >= 0),
    "pack_size": ("above 0", lambda values: values > 0),
    "max_cover": ("above 0", lambda values: values > 0),
}
AVERAGED = ("holding_cost", "shortage_cost", "service_level")  # over a shelf's series; in the others those must agree


class Items(Protocol):
    """Sorted by id."""

    @property
    def ids(self) -> np.ndarray: ...
    @property
    def labels(self) -> dict[str, np.ndarray]: ...
    @property
    def numbers(self) -> dict[str, np.ndarray]: ...


@dataclass
class Book:
    """Of the shelves that get orders, which are `rows` of all. `items` must hold whole networks."""

    config: Config
    items: Items
    stock: pa.Table  # as lake.schemas.STOCK; it may hold other shelves too
    reading: Reading
    everyone: bool = False  # as for a replay, which needs no stock
    weights: np.ndarray | None = None  # of the items, in their shelves' averages
    cases: dict[str, np.ndarray] = field(default_factory=dict)  # what was met and is worth a note, as rows of all

    def __post_init__(self) -> None:
        assert self.config.inventory is not None
        self.settings, keys = self.config.inventory, self.config.stock_keys
        self.stock = self.stock if self.reading.has_stock else self.stock.slice(0, 0)
        self.listed = labels_of(self.stock, keys)
        self.shelves = Shelves.of({key: self.items.labels[key] for key in keys}, len(self.items.ids))
        self.selling_shelves = len(self.shelves)
        if location := self.config.location:
            self.shelves = self.shelves.linked(location, self._sources, self.config.data.names, self.listed[location])
        stock = self._stock_of(self.shelves)
        listed = stock["on_hand"].is_valid().to_numpy()
        # A shelf without a row has none of the figures that come with the stock.
        taken = (self.everyone or self.settings.absent == "zero") and not (self.everyone and self.reading.numbers)
        self.rows = np.flatnonzero(listed | taken)
        self.cases["taken as empty" if taken else "without stock"] = np.flatnonzero(~listed)
        self.own, self.place = stock.take(self.rows), np.full(len(listed) + 1, -1)
        self.place[self.rows] = np.arange(len(self.rows))
        self.is_fed = self.shelves.supplier[self.rows] >= 0
        self.supplier = self.place[self.shelves.supplier[self.rows]]
        self._note("no centre", self.is_fed & (self.supplier < 0))

    def mean(self, values: np.ndarray) -> np.ndarray:
        """Of a figure of the items. A centre without customers has that of all whom it supplies."""
        shelf, item = self._members
        weights = np.ones(len(item)) if self.weights is None else self.weights[item] + 1e-9
        return (np.bincount(shelf, weights * values[item]) / np.bincount(shelf, weights))[self.rows]

    def highest(self, values: np.ndarray) -> np.ndarray:
        shelf, item = self._members
        return pd.Series(values[item]).groupby(shelf).max().to_numpy()[self.rows]

    def position(self, origin: int, selling: np.ndarray, steps: np.ndarray) -> Position:
        """`selling` is of the items. Each shelf's receipts count for so many `steps`."""
        on_hand = self.own["on_hand"].fill_null(0).to_numpy()
        due, quantities = (self.own[name].combine_chunks() for name in ("due", "quantities"))
        shelf, step = pc.list_parent_indices(due).to_numpy(), due.flatten().to_numpy() - origin - 1
        amounts = quantities.flatten().to_numpy()
        if (amounts < 0).any():
            wrong = np.isin(np.arange(len(on_hand)), shelf[amounts < 0])
            self._refuse(wrong, "a negative quantity in inventory.receipts", "Net cancellations against their orders.")
        receipts, inside = np.zeros((len(on_hand), steps.max(initial=1))), step < steps[shelf]
        np.add.at(receipts, (shelf[inside], step[inside].clip(min=0)), amounts[inside])
        self._note("overdue", np.unique(shelf[(step < 0) & (amounts > 0)]))
        self._note("beyond", np.unique(shelf[~inside & (amounts > 0)]))
        self._note("negative" if self.settings.unmet == "lost" else "backlog", on_hand < 0)
        on_hand = on_hand.clip(min=0) if self.settings.unmet == "lost" else on_hand
        return Position(on_hand, receipts, self.highest(selling))

    def terms(self, whole_numbers: bool, counts: Counts) -> Terms:
        review, pack = self._figure("review_period").astype(np.int64), self._figure("pack_size")
        return Terms(
            lead=self._lead_times(review, counts),
            review=review,
            minimum=self._figure("min_quantity"),
            pack=np.nan_to_num(pack, nan=float(whole_numbers)),
            holding=self._figure("holding_cost"),
            shortage=self._figure("shortage_cost"),
            service=None if self.settings.service_level is None else self._figure("service_level"),
            lost=self.settings.unmet == "lost",
            cover=None if self.settings.max_cover is None else self._figure("max_cover"),
        )

    @property
    def _members(self) -> tuple[np.ndarray, np.ndarray]:
        """Pairs of a shelf and an item that it takes its attributes from."""
        shelf = self.shelves.of_series
        lent = np.flatnonzero(self.shelves.supplier[shelf] >= self.selling_shelves)
        return np.append(shelf, self.shelves.supplier[shelf[lent]]), np.append(np.arange(len(shelf)), lent)

    def _stock_of(self, shelves: Shelves) -> pa.Table:
        shelf, row = shelves.places(self.listed, len(self.stock)), np.full(len(shelves) + 1, -1)
        row[shelf] = np.arange(len(shelf))
        return self.stock.take(pa.array(row[:-1], mask=row[:-1] < 0))

    def _sources(self, shelves: Shelves) -> np.ndarray:
        given, key, names = self.settings.suppliers, str(self.config.location), self.config.data.names
        if isinstance(given, dict):
            code, texts = pd.factorize(shelves.labels[key])
            sources = {names.identity(key, label): source for label, source in given.items()}
            return np.array([sources.get(names.identity(key, text), "") for text in texts], object)[code]
        if given in self.reading.labels:
            return self._stock_label(self._stock_of(shelves), given)
        texts, found = self._attribute(self.items.labels, str(given)), np.full(len(shelves), "", object)
        found[shelves.of_series] = texts
        for item in np.flatnonzero(found[shelves.of_series] != texts)[:1]:
            raise LisaError(
                f"The series of {shelves.name(shelves.of_series[item])} differ in {given!r}, and a shelf has one "
                "supplier. Give that column in inventory.stock."
            )
        return found

    def _figure(self, setting: str, needed: np.ndarray | bool = True) -> np.ndarray:
        if not isinstance(given := getattr(self.settings, setting), str):
            return np.full(len(self.rows), np.nan if given is None else given, np.float64)
        if given in self.reading.numbers:
            values = pc.list_element(self.own["numbers"], self.reading.numbers.index(given)).to_numpy()
        elif setting in AVERAGED:
            values = self.mean(self._attribute(self.items.numbers, given))
        else:
            values = self._agreed(self._attribute(self.items.numbers, given), given, needed)
        limit, fits = LIMITS[setting]
        lacking = ~np.isfinite(values) & needed
        self._refuse(lacking, f"no {given!r} for inventory.{setting}", "Fill it in, or give one number for all.")
        self._refuse(~fits(values) & needed, f"a {given!r} that is not {limit}", "Correct it.")
        return values

    def _label(self, column: str) -> np.ndarray:
        if column in self.shelves.labels:
            return self.shelves.labels[column][self.rows]
        if column in self.reading.labels:
            return self._stock_label(self.own, column)
        code, texts = pd.factorize(self._attribute(self.items.labels, column))
        return texts[self._agreed(code, column, ~self._has_transfer_time)]

    def _stock_label(self, stock: pa.Table, column: str) -> np.ndarray:
        return pc.list_element(stock["labels"], self.reading.labels.index(column)).fill_null("").to_numpy()

    def _agreed(self, values: np.ndarray, column: str, needed: np.ndarray | bool) -> np.ndarray:
        highest = self.highest(values)
        differing = (highest > -self.highest(-values)) & needed
        self._refuse(differing, f"series that differ in {column!r}", "Give that column in inventory.stock.")
        return highest

    def _attribute(self, attributes: dict[str, np.ndarray], column: str) -> np.ndarray:
        if column not in attributes:
            raise LisaError(
                f"Neither inventory.stock nor the panel has a column {column!r}. "
                "If the demand or a join has it, run `lisa panel` with these settings."
            )
        return attributes[column]

    @property
    def _has_transfer_time(self) -> np.ndarray:
        return self.is_fed & (self.settings.transfer_time is not None)

    def _lead_times(self, review: np.ndarray, counts: Counts) -> np.ndarray:
        given, moved, most = self.settings.lead_time, self._has_transfer_time, reach.most_covered(self.config)
        fixed = isinstance(given, float | str) | moved
        periods = self._figure("lead_time", ~moved) if isinstance(given, float | str) else np.zeros(len(moved))
        periods = np.ceil(np.where(moved, self._figure("transfer_time", moved), periods).clip(max=most) - 1e-9)
        shares, needed = np.zeros((len(moved), 1)), periods.astype(np.int64)
        if isinstance(given, dict):
            shares = np.tile(np.bincount([*given], [*given.values()]) / sum(given.values()), (len(moved), 1))
            needed = np.where(fixed, needed, max(given))
        elif self.settings.lines:
            shares = self._measured(self.settings.lines.by, counts)
            needed = np.where(fixed, needed, (shares.cumsum(1) < 0.5).sum(1))
            # Lines that were cancelled but left open would stretch the tail without end.
            longest = np.minimum(np.maximum(self.config.forecast.horizon - review, 2 * needed), most - review)
            shares, cut = lead_times.within(shares, longest)
            self._note("cut short", (cut > 0.01) & ~fixed)
        problem = f"a lead time and review period of over {most} {self.config.data.freq.replace('_', ' ')}s together"
        self._refuse(
            needed + review > most, problem, "Give both in periods. If they are right, raise forecast.horizon."
        )
        width = max(needed.max(initial=0), np.flatnonzero(shares.any(0)).max(initial=0)) + 1
        shares = np.pad(shares[:, :width], ((0, 0), (0, max(width - shares.shape[1], 0))))
        return np.where(fixed[:, None], needed[:, None] == np.arange(width), shares)

    def _measured(self, by: list[str], counts: Counts) -> np.ndarray:
        labels = [SEPARATOR.join(parts) for parts in zip(*map(self._label, by), strict=True)] or [""] * len(self.rows)
        groups, group = np.unique(np.array(labels, object), return_inverse=True)
        arrived, waiting = counts(list(groups))
        self._note("without lines", ((arrived + waiting).sum(1) == 0)[1 + group] & ~self._has_transfer_time)
        return lead_times.measured(arrived, waiting)[1 + group]

    def _note(self, case: str, chosen: np.ndarray) -> None:
        self.cases[case] = self.rows[chosen]

    def _refuse(self, wrong: np.ndarray, what: str, cure: str) -> None:
        if count := int(wrong.sum()):
            example = self.shelves.name(self.rows[wrong][0])
            raise LisaError(f"{counted(count, self.config)} {what}, such as {example}. {cure}")


def nouns(config: Config) -> tuple[str, str]:
    """What one is called that gets an order, and several."""
    return ("shelf", "shelves") if config.shares_stock else ("item", "items")


def counted(count: int, config: Config) -> str:
    one, several = nouns(config)
    return f"1 {one} has" if count == 1 else f"{count:,} {several} have"
