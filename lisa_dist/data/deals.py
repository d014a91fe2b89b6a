"""One-off deals that have happened. Models read the history without them, and are judged on the history with them."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from lisa_dist.data.shard import UNIT, Shard


@dataclass(frozen=True)
class Deals:
    """Each frame has an `owner`, a time `t` and an `amount`."""

    items: pd.DataFrame  # by id
    totals: dict[str, pd.DataFrame]  # by the label of the article, or of the business unit
    article: str | None  # the key

    def taken_from(self, shard: Shard) -> Shard:
        amounts, totals = laid_out(self.items, shard.ids, shard.length), dict(shard.totals)
        for name, total in shard.totals.items():
            labels = np.empty(len(total.values), object)
            labels[total.owner] = shard.unit if name == UNIT else shard.labels[str(self.article)]
            values = total.values - laid_out(self.totals[name], labels, shard.length)
            totals[name] = replace(total, values=values.clip(min=0))
        return replace(shard, target=shard.target - amounts, totals=totals, deals=amounts)


def laid_out(cells: pd.DataFrame, owners: np.ndarray, length: int) -> np.ndarray:
    amounts, row = np.zeros((len(owners) + 1, length), np.float32), pd.Index(owners).get_indexer(cells["owner"])
    amounts[row, cells["t"]] = cells["amount"]
    return amounts[:-1]
