"""A shard's forecasts, given its open orders."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch

from lisa_dist.booking import pickup
from lisa_dist.booking.curves import WINDOW, Curves, History
from lisa_dist.booking.lines import Lines
from lisa_dist.data.shard import NEVER, Shard
from lisa_dist.features.cutter import Cutter
from lisa_dist.features.forecasting import Batch
from lisa_dist.lake.open_orders import OrderBook
from lisa_dist.models.draws import keyed_draws
from lisa_dist.models.quantiles import interpolated, strata

OWN_STREAM, CELLS_AT_ONCE = 4_000, 1_000


class Known(NamedTuple):
    """(series, step)."""

    booked: np.ndarray  # open at the origin
    floor: np.ndarray  # the least that demand can be
    firm: np.ndarray  # the part of the mean that is booked and expected to stand


class Booked:
    """Holds the lines of a shard as it stood at an origin."""

    def __init__(self, book: OrderBook, cutter: Cutter, shard: Shard) -> None:
        self.book, self.cutter, self.shard = book, cutter, shard
        self.verdict, _ = book.habits(shard.origin, cutter.horizon)
        self.lines = book.lines(shard.ids, shard.origin, shard.origin - WINDOW if self.verdict.delivered else -NEVER)

    def informed(self, batch: Batch) -> tuple[Batch, Known]:
        """Where nothing can be learned, the forecast stays as it is, and the caller raises it to the floor."""
        (rows, steps), origin = batch.mean.shape, self.shard.origin
        lines = self.lines.of(batch.rows, len(self.shard))
        standing, sold = lines.standing, np.zeros((rows, steps))
        if not self.verdict.delivered:
            standing = replace(standing, due=standing.due.clip(min=origin + 1))
        if self.shard.sold is not None:
            sold[:, 0] = self.shard.sold[batch.rows]
        booked, none = standing.by_period(standing.quantity, rows, origin + 1, steps), np.zeros((rows, steps))
        # A book that keeps its delivered lines holds those of the running period too.
        floor = np.maximum(booked, sold) if self.verdict.delivered else booked + sold
        if self.verdict.flaw:
            return batch, Known(booked, floor, none)

        curves, covered = self._curves(lines, batch)
        early = standing.where(standing.ordered <= origin)
        placed, squares = (early.by_period(part, rows, origin + 1, steps) for part in (early.quantity, early.squares))
        bookings = pickup.Bookings(placed, squares, (booked - placed).clip(min=0))
        chosen = covered[:, None] & ((curves.share > 0) | (booked > 0))
        floor = np.where(chosen & (curves.survival < 1), sold, floor)
        new = self._given(batch, chosen, bookings, curves, floor)
        firm = np.minimum(curves.survival * booked, new.mean)
        return new, Known(booked, floor, firm * chosen)

    def _curves(self, lines: Lines, batch: Batch) -> tuple[Curves, np.ndarray]:
        origin, steps = self.shard.origin, batch.mean.shape[1]
        history = History(lines.at(origin), self.shard.target[batch.rows, -WINDOW:], origin, self.cutter.horizon)
        curves = history.curves(self.book.habits(origin, self.cutter.horizon)[1])
        return curves.take(np.s_[:, :steps]), history.covered

    def _given(
        self, batch: Batch, chosen: np.ndarray, bookings: pickup.Bookings, curves: Curves, floor: np.ndarray
    ) -> Batch:
        mean, quantiles = batch.mean.copy(), batch.quantiles.copy()
        paths = None if batch.paths is None else batch.paths.copy()
        series, steps = np.nonzero(chosen & np.isfinite(mean + quantiles.sum(2)))
        for start in range(0, len(series), CELLS_AT_ONCE):
            cells = series[start : start + CELLS_AT_ONCE], steps[start : start + CELLS_AT_ONCE]
            rows, own = batch.rows[cells[0]], pickup.Bookings(*(part[cells] for part in bookings))
            before = interpolated(quantiles[cells], batch.levels, pickup.LEVELS)
            centre, points = pickup.given(mean[cells], before, own, curves.take(cells))
            mean[cells] = centre + (floor[cells][:, None] - points).clip(min=0).mean(1)
            quantiles[cells] = self._read(points, batch.levels, rows, floor[cells])
            if paths is not None and (drawn := cells[1] < paths.shape[1]).any():
                cells = cells[0][drawn], cells[1][drawn]
                ranked = self._read(points[drawn], strata(paths.shape[2]), rows[drawn], floor[cells])
                np.put_along_axis(
                    moved := np.empty_like(ranked), self._order(paths[cells], rows[drawn], cells[1]), ranked, 1
                )
                paths[cells] = moved
        return replace(
            batch,
            mean=np.where(chosen, np.maximum(mean, floor), mean).astype(mean.dtype),
            quantiles=quantiles,
            paths=paths,
        )

    def _read(self, points: np.ndarray, levels: Sequence[float], rows: np.ndarray, floor: np.ndarray) -> np.ndarray:
        values = self.cutter.admissible(torch.from_numpy(interpolated(points, pickup.LEVELS, levels)), rows)
        return np.maximum(values.numpy(), floor[:, None].astype(np.float32))

    def _order(self, paths: np.ndarray, rows: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """Ties are broken at random, or all slow movers would have their highs in the same paths."""
        draws = keyed_draws(self.shard.ids[rows] ^ steps, 0, self.shard.origin).branch(OWN_STREAM)
        return np.lexsort((draws.split(paths.shape[1]).uniform().numpy(), paths))
