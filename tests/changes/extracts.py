"""Extracts as the panel would hold them, made from rows without Spark."""

import numpy as np
import pandas as pd
import pyarrow as pa

from lisa_dist.changes import history
from lisa_dist.changes.checks.extract import judge
from lisa_dist.changes.extracts import COLUMNS, Extract
from lisa_dist.changes.labels import unit_column
from lisa_dist.lake.manifest import Findings, Manifest, UnitInfo
from lisa_dist.lake.schemas import PANEL
from lisa_dist.periods import Calendar
from tests.support import settings

KEYS = ["article", "warehouse"]


def business(**changes):
    return settings(**{"data__keys": KEYS, "data__business_unit": "division"} | changes)


def extract_of(rows, config, ends=None):
    """`rows` have the keys, `period` and `quantity`, and may have the unit's column and `price`."""
    data, first, origin = config.data, rows["period"].min(), rows["period"].max()
    cells = rows.groupby([*data.keys, "period"])["quantity"]
    table = cells.sum().unstack().reindex(columns=range(first, origin + 1))
    even = rows.groupby([*data.keys, "period", "quantity"]).size().mod(2).groupby([*data.keys, "period"]).sum().eq(0)
    paired = even.unstack(fill_value=False).reindex(columns=table.columns, fill_value=False).to_numpy(bool)
    target = table.fillna(0).to_numpy() if data.absent == "zero" else table.to_numpy()
    items = rows.assign(**{"": "all", "price": rows.get("price", 1.0)}).groupby(data.keys).last().reset_index()
    columns = {
        "business_unit": items[unit_column(data)],
        "keys": items[data.keys].to_numpy().tolist(),
        "price": items["price"].astype(float),
        "start": (target > 0).argmax(1),
        "last_on_sale": [
            None if (end := (ends or {}).get(label)) is None else end - first for label in items[data.keys[-1]]
        ],
        "target": pa.array(list(target.astype(np.float32)), PANEL.field("target").type, from_pandas=True),
        "paired": [np.flatnonzero(own) for own in paired],
    }
    columns = {"series_id": range(len(target))} | columns
    panel = pa.table(columns).cast(pa.schema([PANEL.field(name) for name in COLUMNS]))
    manifest = Manifest.model_construct(
        data=data,
        calendar=Calendar(data.freq),
        first=first,
        origin=origin,
        units={
            unit: UnitInfo(series=size, recent_demand=[])
            for unit, size in columns["business_unit"].value_counts().items()
        },
        findings=Findings.model_construct(whole_numbers=bool((rows["quantity"] % 1 == 0).all())),
    )
    return Extract(manifest, origin, lambda: panel.to_batches(max(7, len(panel) // 3)))


def compared(now, then, config, units=None):
    units = units or {config.data.names.identity(unit_column(config.data), unit) for unit in now.manifest.units}
    comparison = history.Comparison(now, then, config.gate, units)
    parts = [history.examine(comparison, own) for own in comparison.slices(dict.fromkeys(config.data.naming, 99))]
    return judge(history.Changes(comparison, parts))


def sales(months=38, seed=0):
    """40 articles in three warehouses and two divisions, with a season. TX has a fifth of the demand."""
    random, time = np.random.default_rng(seed), np.arange(600, 600 + months)
    rows = pd.MultiIndex.from_product([range(40), ["Ohio", "Utah", "TX"], time], names=[*KEYS, "period"]).to_frame(
        False
    )
    rate = (
        900
        / (5 + rows["article"])
        * np.where(rows["warehouse"] == "TX", 1, 2)
        * (1 + 0.2 * np.cos(rows["period"] * np.pi / 6))
    )
    rows["quantity"] = random.poisson(rate * random.gamma(20, 0.05, len(rows)))
    return rows.assign(
        division=np.where(rows["article"] % 8, "tools", "garden"), article=rows["article"].map("A{:02}".format)
    )
