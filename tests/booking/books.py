"""Order books whose truth is known, and their tables, made without Spark."""

from functools import cache

import numpy as np
import pandas as pd
import pyarrow as pa
from deltalake import write_deltalake

from lisa_dist.data.shard import NEVER
from lisa_dist.features.forecasting import Batch
from lisa_dist.lake.manifest import Manifest
from lisa_dist.lake.open_orders import OPEN_ORDERS, OrderBook, Reading, Sight
from lisa_dist.lake.panel import Panel
from lisa_dist.lake.storage import Place, new_id
from lisa_dist.lake.tables import data_files, open_table
from lisa_dist.models.quantiles import GRID
from lisa_dist.scoring.booked import Booked
from tests.support import fit, shard_of

PERIODS, STEPS, FIRST = 40, 4, 600
ORIGIN, BACKTEST = FIRST + PERIODS - 1, Sight()


def poisson_lines(series=30, rate=40, notices=(0, 1, 2, 3), cancelled=0.0, seed=0):
    """Lines of one unit, with each notice as likely. Those that are cancelled are so in the period they were due."""
    random = np.random.default_rng(seed)
    counts = random.poisson(rate, (series, PERIODS + STEPS))
    row, time = np.divmod(np.repeat(np.arange(counts.size), counts.ravel()), PERIODS + STEPS)
    lines = pd.DataFrame({"row": row, "due": FIRST + time, "quantity": 1.0})
    lines["ordered"] = lines.due - random.choice(notices, len(lines))
    return lines.assign(cancelled=np.where(random.random(len(lines)) < cancelled, lines.due, NEVER))


def line(row, step, quantity, ordered=ORIGIN, cancelled=NEVER):
    given = {"row": row, "due": ORIGIN + step, "quantity": float(quantity), "ordered": ordered, "cancelled": cancelled}
    return pd.DataFrame([given])


def demand_of(lines, series=None):
    kept = lines[lines.cancelled == NEVER]
    demand = np.zeros((series or lines.row.max() + 1, PERIODS + STEPS))
    np.add.at(demand, (kept.row, kept.due - FIRST), kept.quantity)
    return demand


def book_of(folder, lines, shard, sight=BACKTEST):
    folder = folder / new_id()
    sums = {"quantity": ("quantity", "sum"), "squares": ("square", "sum"), "count": ("quantity", "size")}
    cells = lines.assign(square=lines.quantity**2).groupby(["row", "due", "ordered", "cancelled"]).agg(**sums)
    items = cells.reset_index().groupby("row").agg(list)
    reading = Reading(description="", notes=[], last_ordered=None).model_dump_json()
    items = items.assign(series_id=shard.ids[items.index], first_ordered=items.ordered.map(min), reading=reading)
    write_deltalake(folder / "open_orders", pa.Table.from_pandas(items.assign(keys=None), OPEN_ORDERS, False))
    histories = {"series_id": shard.ids, "listed": shard.listed.astype(np.int32), "target": list(shard.target)}
    write_deltalake(folder / "panel", pa.table(histories))
    place, manifest = Place(str(folder)), Manifest.model_construct(first=shard.first, origin=shard.origin)
    panel = Panel(place, 0, manifest, data_files(open_table(place / "panel")), [])
    return OrderBook(
        place, Reading.model_validate_json(reading), data_files(open_table(place / "open_orders")), panel, sight
    )


def batch_of(distribution, series, levels=GRID, samples=0):
    """The same statistical forecast, a SciPy distribution, for all series and steps."""
    shape = (series, STEPS)
    quantiles = np.tile(distribution.ppf(levels), (*shape, 1)).astype(np.float32)
    paths = distribution.rvs((*shape, samples), random_state=1).astype(np.float32) if samples else None
    return Batch(np.arange(series), list(levels), np.full(shape, distribution.mean(), np.float32), quantiles, paths)


@cache
def card():
    return fit(shard_of(np.ones((1, PERIODS))), model__kind="prior").card


def booked_for(book, shard):
    return Booked(book, card().cutter(shard), shard)


def informed(folder, lines, batch, demand=None, sight=BACKTEST):
    shard = shard_of((demand_of(lines) if demand is None else demand)[:, :PERIODS])
    return booked_for(book_of(folder, lines, shard, sight), shard).informed(batch)
