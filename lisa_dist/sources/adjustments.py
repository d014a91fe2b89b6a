"""Reads `adjustments`. It starts Spark only for a source that nothing else can read."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import pandas as pd

from lisa_dist.adjusting.rows import FACTOR, KINDS, OPERATIONS, Rows, checked
from lisa_dist.config.sources import Source
from lisa_dist.data.shard import UNIT
from lisa_dist.errors import LisaError, some, suggestion
from lisa_dist.lake.manifest import Manifest
from lisa_dist.names import unguarded
from lisa_dist.sources.piece import fold
from lisa_dist.sources.small import SmallTable, open_small

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

REMARK = "#"  # begins the title of a column that is not read


def open_adjustments(source: Source, spark: Callable[[], SparkSession]) -> SmallTable:
    table = open_small(source, "adjustments", ["from", "to", *OPERATIONS], spark)
    if not table.has("from") or not any(map(table.has, OPERATIONS)):
        raise LisaError(
            f"adjustments ({table.name}) needs the column `from`, and one of `add`, `factor` and `set`. "
            f"It has {some(table.columns)}. Rename them."
        )
    if table.has_untitled:
        raise LisaError(f"adjustments ({table.name}) has a column without a title. Give it one, or remove it.")
    return table


def label_cells(table: SmallTable) -> pd.DataFrame:
    """The columns that say which items a row is for."""
    titles = [title for title in table.columns if fold(title) not in KINDS and not title.startswith(REMARK)]
    return _unguarded(table.read(dict.fromkeys(titles, "text")).dropna(axis=1, how="all"))


def _unguarded(texts: pd.DataFrame) -> pd.DataFrame:
    """The forecast page and the exports put an apostrophe before what looks like a formula."""
    return texts.map(unguarded, na_action="ignore").astype(object)


def read_rows(table: SmallTable, manifest: Manifest) -> tuple[Rows, str]:
    """With a line on what was read."""
    cells = table.read({name: kind for name, kind in KINDS.items() if table.has(name)})
    # +20% would be read as 0.2: a factor that cuts demand by four fifths, or a fifth of a unit.
    for name, texts in table.read(dict.fromkeys(filter(table.has, OPERATIONS), "text")).items():
        for row, text in enumerate(texts):
            if text and ("%" in text or (name == FACTOR and text.startswith("+"))):
                raise LisaError(f"{table.where(row)}: {name} is {text!r}. For a fifth more, write 1.2 under `factor`.")
    open_ended = cells["to"].isna() if "to" in cells else pd.Series(True, cells.index)
    ends = table.read({"from": "end"})["from"].to_numpy()  # 2026-Q2 alone is the whole quarter
    cells["to"] = cells["to"].where(~open_ended, ends) if "to" in cells else ends
    cells = cells.reindex(columns=list(KINDS)).astype({"author": object, "reason": object, "made": "datetime64[ns]"})
    cells[["author", "reason"]], labels = _unguarded(cells[["author", "reason"]]), label_cells(table)
    labels.columns = pd.Index(_attributes(list(labels.columns), manifest, table.name), object)
    rows = checked(cells, labels, [table.where(row) for row in range(len(cells))], manifest.calendar)
    alone = f", of which {open_ended.sum():,} have no `to` and end where they begin" * bool(open_ended.any())
    return rows, f"{table.name}: {table.description}; {len(rows):,} rows{alone}"


def title_of(column: str) -> str:
    """A key or attribute that is named like one of our columns has `key_` in front."""
    return f"key_{column}" if fold(column) in KINDS else column


def _attributes(titles: Sequence[str], manifest: Manifest, name: str) -> list[str]:
    """A column that was passed over would widen its rows to all items."""
    known = {UNIT: UNIT, manifest.data.business_unit or UNIT: UNIT}
    known |= {title: title for title in [*manifest.labels, *manifest.data.keys]}
    known = {title_of(title): column for title, column in known.items()}
    folded = {fold(title): column for title, column in known.items()}
    for title in (title for title in titles if fold(title) not in folded):
        raise LisaError(
            f"adjustments ({name}) has the column {title!r}, which is no key or attribute of the panel. "
            f"{suggestion(title, [*known, *KINDS])} For an attribute, list it in data.attributes and run `lisa panel`. "
            f"For a remark, begin its title with {REMARK}."
        )
    columns = [folded[fold(title)] for title in titles]
    if len(set(columns)) < len(columns):
        raise LisaError(f"adjustments ({name}) has two columns for the business unit. Remove one.")
    return columns
