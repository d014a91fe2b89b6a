"""The paths of each shelf's demand, from its series' forecasts as they come."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from lisa_dist.copula.quadrature import LEVELS, Quadrature
from lisa_dist.data.groups import label_keys
from lisa_dist.features.cutter import Cutter
from lisa_dist.features.forecasting import Batch
from lisa_dist.lake.models import Card
from lisa_dist.ordering.book import Book
from lisa_dist.ordering.reach import Reach, network_of, repeating

STEPS_AT_ONCE = 4_000  # over all the series whose paths are made together
Adjusting = Callable[[np.ndarray, np.ndarray], np.ndarray]


class Basis(NamedTuple):
    """What orders make their paths from."""

    batch: Batch  # given the open orders
    usual: Batch | None = None  # without them, for the steps that repeat earlier ones
    adjusted: Adjusting = lambda paths, series: paths  # changes some series' paths, before they are summed

    def take(self, chosen: np.ndarray) -> "Basis":
        return Basis(self.batch.take(chosen), self.usual and self.usual.take(chosen), self.adjusted)


class Pooled(NamedTuple):
    """Whole networks."""

    rows: np.ndarray  # of the book
    paths: np.ndarray
    supplier: np.ndarray  # among these rows


class Pooling:
    """Holds a series back only until the last of its network has come."""

    def __init__(self, book: Book, reach: Reach, card: Card, cutter: Cutter, drawn: bool, shelf: np.ndarray) -> None:
        """`shelf` has the book's row for each of the cutter's series, or -1. A `drawn` model keeps its own paths."""
        self.book, self.reach, self.shelf, self.network = book, reach, shelf, network_of(book.supplier)
        self.points = None if drawn else Quadrature(card.dependence, card.shape.horizon, cutter.shard, cutter.lasting)
        self.running = cutter.shard.sold is not None
        self.size = np.bincount(self.network[shelf[shelf >= 0]], minlength=len(self.network))
        self.missing, self.held = self.size.copy(), list[tuple[np.ndarray, np.ndarray]]()
        self.by_network = np.argsort(self.network, kind="stable")
        self.edges = np.searchsorted(self.network[self.by_network], np.arange(len(self.network) + 1))

    @property
    def order(self) -> np.ndarray:
        """Of the series, in which the fewest are held back, and networks that are alike come together."""
        network, shelves = np.append(self.network, -1)[self.shelf], self.book.shelves
        article = label_keys([*shelves.labels.values()][:1], len(shelves))[self.book.rows]
        return np.lexsort([network, *(np.append(own, 0)[network] for own in (article, self.reach.played))])

    def add(self, basis: Basis) -> Iterator[Pooled]:
        """The batch has quantiles at the quadrature's levels, unless it is drawn."""
        batch, both = basis.batch, [self._values(own) for own in (basis.batch, basis.usual) if own]
        values, wanted = np.concatenate(both, 1) if basis.usual else both[0], self.shelf[batch.rows] >= 0
        self.held.append((batch.rows[wanted], values[wanted]))
        np.subtract.at(self.missing, networks := self.network[self.shelf[batch.rows[wanted]]], 1)
        if self.missing[networks].all():
            return
        series, values = (np.concatenate(part) if len(part) > 1 else part[0] for part in zip(*self.held, strict=True))
        networks = self.network[self.shelf[series]]
        waiting = self.missing[networks] > 0
        self.held = [(series[waiting], values[waiting])] * bool(waiting.any())
        figures = np.array([*self.reach, self.size > 1])[:, networks]
        kinds, kind = np.unique(figures, axis=1, return_inverse=True)
        for index in range(kinds.shape[1]):
            alike = np.flatnonzero((kind == index) & ~waiting)
            alike = alike[np.lexsort([series[alike], networks[alike]])]
            firsts = np.searchsorted(networks[alike], networks[alike])  # so that no network is cut
            turn = firsts * self.reach.played[networks[alike]] // STEPS_AT_ONCE
            for own in np.split(alike, np.flatnonzero(np.diff(turn)) + 1) if len(alike) else ():
                yield self._pooled(series[own], values[own], np.unique(networks[own]), basis)

    def _values(self, batch: Batch) -> np.ndarray:
        values = batch.at_levels(LEVELS).quantiles if self.points else batch.paths
        assert values is not None
        return values

    def _steps(self, forecast: int, played: int, basis: Basis) -> np.ndarray:
        """For each that is played, its place among the values. What is booked or has sold does not come again."""
        horizon = basis.batch.mean.shape[1]
        steps = repeating(known := min(forecast, horizon), played, self.book.config)
        steps[known:] = steps[known:].clip(min=int(self.running and known > 1)) + horizon * bool(basis.usual)
        return steps

    def _pooled(self, series: np.ndarray, values: np.ndarray, networks: np.ndarray, basis: Basis) -> Pooled:
        rows = np.sort(np.concatenate([self.by_network[self.edges[own] : self.edges[own + 1]] for own in networks]))
        usual, _, forecast, played = (int(part[rows[0]]) for part in self.reach)
        steps, place, adjusted = self._steps(forecast, played, basis), self.shelf[series], basis.adjusted
        supplier = np.where((above := self.book.supplier[rows]) >= 0, np.searchsorted(rows, above), -1)
        if self.points and len(series) == len(rows) == len(networks):
            return Pooled(rows, adjusted(self.points.apart(values[:, steps], series, usual), series), supplier)
        paths = None
        for start in range(0, len(series), size := -(-STEPS_AT_ONCE // played)):
            some = slice(start, start + size)
            own = values[some].take(steps, 1)
            if self.points:
                own = (self.points.together if self.size[networks[0]] > 1 else self.points.apart)(
                    own, series[some], usual
                )
            if paths is None:  # laid out as they are
                paths = np.zeros_like(own, np.float32, shape=(len(rows), *own.shape[1:]))
            for row, path in zip(np.searchsorted(rows, place[some]), adjusted(own, series[some]), strict=True):
                paths[row] += path
        return Pooled(rows, np.ascontiguousarray(paths), supplier)
