"""Looks a wide table's rows over, before their cells are judged."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import reduce

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from lisa_dist.errors import some
from lisa_dist.sources.piece import Piece, fold
from lisa_dist.sources.values.cells import is_scalar, key_text, texts_of, tidy
from lisa_dist.sources.values.parts import BETWEEN, part_of
from lisa_dist.sources.wide.blocks import review_repeats
from lisa_dist.sources.wide.melt import Melt
from lisa_dist.sources.wide.periods import of_a_year
from lisa_dist.sources.wide.totals import Label, label_of, sums_among

Wide = Sequence[tuple[Piece, Melt]]


@dataclass
class Review:
    totals: list[Label] = field(default_factory=list)  # the kinds of rows to leave out
    has_labelled: bool = False  # whether any row sounds like a total
    notes: list[str] = field(default_factory=list)  # each continues a sentence that begins with the source's name


def row_labels(piece: Piece, melt: Melt, keys: Sequence[str]) -> list[Column]:
    """The cells before the periods, and any key after them."""
    later = [index for index in melt.beside(piece.header) if fold(piece.header[index]) in map(fold, keys)]
    return texts_of(piece.frame, _plain(piece, [*range(min(melt.titles)), *later]))


def review(wide: Wide, identifying: Sequence[str], read: Sequence[str], cells: DataFrame) -> Review:
    """`identifying` are the columns that tell items apart, `read` all that are read, `cells` as for `sums_among`."""
    found = Review(notes=_unread_columns(wide, read))
    frames = [_rows(piece, melt, identifying) for piece, melt in wide]
    rows = reduce(DataFrame.unionByName, frames).toArrow().to_pandas()
    if (rows["label"] != Label.ITEM).any():
        found.has_labelled, found.totals = True, sums_among(cells)
    if len(totals := rows[rows["label"].isin(found.totals)]):
        counted = "a row of totals" if len(totals) == 1 else f"{len(totals):,} rows of totals"
        found.notes.append(f"has {counted}, left out: {some(totals['labels'].unique(), 3)}.")
    sheets = {sheet: set(map(_period, melt.titles.values())) for piece, melt in wide for sheet in piece.sheets}
    found.notes += review_repeats(rows[~rows["label"].isin([Label.TOTAL, *found.totals])], sheets)
    return found


def _rows(piece: Piece, melt: Melt, identifying: Sequence[str]) -> DataFrame:
    frame, header = piece.numbered() if piece.numbered else piece.frame, piece.header
    keys = [index for index, title in enumerate(header) if fold(title) in map(fold, identifying) or index == melt.year]
    others = [index for index in range(min(melt.titles)) if index not in [*keys, *melt.totals(header)]]
    # A figure after the periods, such as an average, differs between blocks without telling them apart.
    keys.sort(key=lambda index: fold(header[index]))

    def joined(columns: Sequence[int]) -> Column:
        return F.concat_ws(", ", *(key_text(tidy(text, ())) for text in texts_of(frame, _plain(piece, columns))))

    rows = frame.where(~F.col("blank")).select(
        "file",
        "row",
        joined(keys).alias("item"),
        joined(sorted([*keys, *others])).alias("labels"),
        label_of(row_labels(piece, melt, identifying)).alias("label"),
    )
    return rows.where((F.col("item") != "") | (F.col("label") != Label.ITEM.value) | F.lit(not keys))


def _plain(piece: Piece, columns: Sequence[int]) -> list[int]:
    return [index for index in columns if is_scalar(piece.frame.schema[f"c{index}"].dataType)]


def _period(title: str) -> str:
    """The same for `2012 | 3` and `2012 | Mar`."""
    if joined := of_a_year(title):
        return f"{joined[0]}{BETWEEN}{joined[1].number}"
    return str(part.number) if (part := part_of(title)) else fold(title)


def _unread_columns(wide: Wide, read: Sequence[str]) -> list[str]:
    totals, others = dict[str, None](), dict[str, None]()
    for piece, melt in wide:
        header, known = piece.header, {"", *map(fold, read)}
        totals |= dict.fromkeys(header[index] for index in melt.totals(header) if fold(header[index]) not in known)
        if of_a_year(next(iter(melt.titles.values()))) or melt.year is not None:  # a mistyped last month may hide here
            others |= dict.fromkeys(header[index] for index in melt.beside(header) if fold(header[index]) not in known)
    notes = [f"has totals in the columns {some(totals, 3)}, left out."] if totals else []
    if unknown := [title for title in others if title not in totals]:
        notes.append(f"has the columns {some(unknown, 3)} after its periods. They are no periods, and were left out.")
    return notes
