"""What every part of the page's making is told."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lisa_dist.config.data import Data
from lisa_dist.explaining.published import Published, ids_of
from lisa_dist.lake.panel import Panel
from lisa_dist.lake.publications import Publications
from lisa_dist.lake.storage import Place
from lisa_dist.reporting.words import Steps

Group = tuple[tuple[str, str], ...]
"""Pairs of a column and its label, sorted. None at all is the total."""


@dataclass(frozen=True)
class Request:
    workspace: Place
    panel: Panel
    origin: int
    steps: int
    shared_steps: int  # that all business units have
    past: int  # the periods of history that are shown
    levels: list[float]  # that all of them have
    rollups: Sequence[tuple[str, ...]] = ()  # whose groups are summed, by the page's names for their columns
    wanted: Sequence[str] = ()  # what `--item` asks for
    stock_keys: Sequence[str] | None = None  # None without orders
    draws_paths: bool = False  # whether its model does
    records: Mapping[str, dict[str, Any]] = field(default_factory=dict)  # the settings of a run that is not yet over

    @property
    def data(self) -> Data:
        return self.panel.manifest.data

    @property
    def time(self) -> Steps:
        return Steps(self.panel.manifest.calendar, self.origin)

    @property
    def band(self) -> list[float]:
        """The levels that every item has on the page: the nearest to p10, p50 and p90."""
        aims = (0.1, 0.5, 0.9) if self.levels else ()
        return sorted({min(self.levels, key=lambda level: abs(level - aim)) for aim in aims})

    @property
    def keys(self) -> list[str]:
        """The one series of a panel without keys is called by its target."""
        return list(self.data.keys) or [self.data.target]

    @property
    def columns(self) -> list[str]:
        """Of the items' labels: the keys, the business unit under the user's name for it, and other attributes."""
        return list(dict.fromkeys([*self.keys, *filter(None, [self.data.business_unit]), *self.panel.manifest.labels]))

    @property
    def label(self) -> str:
        return self.panel.manifest.calendar.label(self.origin)

    @property
    def stock_places(self) -> list[int]:
        """Of the keys that stock is held by, among all."""
        return [self.data.keys.index(key) for key in self.stock_keys or ()]

    def shelf_ids(self, labels: np.ndarray) -> np.ndarray:
        """For items, by their labels."""
        return ids_of(labels[:, self.stock_places])

    def published(self, *units: str) -> Published:
        return Published(Publications(self.workspace), self.label, units, self.data, self.records)
