"""Sets a what-if beside its vintage, one business unit at a time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np
import pandas as pd
import pyarrow as pa

from lisa_dist.data.groups import group_keys
from lisa_dist.data.shard import UNIT
from lisa_dist.errors import SHOWN
from lisa_dist.lake.panel import Panel, Part
from lisa_dist.lake.renaming import rows_today
from lisa_dist.lake.schemas import added_columns, key_columns, order_keys
from lisa_dist.lake.storage import Place
from lisa_dist.lake.tables import DataFile, FileWriter, read_file, selected
from lisa_dist.scoring.overlaps import in_batches
from lisa_dist.scoring.plan import Plan
from lisa_dist.scoring.rows import tidy

MEASURES = ["units", "value", "revenue", "order", "order_value", "transfer", "safety_stock"]
SIDES = ["published", "what_if"]
NOISE = 1e-5  # of single precision


@dataclass(frozen=True)
class Side:
    panel: Panel  # for its prices
    forecasts: tuple[Place, Sequence[DataFile]]
    orders: tuple[Place, Sequence[DataFile]]


def compare(plan: Plan, unit: str, sides: Sequence[Side], steps: int) -> tuple[list[DataFile], pd.DataFrame]:
    """Writes the unit's rows of `differences`. Returns them too: the totals, and each measure's largest."""
    origin = plan.vintages[0].origin
    ordering = all(side.orders[1] for side in sides)
    parts = [pd.DataFrame(columns=["labels", "measure", *SIDES]).astype(dict.fromkeys(SIDES, float))]
    for name, side in zip(SIDES, sides, strict=True):
        for own in chain(_demand(plan, unit, side, steps), _orders(plan, unit, side) if ordering else ()):
            parts.append(own.melt("labels", var_name="measure", value_name=name).dropna())
    rows = pd.concat(parts)
    rows = rows.groupby(["labels", "measure"], as_index=False)[SIDES].sum()
    rows["difference"] = rows["what_if"] - rows["published"]
    rows["difference"] *= rows["difference"].abs() > NOISE * rows[SIDES].abs().max(axis=1)
    totals = rows.drop(columns="labels").groupby("measure", as_index=False).sum()
    totals["labels"] = [()] * len(totals)
    changed = rows[(rows["difference"] != 0) & rows["labels"].astype(bool)]
    changed = changed.sort_values("difference", key=np.abs, ascending=False, kind="stable")
    partition = {UNIT: unit, "origin": plan.panel.manifest.calendar.label(origin), "scenario": str(plan.scenario)}
    writer = FileWriter(plan.outputs.differences, plan.run, partition)
    for own in (totals, changed):
        labels = pa.array(map(list, own["labels"]), pa.map_(pa.string(), pa.string()))
        figures = {name: tidy(own[name].to_numpy()) for name in [*SIDES, "difference"]}
        writer.write({"labels": labels, "measure": pa.array(own["measure"], pa.string())} | figures)
    return writer.close(), pd.concat([totals, changed.groupby("measure").head(SHOWN)]).assign(**{UNIT: unit})


def _demand(plan: Plan, unit: str, side: Side, steps: int) -> Iterator[pd.DataFrame]:
    """`value` is by `data.price`, and `revenue` by the planned price of each period."""
    (folder, files), data, origin = side.forecasts, plan.config.data, plan.vintages[0].origin
    columns, prices = key_columns(data.keys), side.panel.manifest.data.covariates.prices
    for batch in in_batches([file for file in files if file.partition[UNIT] == unit]):
        rows = pa.concat_tables(read_file(folder, file, [*columns, "step", "mean"]) for file in batch)
        rows = rows.filter(rows["step"].to_numpy() <= steps)
        labels = {key: rows[name].to_numpy() for key, name in zip(data.keys, columns, strict=True)}
        items, first, item = np.unique(group_keys(rows[UNIT].to_numpy(), labels, data.keys), True, True)
        figures = {"units": (mean := rows["mean"].to_numpy())}
        if data.price or prices:
            shard = side.panel.read(Part(unit=unit, group_by=data.keys, groups=items))
            series = np.argsort(group_keys(shard.unit, shard.labels, data.keys))[item]
            figures |= {"value": mean * shard.price[series]} if data.price else {}
        if prices:
            track, time = shard.tracks[prices.column], origin - shard.first + rows["step"].to_numpy()
            figures["revenue"] = mean * np.nan_to_num(track.values[track.owner[series], time])
        sums = {name: np.bincount(item, own) for name, own in figures.items()}
        yield pd.DataFrame({"labels": _labels(plan, rows.take(first), columns), **sums})


def _orders(plan: Plan, unit: str, side: Side) -> Iterator[pd.DataFrame]:
    (folder, files), keys = side.orders, plan.config.data.keys
    added = added_columns(keys)
    for rows in (read_file(folder, file) for file in files if file.partition[UNIT] == unit):
        names = ["quantity", "safety_stock", added["value"], added["supplied_by"]]
        quantity, safety, value, supplier = (own.to_pandas() for own in selected(rows, names, pa.float64()).columns)
        bought = supplier.isna()
        figures = {"order": quantity[bought], "order_value": value[bought], "transfer": quantity[~bought]}
        labels = pd.Series(_labels(plan, selected(rows, [UNIT, *order_keys(keys)], pa.string()), order_keys(keys)))
        yield pd.DataFrame({"labels": labels, "safety_stock": safety, **figures})


def _labels(plan: Plan, rows: pa.Table, columns: Sequence[str]) -> list[tuple[tuple[str, str], ...]]:
    """Under today's names. A shelf has only the keys that stock is held by."""
    keys, rows = plan.config.data.keys, rows_today(rows, plan.config.data, columns)
    texts = zip(*(rows[name].to_pylist() for name in columns), strict=True) if columns else [()] * len(rows)
    return [tuple(pair for pair in zip(keys, own, strict=True) if pair[1] is not None) for own in texts]
