"""Forecast value added: the loss of some of a vintage's cells without and with each hand that changed them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from lisa_dist.data.groups import label_keys
from lisa_dist.kpis import level_weights, pinball
from lisa_dist.lake.incumbent import stored_plans
from lisa_dist.lake.panel import Panel, Part
from lisa_dist.lake.schemas import beside_keys, key_columns, quantile_level
from lisa_dist.lake.tables import DataFile, filled, is_quantile, read_file
from lisa_dist.scoring.cells import Cells, items_of

ITEM_CLUSTERS = 256  # items are pooled by their hash, so that the sums stay small
GROUPS = ["by", "name", "row", "cluster", "period"]
SUMS = ["cells", "demand", "before", "after", "swing", "age"]


@dataclass(frozen=True)
class Share:
    """Some of a business unit's forecasts, and the files that may have rows beside them."""

    panel: Panel
    origin: int
    until: int  # the last period with actuals
    forecasts: Sequence[DataFile]
    statistical: Sequence[DataFile] = ()
    unadjusted: Sequence[DataFile] = ()
    adjustments: Sequence[DataFile] = ()
    plans: Sequence[DataFile] = ()


@dataclass(frozen=True)
class Judge:
    """What came of each cell."""

    cells: Cells
    origin: int
    actual: np.ndarray  # NaN where unknown
    price: np.ndarray

    def compare(
        self, at: np.ndarray, before: np.ndarray, after: np.ndarray, levels: Sequence[float], **more: object
    ) -> pd.DataFrame:
        """Sums, by GROUPS, for the percentiles of the cells `at`."""
        actual, price, weights = self.actual[at], self.price[at], level_weights(levels)
        columns = {"name": "", "row": "", "cluster": self.cells.item[at] % ITEM_CLUSTERS, "swing": 0.0, "age": 0.0}
        columns |= {"period": self.origin + self.cells.step[at], "cells": 1, "demand": price * np.abs(actual)}
        for name, values in (("before", before), ("after", after)):
            columns[name] = 2 * price * (pinball(actual, values, levels) @ weights)
        frame = pd.DataFrame(columns | more).dropna(subset=["before", "after"])
        return frame.groupby(GROUPS, as_index=False)[SUMS].sum()


def value_added(share: Share) -> pd.DataFrame:
    data = share.panel.manifest.data
    final = Cells.read(share.panel.folder / "forecasts", share.forecasts, data, share.until - share.origin)
    judge = _judge(share, final)
    parts = [*(_hands(share, judge) if share.statistical and len(final) else ()), *_incumbent(share, judge)]
    return added(parts)


def added(parts: Sequence[pd.DataFrame]) -> pd.DataFrame:
    if not (parts := [part for part in parts if len(part)]):
        return pd.DataFrame(columns=[*GROUPS, *SUMS])
    return pd.concat(parts).groupby(GROUPS, as_index=False).sum()


def _judge(share: Share, final: Cells) -> Judge:
    keys, rows = share.panel.manifest.data.keys, final.rows
    actual, price = np.full(len(final), np.nan), np.zeros(len(final))
    if len(final):
        groups = np.unique(items_of(rows, ["business_unit", *key_columns(keys)]))
        shard = share.panel.read(Part(unit=rows["business_unit"][0].as_py(), group_by=keys, groups=groups))
        at = pd.Index(label_keys([shard.labels[key] for key in keys], len(shard))).get_indexer(pd.Index(final.item))
        actual[at >= 0] = shard.actual(share.origin + 1, share.until)[at[at >= 0], final.step[at >= 0] - 1]
        price[at >= 0] = shard.price[at[at >= 0]]
    return Judge(final, share.origin, actual, price)


def _hands(share: Share, judge: Judge) -> Iterator[pd.DataFrame]:
    """Open orders take the statistical forecast to the unadjusted one, and adjustments take that to the final."""
    workspace, data, cells = share.panel.folder, share.panel.manifest.data, judge.cells
    columns = sorted(filled(cells.rows, filter(is_quantile, cells.rows.column_names)), key=quantile_level)
    levels, steps = [*map(quantile_level, columns)], share.until - share.origin
    final = unadjusted = cells.values(columns)
    statistical = Cells.read(workspace / "statistical", share.statistical, data, steps, cells)
    start = statistical.laid_over(cells, columns, final)
    yield judge.compare(np.arange(len(cells)), start, final, levels, by="total", cluster=0)
    if share.unadjusted:
        touched = Cells.read(workspace / "unadjusted", share.unadjusted, data, steps, cells)
        unadjusted = touched.laid_over(cells, columns, final)
        yield from _adjustments(share, judge, touched, final, unadjusted, levels)
    at = np.flatnonzero(~np.isclose(start, unadjusted).all(1))
    yield judge.compare(at, start[at], unadjusted[at], levels, by="open orders")


def _adjustments(
    share: Share, judge: Judge, touched: Cells, final: np.ndarray, unadjusted: np.ndarray, levels: Sequence[float]
) -> Iterator[pd.DataFrame]:
    """An author's or a reason's rows are judged by the forecast without them, all others staying in place."""
    parts = _parts(share, judge.cells, touched)
    if parts.empty:
        return
    cell, chance = parts["cell"].to_numpy(), parts["probability"].to_numpy()
    moves = _moves(parts, final, unadjusted)
    # The gain's deviation if the deal came true half as often as was said, which is where it breaks even.
    parts["swing"] = 2 * judge.price[cell] * np.abs(moves @ level_weights(levels))
    parts["swing"] *= np.where(chance < 1, np.sqrt(chance / 2 * (1 - chance / 2)), 0)
    for by in ("adjustments", "author", "reason"):
        grouped = parts.assign(name=parts.get(by, "")).groupby(["cell", "name"])
        own = grouped["swing"].sum().reset_index()
        largest, at = parts.loc[grouped["size"].idxmax()], own["cell"].to_numpy()
        without = np.sort(final[at] - pd.DataFrame(moves).groupby(grouped.ngroup()).sum().to_numpy()).clip(min=0)
        more = {"name": own["name"], "swing": own["swing"], "row": largest["id"], "cluster": largest["target"]}
        yield judge.compare(at, without, final[at], levels, by=by, **{n: v.to_numpy() for n, v in more.items()})


def _parts(share: Share, cells: Cells, touched: Cells) -> pd.DataFrame:
    """A row for each adjustment in each cell."""
    keys, table = share.panel.manifest.data.keys, share.panel.folder / "adjustments"
    ids, changes = (touched.rows[beside_keys(name, keys)] for name in ("adjustments", "changes"))
    within = pc.list_parent_indices(ids.combine_chunks()).to_numpy()
    parts = pd.DataFrame(
        {
            "cell": cells.find(touched.item, touched.step)[within],
            "id": pc.list_flatten(ids).to_numpy(),
            "change": pc.list_flatten(changes).to_numpy(),
            "mean": touched.rows["mean"].to_numpy()[within],
        }
    )
    columns = ["id", "labels", "add", "probability", "author", "reason"]
    rows = pa.concat_tables(read_file(table, file, columns) for file in share.adjustments).to_pandas()
    rows["target"] = label_keys([np.array([repr(sorted(own or [])) for own in rows["labels"]])], len(rows))
    rows = rows[[*columns, "target"]].drop_duplicates("id").fillna({"probability": 1.0, "author": "", "reason": ""})
    return parts[parts["cell"] >= 0].merge(rows, on="id").assign(size=lambda own: own["change"].abs() + 1e-9)


def _moves(parts: pd.DataFrame, final: np.ndarray, unadjusted: np.ndarray) -> np.ndarray:
    """What each part did to its cell's percentiles, (part, level). It is exact where a cell has only one.

    `add` shifts them and the others scale them. What that leaves unexplained goes to the uncertain rows, if any.
    """
    cell, mean = parts["cell"].to_numpy(), parts[["mean"]].to_numpy()
    scales = parts[["add"]].isna().to_numpy() & (mean > 0)
    moves = parts[["change"]].to_numpy() * np.where(scales, unadjusted[cell] / np.where(scales, mean, 1), 1)
    rest = (final - unadjusted)[cell] - pd.DataFrame(moves).groupby(cell).transform("sum").to_numpy()
    weight = parts["size"] * np.where(parts["probability"] < 1, 1, 1e-6)
    return moves + rest * (weight / weight.groupby(cell).transform("sum")).to_numpy()[:, None]


def _incumbent(share: Share, judge: Judge) -> Iterator[pd.DataFrame]:
    """A plan is a point, so it meets the median, by the absolute error. Cells without a plan are left out."""
    manifest, cells, found = share.panel.manifest, judge.cells, []
    if not share.plans or not filled(cells.rows, ["p50"]):
        return
    for rows in stored_plans(share.panel.folder, share.plans, manifest.data, share.origin):
        items = items_of(rows, [f"k{index}" for index in range(len(manifest.data.keys))])
        own = pd.DataFrame({name: pc.list_flatten(rows[name]).to_numpy() for name in ("period", "made", "plan")})
        within = pc.list_parent_indices(rows["period"].combine_chunks()).to_numpy()
        own["cell"] = cells.find(items[within], own["period"].to_numpy() - share.origin)
        found.append(own[own["cell"] >= 0])
    if found:
        plans = pd.concat(found).drop_duplicates("cell", keep=False)
        at, begins = plans["cell"].to_numpy(), manifest.calendar.starts([share.origin + 1]).astype("datetime64[s]")
        age = (begins.astype(int) - plans["made"].to_numpy(float)) / 86_400
        median, kind = cells.values(["p50"])[at], np.where(np.isnan(age), "undated", "dated")
        yield judge.compare(at, plans[["plan"]].to_numpy(), median, [0.5], by="incumbent", name=kind, age=age)
