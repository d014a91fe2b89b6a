"""Applies the rows in force to one shard's forecasts, and to any paths that are made from them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from lisa_dist.adjusting import shares
from lisa_dist.adjusting.changes import Changes
from lisa_dist.adjusting.matching import Matcher, ranges
from lisa_dist.adjusting.rows import ADD, CONTENT, FACTOR, SET, Rows
from lisa_dist.config.data import Data
from lisa_dist.data.groups import label_keys
from lisa_dist.data.history import known_mean
from lisa_dist.data.shard import Shard
from lisa_dist.features.forecasting import Batch
from lisa_dist.kpis import level_weights
from lisa_dist.models.draws import STRIDES, keyed_draws

RECENT = 3  # periods, whose mean the running one's sales are measured against


@dataclass(frozen=True)
class InForce:
    rows: Rows  # in the order in which they apply
    matcher: Matcher
    units: frozenset[str] = frozenset()  # that have items among which a row is shared
    rates: shares.Rates | None = None  # once the forecasts have been weighed

    @classmethod
    def nothing(cls, data: Data) -> Self:
        return cls(pd.DataFrame(columns=[*CONTENT, "id", "items"]), Matcher([], data))


class Adjusted(NamedTuple):
    final: Batch
    before: Batch  # with the floors alone
    series: np.ndarray  # for each operation: its position in the batch,
    step: np.ndarray
    row: np.ndarray
    change: np.ndarray  # and what it adds to the mean


class Adjuster:
    """An operation is one row in one cell. A series' operations are settled when its forecast comes."""

    def __init__(self, in_force: InForce, shard: Shard, grain: np.ndarray, steps: int) -> None:
        rows, self.rates, self.shard = in_force.rows, in_force.rates, shard
        row, series = in_force.matcher.pairs(shard.attributes)
        first, last = (rows[name].to_numpy(int)[row] - shard.origin - 1 for name in ("first", "last"))
        if shard.lifecycle:  # nothing would be ordered for demand after an item's end
            last = np.minimum(last, shard.lifecycle.end[series] - shard.length)
        pair, step = ranges(first.clip(min=0), (last + 1).clip(max=steps))
        order = np.argsort((series[pair] * steps + step) * len(rows) + row[pair])
        self.row, self.series, self.step = row[pair[order]], series[pair[order]], step[order]
        self.edges = np.searchsorted(self.series, np.arange(len(shard) + 1))
        self.value, self.probability = rows["value"].to_numpy(float), rows["probability"].to_numpy(float)
        self.does = {name: (rows["operation"] == name).to_numpy() for name in (SET, FACTOR, ADD)}
        self.shared, self.keys = shares.is_shared(rows), label_keys([rows["id"].to_numpy()], len(rows))
        self.scale, self.shift = np.ones(len(self.row)), np.zeros(len(self.row))
        self.firm, self.floor, self.met, self.news = np.zeros((4, len(shard), steps), np.float32)
        if shard.sold is not None:  # a floor that the forecast comes with
            self.met[:, 0] = shard.sold
            self.news[:, 0] = (shard.sold - known_mean(shard.target[:, -RECENT:])[:, 0]).clip(min=0)
        self.grain = grain.clip(max=1)  # a deal need not come in the item's usual cases
        self.on_sale = shard.on_sale(shard.length + np.arange(steps)) if shard.lifecycle else self.floor == 0

    @property
    def weighed(self) -> np.ndarray:
        """The series whose forecasts decide a share."""
        return np.unique(self.series[self.shared[self.row]])

    def learn(self, rows: np.ndarray, firm: np.ndarray, floor: np.ndarray, news: np.ndarray) -> None:
        """What open orders say of some series, once. `news` is by how much they have moved the mean."""
        self.firm[rows], self.floor[rows] = np.maximum(firm, self.met[rows]), np.maximum(floor, self.met[rows])
        self.news[rows] += news

    def weigh(self, batch: Batch) -> pd.DataFrame:
        """For `shares.summed`."""
        position, own = self._operations(batch.rows)
        cells = [self.row[own], self._holders(batch, position, own), self.step[own]]
        claims = pd.DataFrame(self._claims(batch, position, own)._asdict(), pd.MultiIndex.from_arrays(cells))
        return shares.summed([claims.rename_axis(shares.BY)[self.shared[self.row[own]]]])

    def settle(self, batch: Batch) -> None:
        first = batch.quantiles[:, :1] / np.where(self.grain > 0, self.grain, 1)[batch.rows, None, None]
        self.grain[batch.rows] *= np.isclose(first, first.round()).all((1, 2))  # a baseline's are not rounded
        position, own = self._operations(batch.rows)
        row, step, claims = self.row[own], self.step[own], self._claims(batch, position, own)
        mean, amount = batch.mean[position, step].astype(float), shares.unmet(self.value[row], claims.news)
        if self.rates is not None:
            amount = np.where(self.shared[row], self.rates.amounts(row, step, claims), amount)
        scale = np.where(self.does[FACTOR][row], amount, 1)
        sets = self.does[SET][row] & (self._holders(batch, position, own) == row)
        scale[sets] = _stretch(mean[sets], amount[sets], batch.quantiles[position[sets], step[sets]], batch.levels)
        self.scale[own], self.shift[own] = (
            scale,
            np.select([sets, self.does[ADD][row]], [amount - scale * mean, amount]),
        )

    def adjusted(self, batch: Batch) -> Adjusted:
        """Of one that is settled."""
        position, own = self._operations(batch.rows)
        final, change = self._distribution(batch, position, own)
        before = self._distribution(batch, position[:0], own[:0])[0] if len(own) else final
        # What a floor gives back is taken off a cell's last operation, so that they add up.
        cell = position * batch.mean.shape[1] + self.step[own]
        last, gained = np.diff(cell, append=-1) != 0, (final.mean.astype(float) - before.mean).ravel()
        change[last] += (gained - np.bincount(cell, change, len(gained)))[cell[last]]
        if batch.paths is not None:
            final = replace(final, paths=self.paths(batch.paths, batch.rows))
        return Adjusted(final, before, position, self.step[own], self.row[own], change)

    def paths(self, paths: np.ndarray, series: np.ndarray) -> np.ndarray:
        """(series, step, path). A row comes true in the same paths for all its items and periods."""
        steps, count = min(paths.shape[1], self.floor.shape[1]), paths.shape[2]
        position, own = self._operations(series)
        cells, changes = self._changes(series, position[self.step[own] < steps], own[self.step[own] < steps], steps)
        if not len(cells[0]):
            return paths

        def happening(operations: np.ndarray) -> np.ndarray:
            rows, row = np.unique(changes.row[operations], return_inverse=True)
            ranks = keyed_draws(self.keys[rows], 0, 0).split(count).uniform().numpy().argsort(1)
            return (ranks + 0.5 < count * self.probability[rows, None])[row]

        lots = keyed_draws(self.shard.ids[series[cells[0]]] + cells[1], 0, 0).uniform().numpy()
        lots = (lots[:, None] + STRIDES[0] * np.arange(count)) % 1
        values, paths = paths[cells], paths.copy(order="K")
        paths[cells] = changes.held(changes.rounded(changes.applied(values, happening), lots), values)
        return paths

    def _operations(self, series: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return ranges(self.edges[series], self.edges[series + 1])

    def _claims(self, batch: Batch, position: np.ndarray, own: np.ndarray) -> shares.Claims:
        """A `set` first meets all that is booked, and a deal what is booked beyond the forecast."""
        row, step = self.row[own], self.step[own]
        at, mean, sets = (batch.rows[position], step), batch.mean[position, step].astype(float), self.does[SET][row]
        deal, cell = self.value[row].clip(min=0) * self.does[ADD][row], position * batch.mean.shape[1] + step
        # Nothing tells which of a cell's deals has been booked, so each takes a part by its size.
        part = np.divide(deal, np.bincount(cell, deal)[cell], out=np.zeros_like(deal), where=deal > 0)
        booked = np.where(sets, np.maximum(self.floor[at], self.firm[at]), part * (self.floor[at] - mean).clip(min=0))
        weight = shares.weights((mean - booked * sets).clip(min=0), self.on_sale[at])
        return shares.Claims(booked, weight, part * self.news[at])

    def _holders(self, batch: Batch, position: np.ndarray, own: np.ndarray) -> np.ndarray:
        """Each operation's own row, but for a sure `set` the last of its cell."""
        row, step, last = self.row[own], self.step[own], np.full(batch.mean.shape, -1)
        claims = self.does[SET][row] & (self.probability[row] == 1)
        np.maximum.at(last, (position[claims], step[claims]), row[claims])
        return np.where(claims, last[position, step], row)

    def _changes(
        self, series: np.ndarray, position: np.ndarray, own: np.ndarray, steps: int
    ) -> tuple[tuple[np.ndarray, ...], Changes]:
        """Of the cells that have one of the operations, or a floor."""
        firm, floor, row = self.firm[series, :steps], self.floor[series, :steps], self.row[own]
        touched = floor > self.met[series, :steps]
        touched[position, self.step[own]] = True
        cells, cell = np.nonzero(touched), touched.cumsum().reshape(touched.shape)[position, self.step[own]] - 1
        of_cells = firm[cells][:, None], floor[cells][:, None], self.grain[series[cells[0]], None]
        of_rows = self.does[SET][row], self.scale[own], self.shift[own], self.probability[row]
        return cells, Changes(*of_cells, cell, row, *of_rows)

    def _distribution(self, batch: Batch, position: np.ndarray, own: np.ndarray) -> tuple[Batch, np.ndarray]:
        cells, changes = self._changes(batch.rows, position, own, batch.mean.shape[1])
        if not len(cells[0]):
            return batch, np.zeros(0)
        mean, quantiles = batch.mean.copy(), batch.quantiles.copy()
        mean[cells], quantiles[cells], change = changes.distribution(mean[cells], quantiles[cells], batch.levels)
        return replace(batch, mean=mean, quantiles=quantiles), change


def _stretch(mean: np.ndarray, target: np.ndarray, quantiles: np.ndarray, levels: Sequence[float]) -> np.ndarray:
    """Of the spread, for a `set`: as the mean's, but a deviation does not grow past the new mean.

    Else an item that sells once in years, set to 500, would be forecast at 0 with a small chance of 20,000.
    """
    deviation = np.sqrt(np.square(quantiles - mean[:, None]) @ level_weights(levels))
    ratio, most = (np.divide(target, own, out=np.ones_like(mean), where=own > 0) for own in (mean, deviation))
    return np.minimum(ratio, most.clip(min=1))
