"""Which column holds the demand."""

from collections.abc import Sequence

import numpy as np

from lisa_dist.errors import some
from lisa_dist.sources.guessing import titles
from lisa_dist.sources.guessing.guess import Guess, Guesses
from lisa_dist.sources.guessing.keys import NUMBER, likeness
from lisa_dist.sources.guessing.sample import NEARLY_ALL, Sampled
from lisa_dist.sources.piece import fold
from lisa_dist.sources.values.words import unit_of, words_of
from lisa_dist.sources.wide.totals import names_a_total


def ranked_measures(columns: Sequence[Sampled], days: np.ndarray) -> list[Sampled]:
    """The columns that could be it, the likeliest first."""
    return sorted((column for column in columns if _is_measure(column, days)), key=_target_rank, reverse=True)


def _is_measure(column: Sampled, days: np.ndarray) -> bool:
    named = titles.has(column.title, titles.QUANTITIES | titles.AMOUNTS) and not titles.is_numbering(column.title)
    if not column.is_number or titles.has(column.title, titles.PRICES):
        return False
    return named or (likeness(column) == NUMBER and not unit_of(column.title) and not _counts_up(column, days))


def _counts_up(column: Sampled, days: np.ndarray) -> bool:
    """As the numbers of rows or tickets do."""
    if not column.is_whole or len(column.texts) < 20 or not all(map(str.isdecimal, column.texts)):
        return False
    numbers = np.nan_to_num(column.numbers)
    steps = np.diff(numbers[np.lexsort([numbers, days])])
    return ((steps == 0) | (steps == 1)).mean() > 0.95 and (steps >= 0).mean() >= NEARLY_ALL


def _named_rank(column: Sampled) -> tuple[int, bool]:
    kind = 2 if titles.has(column.title, titles.QUANTITIES) else int(titles.has(column.title, titles.AMOUNTS))
    if titles.has(column.title, titles.NO_DEMAND):
        return -1, False
    return kind, bool(kind) and len(words_of(column.title)) == 1


def _target_rank(column: Sampled) -> tuple[object, ...]:
    return column.filled > 0.5, _named_rank(column), column.is_whole, len(column.texts)


def guess_target(measures: Sequence[Sampled], columns: Sequence[Sampled], *, once: bool, keyless: bool) -> Guesses:
    """`once` says that the keys leave one row for each time."""
    one_series = once and keyless
    if not measures:
        numbers = [column.title for column in columns if column.is_number and not titles.is_numbering(column.title)]
        if one_series and numbers:
            return {"target": Guess(numbers[0], "no column sounds like a quantity", doubtful=True)}
        why = "no column holds quantities, so each row counts as one unit"
        return {
            "target": new_name("quantity", columns),
            "count_rows": Guess(True, why, doubtful=bool(numbers) or once),
        }
    best, others = measures[0], [column.title for column in measures[1:]]
    tied = [column for column in measures if _named_rank(column) == _named_rank(best)]
    items = [column.title for column in columns if column in tied and not names_a_total(column.title)]
    if one_series and len(items) > 1:
        return {
            "target": new_name("quantity", columns),
            "keys": Guess([new_name("item", columns).value], "a name of your choice for the series' titles"),
            "series_columns": Guess(items, "each is taken for one item's demand; remove any that is not", True),
        }
    why = f"there are numbers in {some(others, 6)} too" if others else "the only column of quantities"
    odd = titles.has(best.title, titles.NO_DEMAND) or (names_a_total(best.title) and one_series and bool(others))
    unnamed = bool(others) and _named_rank(best) < (1, True)  # chosen only because the others sound worse
    if empty := best.filled <= 0.5:
        why += f"; but {1 - best.filled:.0%} of it is empty"
    return {"target": Guess(best.title, why, doubtful=len(tied) > 1 or odd or unnamed or empty)}


def new_name(name: str, columns: Sequence[Sampled]) -> Guess:
    while name in [fold(column.title) for column in columns]:
        name += "_"
    return Guess(name, "a name of your choice; the file has no such column")
