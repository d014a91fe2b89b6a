"""Items' published means as rows of components, whose units add up to them and whose factors multiply to them."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from lisa_dist.explaining.factors import LIFECYCLE, Factor, Key, factors, while_on_sale
from lisa_dist.explaining.published import Published
from lisa_dist.explaining.source import Source
from lisa_dist.lake.panel import filtered
from lisa_dist.lake.schemas import REAL, TEXT

CELL, KEY, TEXTS = ["item", "step"], ["component", "name"], ["detail", "author", "reason"]
COLUMNS = [*CELL, *KEY, "units", "factor", *TEXTS]
FACTORS = ["level", "model", "season", "calendar", "covariate", "siblings", "lifecycle"]  # the others add units
AFTERWARDS = ["open orders", "adjustment"]  # what is no part of the statistical forecast
COMPONENTS = ["statistical", *FACTORS, "steadiness", "sold so far", "reconciliation", *AFTERWARDS, "remainder"]
KINDS = ["add", "factor", "set"]
PRECISION = 1e-5  # of a mean that is worked out twice, in single precision


def explained(published: Published, source: Source | None, items: np.ndarray, until: int | None = None) -> pd.DataFrame:
    """COLUMNS, where `item` is a position in `items`. Without a source, the statistical forecast stays whole.

    Covariates are measured against the year up to the period `until`, or else up to the origin.
    """
    final = published.by_period("forecasts", items, mean=REAL)["mean"]
    earlier = published.by_period("statistical", items, mean=REAL, booked=REAL).reindex(final.index)
    touched = published.by_period("unadjusted", items, mean=REAL, adjustments=pa.list_(TEXT), changes=pa.list_(REAL))
    statistical = earlier["mean"].fillna(final)
    if source is None:
        parts = [rows_of(("statistical", ""), statistical)]
    else:
        parts = [*_of_the_model(source, items, statistical, published.period if until is None else until)]
    ordered = touched["mean"].reindex(final.index).fillna(final) - statistical
    booked = earlier["booked"].fillna(0).map(lambda units: f"{units:,.7g} booked" if units else "")
    parts.append(
        rows_of(("open orders", ""), ordered, detail=booked)[lambda own: (own.units != 0) | (own.detail != "")]
    )
    rows = pd.concat([*parts, *_adjustments(published, touched)])
    rest = final - rows.groupby(CELL)["units"].sum()
    return _with_factors(in_order(rows, rows_of(("remainder", ""), rest)))


def rows_of(key: Key, units: pd.Series, **more: Any) -> pd.DataFrame:
    """From a series by CELL."""
    columns = {"component": key[0], "name": key[1], "units": units, "factor": np.nan} | dict.fromkeys(TEXTS, "")
    return pd.DataFrame(columns | more).reset_index()


def in_order(*parts: pd.DataFrame) -> pd.DataFrame:
    return pd.concat(parts).sort_values(CELL, kind="stable", ignore_index=True)[COLUMNS]


def _of_the_model(source: Source, items: np.ndarray, statistical: pd.Series, until: int) -> Iterator[pd.DataFrame]:
    shard, rows = source.shard_with(items)
    own = shard.take(rows)
    stages = source.stages(shard, rows) if source.has_parts else {"model": statistical.unstack().to_numpy()}
    item, step = (statistical.index.get_level_values(name).to_numpy() for name in CELL)

    def cells(values: np.ndarray | str) -> pd.Series:
        return pd.Series(np.broadcast_to(values, stages["model"].shape)[item, step - 1], statistical.index)

    def wherever(matters: pd.Series, part: pd.DataFrame) -> pd.DataFrame:
        """All periods of the items to which it matters in any."""
        return part[matters.groupby("item").transform("any").to_numpy()]

    if source.model.card.encoder.responses:
        product = factors(source.model, own, until, source.samples, source.seed)
    else:
        whole = Factor(stages["model"], source.model.card.settings.kind)
        product = {("model", ""): whole, LIFECYCLE: while_on_sale(Factor(np.ones_like(whole.values)), own)}
    running = [cells(mean) for mean in np.cumprod([factor.values for factor in product.values()], 0)]
    for index, (key, factor) in enumerate(product.items()):
        values, units = cells(factor.values), running[index] - (running[index - 1] if index else 0)
        part = rows_of(key, units, factor=values, detail=cells(factor.detail))
        yield wherever(values != 1, part) if key[0] in ("siblings", "lifecycle") else part
    means = {name: cells(mean) for name, mean in stages.items()}
    for before, name in pairwise(means | {"reconciliation": statistical} if source.reconciled else means):
        units = means.get(name, statistical) - means[before]
        yield wherever(units.abs() > PRECISION * means[before], rows_of((name, ""), units))


def _adjustments(published: Published, touched: pd.DataFrame) -> Iterator[pd.DataFrame]:
    if touched.empty:
        return
    each = touched.explode(["adjustments", "changes"]).dropna(subset="adjustments")
    schema = pa.schema(dict.fromkeys(["id", "author", "reason"], TEXT) | dict.fromkeys([*KINDS, "probability"], REAL))
    table, wanted = published.publications.workspace / "adjustments", pa.array(each["adjustments"].unique(), TEXT)
    batches = filtered(table, published.files("adjustments"), schema, pc.field("id").isin(wanted))
    found = {row["id"]: row | {"detail": _in_words(row)} for batch in batches for row in batch.to_pylist()}
    texts = {name: [found.get(own, {}).get(name) or "" for own in each["adjustments"]] for name in TEXTS}
    yield rows_of(("adjustment", ""), each["changes"].astype(float), name=each["adjustments"].to_numpy(), **texts)


def _in_words(row: dict[str, Any]) -> str:
    words = [f"{kind} {row[kind]:,.7g}" for kind in KINDS if pd.notna(row[kind])]
    unsure = pd.notna(row["probability"]) and row["probability"] < 1
    return ", ".join([*words, f"{row['probability']:.0%} likely"] if unsure else words)


def _with_factors(rows: pd.DataFrame) -> pd.DataFrame:
    """What adds units has a factor too, unless it adds them to nothing. The first row's is its units."""
    after = rows.groupby(CELL)["units"].cumsum()
    before = after.groupby([rows[name] for name in CELL]).shift(fill_value=1)
    ratio = (after / before.where(before != 0)).mask(after == before, 1)
    return rows.assign(factor=rows["factor"].fillna(ratio))
