"""A shard's series as the shelves that get orders."""

from functools import cached_property

import numpy as np

from lisa_dist.data.shard import NEVER, Shard
from lisa_dist.lake.panel import Part
from lisa_dist.ordering.book import Book
from lisa_dist.ordering.reach import Reach
from lisa_dist.periods import PER_YEAR
from lisa_dist.scoring.plan import Plan


class Stocking:
    """Arrays have a row for each of the book's, unless they say otherwise."""

    def __init__(self, plan: Plan, shard: Shard, part: Part) -> None:
        """The shard holds the part's series, and may hold others that are forecast with them."""
        assert plan.stock is not None
        self.shard, config = shard, plan.config
        self.series = np.flatnonzero(part.holds(shard.labels, len(shard))) if part.spanning else np.arange(len(shard))
        own = shard.take(self.series) if len(self.series) < len(shard) else shard
        networks = {key: own.labels[key] for key in config.network_keys}
        stock = plan.stock.among(networks, config.stock_keys) if config.shares_stock else plan.stock.of(own.ids)
        sold = np.nansum(own.target[:, -PER_YEAR[config.data.freq] :], 1)
        self.book = book = Book(config, own, stock, plan.stock.reading, everyone=plan.backtest, weights=sold)
        self.terms = book.terms(plan.panel.manifest.findings.whole_numbers, plan.stock.counts)
        self.reach, self.price = Reach.of(self.terms, book.supplier, config), book.mean(own.price)
        end = own.lifecycle.end if own.lifecycle else np.full(len(own), NEVER)
        self.selling = end - (own.length - 1)  # by series
        units, unit = np.unique(own.unit, return_inverse=True)
        self.unit = units[-book.highest(-unit)]  # the first by name, where a shelf serves several

    @cached_property
    def shelf(self) -> np.ndarray:
        """For each series of the shard, its row or -1."""
        found = np.full(len(self.shard), -1)
        found[self.series] = self.book.place[self.book.shelves.of_series]
        return found

    def summed(self, values: np.ndarray) -> np.ndarray:
        """(series, time) over each shelf's own series. NaN where all are unknown, and 0 for a shelf without any."""
        series = np.flatnonzero(self.shelf >= 0)
        sums, known = np.zeros((2, len(self.book.rows), values.shape[1]))
        np.add.at(sums, self.shelf[series], np.nan_to_num(values[series]))
        np.add.at(known, self.shelf[series], ~np.isnan(values[series]))
        return np.where((known > 0) | (self.book.rows >= self.book.selling_shelves)[:, None], sums, np.nan)

    def served(self, own: np.ndarray) -> np.ndarray:
        """From `summed`: with the demand of the shelves that each supplies."""
        fed, whole = np.flatnonzero(self.book.supplier >= 0), own.copy()
        whole[self.book.supplier[fed]] = np.nan_to_num(own[self.book.supplier[fed]])
        np.add.at(whole, self.book.supplier[fed], np.nan_to_num(own[fed]))
        return whole
