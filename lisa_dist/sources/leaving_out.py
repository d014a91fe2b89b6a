"""A source's `leave_out`: rows that are dropped by a column's value, before any of their cells is judged."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial, reduce
from operator import or_

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from lisa_dist.sources.piece import Piece
from lisa_dist.sources.row_rules import Account, Rules, account, comparable
from lisa_dist.sources.values.cells import key_text, texts_of, tidy

MOST_VALUES = 50  # of a status


def _value(piece: Piece, frame: DataFrame, name: str, setting: str) -> Column:
    (text,) = texts_of(frame, [piece.position(name, f"{setting}.leave_out")])
    return F.coalesce(key_text(tidy(text, ())), F.lit(""))


def _is_among(value: Column, texts: Sequence[str]) -> Column:
    return F.lower(value).isin([*map(comparable, texts)])


def without_rows(piece: Piece, rules: Rules, setting: str) -> Piece:
    """A malformed row stays, since its cells may have slipped. Only the whole piece has a fallback."""
    if not rules:
        return piece

    def kept(frame: DataFrame) -> DataFrame:
        tests = (_is_among(_value(piece, frame, name, setting), texts) for name, texts in rules.items())
        return frame.where(F.col("fault").isNotNull() | ~reduce(or_, tests))

    numbered = piece.numbered
    return replace(piece, frame=kept(piece.frame), numbered=numbered and (lambda: kept(numbered())), fallback=None)


def value_counts(pieces: Sequence[Piece], name: str, setting: str, among: Sequence[str] = ()) -> Counter[str]:
    """The rows of a column's commonest values, or of those `among` some."""
    frames = (piece.frame.select(_value(piece, piece.frame, name, setting).alias("value")) for piece in pieces)
    values = reduce(lambda above, below: above.union(below), frames)
    values = values.where(_is_among(F.col("value"), among)) if among else values
    return Counter(dict(map(tuple, values.groupBy("value").count().orderBy(F.desc("count")).take(MOST_VALUES))))


def accounts(pieces: Sequence[Piece], rules: Rules, setting: str) -> Iterator[Account]:
    """What each rule has left out."""
    for name, texts in rules.items():
        if texts:
            counts = partial(value_counts, pieces, name, setting)
            yield account(name, texts, counts(texts), counts, setting)
