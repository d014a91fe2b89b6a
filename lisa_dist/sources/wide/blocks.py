"""Items that have several rows for one period. A second block of them is revenue, a plan or a copy, and no demand."""

import re
from collections.abc import Sequence

import pandas as pd

from lisa_dist.errors import LisaError, some
from lisa_dist.names import loose, plain
from lisa_dist.sources.values.words import DEMAND, MEASURES


def review_repeats(rows: pd.DataFrame, sheets: dict[str, set[str]]) -> list[str]:
    """Refuses a block, and returns a note on other repeats, which are summed.

    `rows` has `file`, `row`, `item` (its keys) and `labels` (all its cells beside the periods). `sheets` has the
    periods of each `file` that is one of a list of sheets.
    """
    _refuse_overlap(rows, sheets)
    repeats = []
    for file, own in rows.groupby("file", sort=True):
        repeated = own["item"].duplicated()
        if repeated.any():
            _refuse_measures(own, str(file))
        # A table of a catalog has no order, and so no blocks.
        if own["item"].map(loose).duplicated().any() and own["row"].notna().all():
            refuse_block(own.sort_values("row"), str(file), "items")
        repeats += list(own["item"][repeated].unique())
    if not (repeats := sorted(set(repeats))):
        return []
    labels = rows["labels"][rows["item"] == repeats[0]]
    return [
        f"has several rows for {len(repeats):,} of its items, such as {some(labels, 2)}. They were summed. "
        "If they are not parts of one demand, remove them, or add the column that tells them apart to data.keys."
    ]


def refuse_block(rows: pd.DataFrame, file: str, noun: str) -> None:
    # Rows that nothing tells apart, with others or a gap between them.
    alike = rows.groupby("labels")["row"]
    apart = alike.transform("max") - alike.transform("min") >= alike.transform("size")
    again = rows[apart & rows["labels"].duplicated()]
    # Or below a gap, rows that mostly differ from those above it in nothing but figures and spelling.
    block = (rows["row"].diff() > 1).cumsum()
    earlier = block.groupby([rows["item"].map(loose), rows["labels"].map(_without_figures)]).transform("min") < block
    below = rows[earlier & (earlier.groupby(block).transform("mean") > 0.5)]
    below = below[below["item"].groupby(block).transform("nunique") > 1]
    # Or below a gap and a title such as `Revenue`, any of the items above it.
    titled = ((block.diff() > 0) & rows["item"].map(loose).isin(MEASURES)).cummax()
    headed, few = rows[titled & rows["item"].isin(rows["item"][~titled])], min(2, rows["labels"].nunique())
    for found, fewest in ((again, few), (below, few), (headed, 1)):
        if found["labels"].nunique() >= fewest:
            item, row = found["item"].iloc[0], found["row"].iloc[0]
            first = rows["row"][rows["item"].map(loose) == loose(item)].iloc[0]
            raise LisaError(
                f"{file}: from row {row:.0f}, a second block repeats {found['item'].nunique():,} {noun}, such as "
                f"{item!r} of row {first:.0f}. It may hold revenue, a plan or another year, so it is not summed. "
                "Remove it, move it to a sheet of its own, or tell the blocks apart by a column in data.keys."
            )


def _without_figures(labels: str) -> str:
    return loose(" ".join(cell for cell in labels.split(", ") if re.search(r"[^\W\d]", cell)))


def _refuse_measures(rows: pd.DataFrame, file: str) -> None:
    """An item's row of units and its row of revenue, wherever they stand."""
    cells = rows["labels"].map(lambda labels: set(map(loose, labels.split(", "))))
    other = ~cells.map(MEASURES.isdisjoint)
    demand = ~cells.map(DEMAND.isdisjoint) & ~other
    if len(mixed := rows[other.groupby(rows["item"]).transform("any") & demand.groupby(rows["item"]).transform("any")]):
        shown = some(mixed["labels"][mixed["item"] == mixed["item"].iloc[0]].unique(), 2)
        raise LisaError(
            f"{file} has rows of different measures for one item, such as {shown}. They are not summed. Keep only the "
            "rows of demand, or add the column that tells them apart to data.keys."
        )


def _refuse_overlap(rows: pd.DataFrame, sheets: dict[str, set[str]]) -> None:
    items = {file: set(map(plain, own)) for file, own in rows["item"].groupby(rows["file"]) if file in sheets}
    names: Sequence[str] = [name for name in sheets if name in items]
    for index, name in enumerate(names):
        for other in names[:index]:
            if (periods := sheets[name] & sheets[other]) and (both := items[name] & items[other]):
                raise LisaError(
                    f"{name} repeats {len(both):,} items of {other} for the same periods, such as {min(both)!r} for "
                    f"{min(periods)!r}. They are not summed. Keep only one of the two, or tell them apart by a "
                    "column in data.keys."
                )
