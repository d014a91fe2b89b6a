"""The totals that the pretrained network reads beside a series: its article's, and its business unit's."""

import numpy as np

from lisa_dist.data.history import Memory, since_launch
from lisa_dist.data.shard import UNIT, Shard
from lisa_dist.effects.model import TELLING
from lisa_dist.features.encoder import Encoder


class LongTotals:
    """Without the series' effects, as far as they share them. Those would else be forecast twice."""

    def __init__(self, shard: Shard, encoder: Encoder, explained: np.ndarray) -> None:
        raw = [*encoder.totals, *[UNIT] * encoder.unit_total]
        names = {"none": [], "raw": raw, "adjusted": ["article", UNIT]}[encoder.long_totals]
        self.memory, self.width = encoder.memory, len(names)
        totals = {column: shard.totals[name] for column, name in enumerate(names) if name in shard.totals}
        self.totals = {}
        for column, total in totals.items():  # a total runs past the origin of a backtest
            history = since_launch(total.values[:, : shard.length])
            self.totals[column] = encoder.memory_of(history, self.memory, shard.calendar), total.owner
        self.logs, self.slopes = None, np.zeros((len(shard), self.width), np.float32)
        if totals and encoder.long_totals == "adjusted" and encoder.responses:
            logs = _log(explained[:, : shard.length], TELLING)
            self.logs, own = Memory(logs, self.memory), np.diff(logs)
            for column, total in totals.items():
                products = own * np.diff(_log(total.values[:, : shard.length], 0))[total.owner]
                squares = np.square(own).sum(1, where=~np.isnan(products))
                self.slopes[:, column] = (np.nansum(products, 1) / (squares + 1e-4)).clip(0, 1)

    def recall(self, rows: np.ndarray, starts: np.ndarray) -> np.ndarray:
        """(row, memory, total), with NaN where unknown."""
        totals = np.full((self.width, len(rows), self.memory), np.nan, np.float32)
        for column, (memory, owner) in self.totals.items():
            totals[column] = memory.recall(owner[rows], starts)
        if self.logs:
            totals *= np.exp(-self.logs.recall(rows, starts) * self.slopes[rows].T[..., None])
        return np.moveaxis(totals, 0, 2)


def _log(values: np.ndarray, least: float) -> np.ndarray:
    return np.log(np.where(values > least, values, np.float32(np.nan)))
