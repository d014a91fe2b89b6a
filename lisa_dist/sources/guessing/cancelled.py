"""Order lines that were cancelled, and would be summed with the others."""

from collections.abc import Collection, Iterable, Iterator

import numpy as np

from lisa_dist.config.data import Data
from lisa_dist.sources.guessing import titles
from lisa_dist.sources.guessing.guess import Guess, Guesses, as_yaml
from lisa_dist.sources.guessing.sample import Sample
from lisa_dist.sources.leaving_out import MOST_VALUES, value_counts
from lisa_dist.sources.piece import Piece, fold
from lisa_dist.sources.table import Table
from lisa_dist.sources.values.cells import is_scalar
from lisa_dist.sources.values.words import words_of

YES = {"1", "true", "yes", "y", "x", "ja", "j"}
NOT_WHOLLY = {"not", "non", "no", "nicht", "part", "partly", "partial", "partially", "teilweise"}


def _may_tell(title: str, settled: Iterable[str]) -> bool:
    counts = titles.has(title, titles.QUANTITIES | titles.AMOUNTS)
    return (
        titles.has(title, titles.STATUSES | titles.CANCELLED) and not counts and fold(title) not in map(fold, settled)
    )


def _cancelling(title: str, values: Collection[str]) -> list[str]:
    """The values of a status, or of a flag such as `is_cancelled`."""
    if titles.has(title, titles.CANCELLED) and len(values) <= 3 and (yes := [v for v in values if fold(v) in YES]):
        return yes
    return [own for own in values if titles.has(own, titles.CANCELLED) and not NOT_WHOLLY & {*words_of(own)}]


def without_cancelled(sample: Sample, settled: Collection[str]) -> tuple[Sample, Guesses]:
    """The other rows, without the columns that told; and the source's `leave_out`."""
    telling = (own for own in sample.columns if _may_tell(own.title, settled) and len(own.texts) <= MOST_VALUES)
    rules = {own: texts for own in telling if (texts := _cancelling(own.title, own.texts))}
    dropped = np.any([own.rows_with(texts.__contains__) for own, texts in rules.items()], 0)
    columns = [own for own in sample.columns if own not in rules and fold(own.title) not in map(fold, settled)]
    if not rules or dropped.all() or settled:
        return Sample(columns, sample.share) if settled else sample, {}
    why = f"{dropped.mean():.0%} of the rows are cancelled; if such lines are demand too, make the list empty"
    guess = Guess({own.title: sorted(texts) for own, texts in rules.items()}, why, doubtful=True)
    return Sample([own.where(~dropped) for own in columns], sample.share), {"leave_out": guess}


def _has_once(piece: Piece, title: str) -> bool:
    found = [index for index, own in enumerate(piece.header) if fold(own) == fold(title)]
    return len(found) == 1 and is_scalar(piece.frame.schema[f"c{found[0]}"].dataType)


def cancelled_notes(table: Table, data: Data, setting: str) -> Iterator[str]:
    """Only a table with such a column pays for the pass."""
    for title in table.columns:
        if _may_tell(title, [*data.demand.leave_out, *data.keys]) and all(
            _has_once(own, title) for own in table.pieces
        ):
            counts = value_counts(table.pieces, title, setting)
            if texts := sorted(_cancelling(title, counts)):
                yield (
                    f"{table.name} has {sum(map(counts.__getitem__, texts)):,} cancelled rows, which count as demand. "
                    f"To drop them, set {setting}.leave_out: {as_yaml({title: texts})}. An empty list ends this note."
                )
