"""Items that have several rows for one period. A second block of them is revenue, a plan or a copy, and no demand."""

from collections.abc import Sequence

import pandas as pd

from lisa_dist.errors import LisaError, some


def review_repeats(rows: pd.DataFrame, sheets: dict[str, set[str]]) -> list[str]:
    """Refuses a block, and returns a note on other repeats, which are summed.

    `rows` has `file`, `row`, `item` (its keys) and `labels` (all its cells beside the periods). `sheets` has the
    periods of each `file` that is one of a list of sheets.
    """
    _refuse_overlap(rows, sheets)
    repeats = []
    for file, own in rows.groupby("file", sort=True):
        repeated = own["item"].duplicated()
        if repeated.any() and own["row"].notna().all():  # a table of a catalog has no order, and so no blocks
            _refuse_block(own.sort_values("row"), str(file))
        repeats += list(own["item"][repeated].unique())
    if not (repeats := sorted(set(repeats))):
        return []
    labels = rows["labels"][rows["item"] == repeats[0]]
    return [
        f"has several rows for {len(repeats):,} of its items, such as {some(labels, 2)}. They were summed. "
        "If they are not parts of one demand, remove them, or add the column that tells them apart to data.keys."
    ]


def _refuse_block(rows: pd.DataFrame, file: str) -> None:
    rows = rows.assign(block=(rows["row"].diff() > 1).cumsum())
    # Rows that nothing tells apart, with others or a gap between them.
    alike = rows.groupby("labels")["row"]
    apart = alike.transform("max") - alike.transform("min") >= alike.transform("size")
    again = rows[apart & rows["labels"].duplicated()]
    # Or below a gap, rows that are mostly of the items above it.
    earlier = rows.groupby("item")["block"].transform("min") < rows["block"]
    below = rows[earlier & (earlier.groupby(rows["block"]).transform("mean") > 0.5)]
    below = below[below.groupby("block")["item"].transform("nunique") > 1]
    for found in (again, below):
        if found["labels"].nunique() >= min(2, rows["labels"].nunique()):
            item, row = found["item"].iloc[0], found["row"].iloc[0]
            raise LisaError(
                f"{file}: from row {row:.0f}, a second block repeats {found['item'].nunique():,} items, such as "
                f"{item!r} of row {rows['row'][rows['item'] == item].iloc[0]:.0f}. It may hold revenue, a plan or "
                "another year, so it is not summed. Remove it, move it to a sheet of its own, or tell the blocks "
                "apart by a column in data.keys."
            )


def _refuse_overlap(rows: pd.DataFrame, sheets: dict[str, set[str]]) -> None:
    items = {file: set(own) for file, own in rows["item"].groupby(rows["file"]) if file in sheets}
    names: Sequence[str] = [name for name in sheets if name in items]
    for index, name in enumerate(names):
        for other in names[:index]:
            if (periods := sheets[name] & sheets[other]) and (both := items[name] & items[other]):
                raise LisaError(
                    f"{name} repeats {len(both):,} items of {other} for the same periods, such as {min(both)!r} for "
                    f"{min(periods)!r}. They are not summed. List only one of the two sheets, or tell them apart by a "
                    "column in data.keys."
                )
