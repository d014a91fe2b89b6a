"""Which series draw on one stock, and which stock supplies another. A shelf is one combination of `inventory.keys`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from lisa_dist.data.groups import label_keys
from lisa_dist.errors import LisaError
from lisa_dist.names import Names, plain

Labels = Mapping[str, np.ndarray]


@dataclass(frozen=True)
class Shelves:
    """In the order of their first series. Centres without customers of their own come last."""

    labels: dict[str, np.ndarray]
    of_series: np.ndarray  # each series' shelf
    supplier: np.ndarray  # each shelf's supplying shelf, or -1 if it buys outside

    @classmethod
    def of(cls, labels: Labels, series: int) -> Self:
        shelf, distinct = pd.factorize(label_keys(list(labels.values()), series))
        first = np.unique(shelf, return_index=True)[1]
        return cls({key: own[first] for key, own in labels.items()}, shelf, np.full(len(distinct), -1))

    def __len__(self) -> int:
        return len(self.supplier)

    def name(self, shelf: int) -> str:
        return ", ".join(f"{key}={own[shelf]!r}" for key, own in self.labels.items()) or "the one series"

    def places(self, labels: Labels, rows: int) -> np.ndarray:
        """The shelf of each of so many rows of another table, or -1."""
        own = pd.Index(label_keys(list(self.labels.values()), len(self)))
        return own.get_indexer(label_keys([labels[key] for key in self.labels], rows))

    def linked(self, key: str, sources: Callable[[Self], np.ndarray], names: Names, spellings: np.ndarray) -> Self:
        """With the suppliers. `sources` gives the `key` of each shelf's, or an empty text.

        A centre that has no series is added, and is spelt as in `spellings` if it is there.
        """
        spelt = {names.identity(key, text): text for text in [*pd.unique(spellings), *pd.unique(self.labels[key])]}

        def suppliers(shelves: Self) -> tuple[np.ndarray, dict[str, np.ndarray]]:
            code, texts = pd.factorize(sources(shelves))
            today = [text and spelt.get(names.identity(key, text), plain(names.today(key, text))) for text in texts]
            fed = np.flatnonzero((own := np.array(today, object)[code]) != "")
            return fed, {name: part[fed] for name, part in (shelves.labels | {key: own}).items()}

        fed, wanted = suppliers(self)
        both = {name: np.append(own, wanted[name]) for name, own in self.labels.items()}
        grown = self.of(both, len(self) + len(fed))
        grown = type(self)(grown.labels, self.of_series, grown.supplier)
        fed, wanted = suppliers(grown)
        grown.supplier[fed] = grown.places(wanted, len(fed))
        for shelf in np.intersect1d(fed, grown.supplier)[:1]:
            raise LisaError(grown._too_deep(int(shelf), key, wanted[key][np.searchsorted(fed, shelf)]))
        return grown

    def _too_deep(self, centre: int, key: str, source: str) -> str:
        passed = [centre]
        while (above := int(self.supplier[passed[-1]])) >= 0 and above not in passed:
            passed.append(above)
        if above >= 0:
            chain = " from ".join(repr(self.labels[key][shelf]) for shelf in [*passed[passed.index(above) :], above])
            return (
                f"inventory.supplied_by goes in a circle for {self.name(above)}: {chain}. "
                "Give the one that buys outside no supplier."
            )
        return (
            f"In inventory.supplied_by, {self.name(centre)} supplies others and is itself supplied by {source!r}. "
            "A network has two levels: let those that it supplies order from the top, with the longer transfer time."
        )
