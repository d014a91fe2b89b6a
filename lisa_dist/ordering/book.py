"""Looks up each item's stock and terms, and refuses those that no order could rest on."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lisa_dist.config import Config
from lisa_dist.errors import LisaError
from lisa_dist.lake.stock import SEPARATOR, Reading
from lisa_dist.ordering import lead_times
from lisa_dist.ordering.terms import Position, Terms

Counts = Callable[[list[str]], tuple[np.ndarray, np.ndarray]]
"""For groups of order lines, what `lead_times.measured` takes."""

LIMITS: dict[str, tuple[str, Callable[[np.ndarray], np.ndarray]]] = {
    "lead_time": ("0 or more", lambda values: values >= 0),
    "holding_cost": ("above 0", lambda values: values > 0),
    "shortage_cost": ("above 0", lambda values: values > 0),
    "service_level": ("between 0 and 1", lambda values: (values > 0) & (values < 1)),
    "review_period": ("a whole number from 1", lambda values: (values >= 1) & (values % 1 == 0)),
    "min_quantity": ("0 or more", lambda values: values >= 0),
    "pack_size": ("above 0", lambda values: values > 0),
}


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
    """Of the items that get orders, which are `rows` of all."""

    config: Config
    items: Items
    stock: pa.Table  # as lake.schemas.STOCK; it may hold other items too
    reading: Reading
    everyone: bool = False  # as for a replay, which needs no stock
    cases: dict[str, np.ndarray] = field(default_factory=dict)  # what was met and is worth a note, as rows of all

    def __post_init__(self) -> None:
        assert self.config.inventory is not None
        self.settings, self.horizon = self.config.inventory, self.config.forecast.horizon
        place = pc.index_in(pa.array(self.items.ids), self.stock["series_id"].combine_chunks())
        stock = self.stock.take(place)
        listed = stock["on_hand"].is_valid().to_numpy()
        # An item without a row has none of the figures that come with the stock.
        taken = (self.everyone or self.settings.absent == "zero") and not (self.everyone and self.reading.numbers)
        self.rows = np.flatnonzero(listed | taken)
        self.cases["taken as empty" if taken else "without stock"] = np.flatnonzero(~listed)
        self.own = stock.take(self.rows)

    def name(self, row: int) -> str:
        return ", ".join(f"{key}={self.items.labels[key][row]!r}" for key in self.config.data.keys) or "the one series"

    def position(self, origin: int, selling: np.ndarray) -> Position:
        """`selling` is of all items."""
        on_hand = self.own["on_hand"].fill_null(0).to_numpy()
        due, quantities = (self.own[name].combine_chunks() for name in ("due", "quantities"))
        item, step = pc.list_parent_indices(due).to_numpy(), due.flatten().to_numpy() - origin - 1
        amounts = quantities.flatten().to_numpy()
        if (amounts < 0).any():
            wrong = np.isin(np.arange(len(on_hand)), item[amounts < 0])
            self._refuse(wrong, "a negative quantity in inventory.receipts", "Net cancellations against their orders.")
        receipts = np.zeros((len(on_hand), self.horizon + 1))
        np.add.at(receipts, (item, step.clip(0, self.horizon)), amounts)
        self._note("overdue", np.unique(item[(step < 0) & (amounts > 0)]))
        self._note("beyond", receipts[:, -1] > 0)
        self._note("negative" if self.settings.unmet == "lost" else "backlog", on_hand < 0)
        on_hand = on_hand.clip(min=0) if self.settings.unmet == "lost" else on_hand
        return Position(on_hand, receipts[:, :-1], selling[self.rows])

    def terms(self, whole_numbers: bool, counts: Counts) -> Terms:
        review, pack = self._figure("review_period").astype(np.int64), self._figure("pack_size")
        return Terms(
            lead=self._lead_times(self.horizon - review, counts),
            review=review,
            minimum=self._figure("min_quantity"),
            pack=np.nan_to_num(pack, nan=float(whole_numbers)),
            holding=self._figure("holding_cost"),
            shortage=self._figure("shortage_cost"),
            service=None if self.settings.service_level is None else self._figure("service_level"),
            lost=self.settings.unmet == "lost",
        )

    def _figure(self, setting: str) -> np.ndarray:
        if not isinstance(given := getattr(self.settings, setting), str):
            return np.full(len(self.rows), np.nan if given is None else given, np.float64)
        if given in self.reading.numbers:
            values = pc.list_element(self.own["numbers"], self.reading.numbers.index(given)).to_numpy()
        else:
            values = self._attribute(self.items.numbers, given)
        limit, fits = LIMITS[setting]
        known = np.isfinite(values)
        self._refuse(~known, f"no {given!r} for inventory.{setting}", "Fill it in, or give one number for all.")
        self._refuse(~fits(values), f"a {given!r} that is not {limit}", "Correct it.")
        return values

    def _label(self, column: str) -> np.ndarray:
        if column in self.reading.labels:
            return pc.list_element(self.own["labels"], self.reading.labels.index(column)).fill_null("").to_numpy()
        return self._attribute(self.items.labels, column)

    def _attribute(self, attributes: dict[str, np.ndarray], column: str) -> np.ndarray:
        if column not in attributes:
            raise LisaError(
                f"Neither inventory.stock nor the panel has a column {column!r}. "
                "If the demand or a join has it, run `lisa panel` with these settings."
            )
        return attributes[column][self.rows]

    def _lead_times(self, room: np.ndarray, counts: Counts) -> np.ndarray:
        given = self.settings.lead_time
        if isinstance(given, dict):
            shares = np.bincount([*given], [*given.values()]) / sum(given.values())
            shares, needed = np.tile(shares, (len(room), 1)), np.full(len(room), max(given))
        elif self.settings.lines:
            shares = self._measured(self.settings.lines.by, counts)
            needed = (shares.cumsum(1) < 0.5).sum(1)
        else:
            needed = np.ceil(self._figure("lead_time").clip(max=self.horizon) - 1e-9).astype(np.int64)
            shares = (needed[:, None] == np.arange(needed.max(initial=0) + 1)).astype(np.float64)
        problem = f"a lead time and review period that together pass the horizon of {self.horizon}"
        self._refuse(needed > room, problem, "Raise forecast.horizon, or correct them.")
        shares, cut = lead_times.within(shares, room)
        self._note("cut short", cut > 0.01)
        self._note("no later", (needed == room) & (self.settings.service_level is None))
        return shares[:, : self.horizon]

    def _measured(self, by: list[str], counts: Counts) -> np.ndarray:
        labels = [SEPARATOR.join(parts) for parts in zip(*map(self._label, by), strict=True)] or [""] * len(self.rows)
        groups, group = np.unique(np.array(labels, object), return_inverse=True)
        arrived, waiting = counts(list(groups))
        self._note("without lines", ((arrived + waiting).sum(1) == 0)[1 + group])
        return lead_times.measured(arrived, waiting)[1 + group]

    def _note(self, case: str, chosen: np.ndarray) -> None:
        self.cases[case] = self.rows[chosen]

    def _refuse(self, wrong: np.ndarray, what: str, cure: str) -> None:
        if count := int(wrong.sum()):
            raise LisaError(f"{counted(count)} {what}, such as {self.name(self.rows[wrong][0])}. {cure}")


def counted(items: int) -> str:
    return "1 item has" if items == 1 else f"{items:,} items have"
