"""The orders of a shard's items, as the columns of their table."""

import numpy as np
import pyarrow as pa

from lisa_dist.data.shard import NEVER, Shard
from lisa_dist.features.forecasting import Batch
from lisa_dist.lake.schemas import order_keys
from lisa_dist.ordering.book import Book
from lisa_dist.ordering.decision import decide, reach
from lisa_dist.scoring.plan import Plan
from lisa_dist.scoring.rows import Columns, period_starts, tidy


class Buyer:
    """Knows the terms of those items in a shard that get orders."""

    def __init__(self, plan: Plan, shard: Shard) -> None:
        assert plan.stock is not None
        self.plan, self.shard, self.horizon = plan, shard, plan.config.forecast.horizon
        self.book = Book(plan.config, shard, plan.stock.of(shard.ids), plan.stock.reading, everyone=plan.backtest)
        self.terms = self.book.terms(plan.panel.manifest.findings.whole_numbers, plan.stock.counts)
        end = shard.lifecycle.end if shard.lifecycle else np.full(len(shard), NEVER)
        self.selling = end - (shard.length - 1)
        self.position = self.book.position(shard.origin, self.selling) if not plan.backtest else None
        self.place, self.reach = np.full(len(shard), -1), np.ones(len(shard), np.int64)
        self.place[self.book.rows] = np.arange(len(self.book.rows))
        self.reach[self.book.rows] = reach(self.terms, self.horizon)

    def orders(self, batch: Batch, model_id: str) -> Columns:
        assert batch.paths is not None and self.position is not None
        chosen = self.place[batch.rows] >= 0
        rows, keys, taken = batch.rows[chosen], self.plan.config.data.keys, slice(None) if chosen.all() else chosen
        terms, position = self.terms.take(self.place[rows]), self.position.take(self.place[rows])
        orders = vars(decide(batch.paths[taken], batch.mean[taken], position, terms))
        figures = {"on_hand": position.on_hand, "on_order": position.receipts.sum(1), "lead_time": terms.mean_lead}
        labels = (pa.array(self.shard.labels[key][rows], pa.string()) for key in keys)
        return {
            **dict(zip(order_keys(keys), labels, strict=True)),
            **{name: tidy(values) for name, values in (orders | figures).items()},
            "arrival": period_starts(self.shard.calendar, self.shard.origin + 1 + terms.usual_lead),
            "model_id": pa.repeat(model_id, len(rows)),
        }
