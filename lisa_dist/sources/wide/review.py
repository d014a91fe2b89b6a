"""Looks the rows of a table that is melted over, before their cells are judged."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import reduce

import pandas as pd
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from lisa_dist.errors import LisaError, some
from lisa_dist.sources.piece import Piece, fold
from lisa_dist.sources.values.cells import is_scalar, key_text, texts_of, tidy
from lisa_dist.sources.values.spellings import day_of
from lisa_dist.sources.wide.blocks import refuse_block, review_repeats
from lisa_dist.sources.wide.heading import year_in
from lisa_dist.sources.wide.melt import Melt, Wide
from lisa_dist.sources.wide.periods import of_a_year
from lisa_dist.sources.wide.sums import names_of_sums
from lisa_dist.sources.wide.totals import MAYBE_TOTAL, ONLY_TOTAL, Label
from lisa_dist.sources.wide.unread import name_of, unread_notes

NO_SUM = "is labelled as a total, but is less than the other rows together; remove any subtotals, or else rename it"


@dataclass
class Review:
    totals: set[str] = field(default_factory=set)  # the names of the rows to leave out
    has_labelled: bool = False  # whether any row sounds like a total
    notes: list[str] = field(default_factory=list)  # each continues a sentence that begins with the source's name

    def without_totals(self, cells: DataFrame) -> DataFrame:
        """A row that is called a total and is none stays, as a bad row."""
        if not self.has_labelled:
            return cells
        label = F.col("label")
        kept = cells.where((label == Label.ITEM.value) | ~F.col("name").isin(["", *sorted(self.totals)]))
        return kept.withColumn("fault", F.coalesce("fault", F.when(label == Label.TOTAL.value, NO_SUM)))


def row_name(piece: Piece, melt: Melt, keys: Sequence[str]) -> Column:
    """The cells before the periods, and any key after them."""
    later = [index for index in melt.beside(piece.header) if fold(piece.header[index]) in map(fold, keys)]
    return F.trim(F.concat_ws(" ", *texts_of(piece.frame, _plain(piece, [*range(min(melt.titles)), *later]))))


def review(
    wide: Wide,
    identifying: Sequence[str],
    read: Sequence[str],
    cells: Callable[[], DataFrame],
    moments: Mapping[str, datetime],
) -> Review:
    """`identifying` are the columns that tell items apart, `read` all that are read, `cells` as for `names_of_sums`."""
    rows = _all_rows(wide, identifying)
    figures = rows.groupby("before")["is_figure"].all()
    found = Review(notes=unread_notes(wide, read, set(figures.index[figures])))
    _refuse_another_year(rows, wide)
    # Alone, a row titled Total is the one series.
    if (rows["label"] != Label.ITEM).any() and (rows["label"] != Label.TOTAL).any():
        found.has_labelled, found.totals = True, names_of_sums(cells())
    is_sum = rows["name"].isin(found.totals)
    if len(totals := rows[is_sum]):
        counted = "a row of totals" if len(totals) == 1 else f"{len(totals):,} rows of totals"
        found.notes.append(f"has {counted}, left out: {some(totals['labels'].unique(), 3)}.")
    if len(kept := rows[~is_sum & (rows["label"] == Label.MAYBE)]):
        shown = some(kept["labels"].unique(), 3)
        found.notes.append(f"has rows that sound like totals but do not add up like them, read as items: {shown}.")
    sheets = {
        sheet: {f"{moments[day]:%Y-%m-%d}" for day in map(day_of, melt.titles.values()) if day in moments}
        or set(melt.titles.values())
        for piece, melt in wide
        for sheet in piece.sheets
    }
    found.notes += review_repeats(rows[~is_sum & ((rows["label"] != Label.TOTAL) | (not found.has_labelled))], sheets)
    return found


def review_series(wide: Wide, identifying: Sequence[str]) -> None:
    """Of a table with a column for each item, whose times are among `identifying`. Only a block is a fault."""
    for file, rows in _all_rows(wide, identifying).dropna(subset="row").groupby("file"):
        refuse_block(rows.sort_values("row"), str(file), "times")


def _all_rows(wide: Wide, identifying: Sequence[str]) -> pd.DataFrame:
    return reduce(DataFrame.unionByName, (_rows(*own, identifying) for own in wide)).toArrow().to_pandas()


def _rows(piece: Piece, melt: Melt, identifying: Sequence[str]) -> DataFrame:
    frame, header = piece.numbered() if piece.numbered else piece.frame, piece.header
    keys = [index for index, title in enumerate(header) if fold(title) in map(fold, identifying) or index == melt.year]
    # A figure after the periods, such as an average, differs between blocks without telling them apart.
    before = range(min(melt.titles) if melt.by_period else len(header))
    others = [index for index in before if index not in [*keys, *melt.titles, *melt.totals(header)]]
    keys.sort(key=lambda index: fold(header[index]))

    def joined(columns: Sequence[int]) -> Column:
        return F.concat_ws(", ", *(key_text(tidy(text, ())) for text in texts_of(frame, _plain(piece, columns))))

    name = row_name(piece, melt, identifying)
    yearly = [index for index, title in melt.titles.items() if of_a_year(title)]
    left = joined(others[-1:] if melt.by_period and min(melt.titles) - 1 in others else [])
    rows = frame.where(~F.col("blank")).select(
        "file",
        "row",
        joined(keys).alias("item"),
        joined(sorted([*keys, *others])).alias("labels"),
        name.alias("name"),
        label_of(name).alias("label"),
        (F.trim(F.concat_ws("", *texts_of(frame, _plain(piece, yearly)))) == "").alias("bare"),
        F.when(left != "", F.lit(name_of(header, min(melt.titles) - 1))).alias("before"),
        left.rlike(r"^[\d\W]+$").alias("is_figure"),
    )
    return rows.where((F.col("item") != "") | (F.col("label") != Label.ITEM.value) | F.lit(not keys))


def _refuse_another_year(rows: pd.DataFrame, wide: Wide) -> None:
    """A title such as `Sales 2024` above a repeated header would give its rows the first header's year."""
    years = {joined[0] for _, melt in wide for title in melt.titles.values() if (joined := of_a_year(title))}
    rows = rows.sort_values(["file", "row"])
    above_gap = rows.groupby("file")["row"].diff(-1) < -1
    for file, row, name in rows.loc[rows["bare"] & above_gap, ["file", "row", "name"]].to_numpy() if years else ():
        if year_in(name) not in (None, *years):
            raise LisaError(f"{file}: {name!r} in row {row} begins another year. Give each year a sheet of its own.")


def _plain(piece: Piece, columns: Sequence[int]) -> list[int]:
    return [index for index in columns if is_scalar(piece.frame.schema[f"c{index}"].dataType)]


def label_of(name: Column) -> Column:
    """Of a row's labels as one text."""
    return (
        F.when(name.rlike(f"(?U){ONLY_TOTAL}"), Label.TOTAL.value)
        .when(name.rlike(f"(?iU){MAYBE_TOTAL}"), Label.MAYBE.value)
        .otherwise(Label.ITEM.value)
    )
