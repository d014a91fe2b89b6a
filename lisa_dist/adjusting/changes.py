"""What adjustments and floors do to some cells, each of which is one item in one period.

Every operation is a rising function of demand. So it can be applied to percentiles as well as to paths, and the two
agree. Only where a row may or may not come true are the percentiles those of a mixture.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from lisa_dist.kpis import level_weights
from lisa_dist.models.draws import STRIDES
from lisa_dist.models.quantiles import interpolated

POINTS = 500  # that stand for a distribution, in a mixture
Happening = Callable[[np.ndarray], np.ndarray]
"""For some operations: whether each comes true, (operation, path), or how likely it is."""


@dataclass(frozen=True)
class Changes:
    firm: np.ndarray  # (cell, 1): what booked orders account for, which no row scales or takes away
    floor: np.ndarray  # (cell, 1)
    grain: np.ndarray  # (cell, 1): the step between its values; 0 for none
    cell: np.ndarray  # (operation,), sorted, and within a cell in the order in which they apply
    row: np.ndarray
    replaces: np.ndarray  # whether it starts from the forecast, whatever came before it
    scale: np.ndarray
    shift: np.ndarray
    probability: np.ndarray

    @property
    def layer(self) -> np.ndarray:
        return np.arange(len(self.cell)) - np.searchsorted(self.cell, self.cell)

    def only(self, cells: np.ndarray) -> Self:
        """Of those that a mask chooses."""
        kept = cells[self.cell]
        parts = {name: part[cells if part.ndim == 2 else kept] for name, part in vars(self).items()}
        return replace(self, **parts | {"cell": (cells.cumsum() - 1)[parts["cell"]]})

    def applied(self, values: np.ndarray, happening: Happening, added: np.ndarray | None = None) -> np.ndarray:
        """To (cell, path). `added` gets what each operation adds to the first path."""
        result, layer = values.copy(), self.layer
        for own in (np.flatnonzero(layer == index) for index in range(layer.max(initial=-1) + 1)):
            cell, scale = self.cell[own], self.scale[own, None].astype(values.dtype)
            before = result[cell]
            change = (scale - 1) * (before - self.firm[cell]).clip(min=0)
            if (replaces := self.replaces[own]).any():
                change[replaces] = scale[replaces] * values[cell[replaces]] - before[replaces]
            change += self.shift[own, None]
            if (doubtful := self.probability[own] < 1).any():
                change[doubtful] *= happening(own[doubtful])
            result[cell] = before + change
            if added is not None:
                added[own] = change[:, 0]
        return result

    def held(self, adjusted: np.ndarray, values: np.ndarray) -> np.ndarray:
        return np.maximum(adjusted, np.maximum(np.minimum(values, self.firm), self.floor))

    def rounded(self, adjusted: np.ndarray, lots: np.ndarray | float = 0.5) -> np.ndarray:
        """With `lots` between 0 and 1 it rounds at random, so that small shares still add up."""
        step = np.where(self.grain > 0, self.grain, 1)
        return np.where(self.grain > 0, np.floor(adjusted / step.astype(float) + lots) * step, adjusted)

    def distribution(
        self, mean: np.ndarray, quantiles: np.ndarray, levels: Sequence[float]
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The cells' new mean and quantiles, and what each operation adds to the mean."""
        added, shifted = np.zeros(len(self.cell)), np.empty_like(quantiles)
        new = self.applied(mean[:, None].astype(float), lambda own: self.probability[own, None], added)[:, 0]
        mixed = np.bincount(self.cell, self.probability < 1, len(mean)) > 0
        points = (np.arange(POINTS) + 0.5) / POINTS
        for cells in (~mixed, mixed):
            own, at = self.only(cells), points if cells is mixed else levels
            values = interpolated(quantiles[cells], levels, points) if cells is mixed else quantiles[cells]
            final = own.held(own.rounded(own.applied(values, own._evenly)), values)
            shifted[cells] = np.sort(final)[:, np.multiply(levels, POINTS).astype(int)] if cells is mixed else final
            new[cells] = own._with_floors(new[cells], mean[cells], values, level_weights(at))
        return new, shifted, added

    def _evenly(self, operations: np.ndarray) -> np.ndarray:
        """Spread over sorted points, and unlike any other operation of the same cell."""
        turns, place = np.divmod(self.layer[operations], len(STRIDES))
        strides, own = np.unique(np.take(STRIDES, place) * (1 + turns), return_inverse=True)
        return ((strides[:, None] * np.arange(POINTS) + 0.5) % 1)[own] < self.probability[operations, None]

    def _with_floors(self, new: np.ndarray, mean: np.ndarray, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Adds to the new mean what the floors give back. The values are first scaled to have the old one."""
        average = values @ weights
        values = values * np.divide(mean, average, out=np.ones_like(average), where=average > 0)[:, None]
        values = (values + np.where(average > 0, 0, mean)[:, None]).astype(np.float32)
        held = self.held(adjusted := self.applied(values, self._evenly), values)
        back = held - adjusted
        return np.where((back > 0).all(1), held @ weights, (new + back @ weights).clip(min=self.floor[:, 0]))
