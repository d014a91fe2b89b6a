"""Which columns tell items apart."""

from collections.abc import Sequence

import numpy as np

from lisa_dist.errors import some
from lisa_dist.sources.guessing import titles
from lisa_dist.sources.guessing.guess import Guess
from lisa_dist.sources.guessing.sample import NEARLY_ALL, Sampled, distinct
from lisa_dist.sources.piece import fold
from lisa_dist.sources.values.words import MEASURES, unit_of

MOST_KEYS, MOST_TRIED = 5, 16
FEWEST_ROWS = 4  # of an average series. With fewer, the keys tell rows apart and not items
ARTICLE, PLACE, LABEL, NUMBER = 3, 2, 1, 0


def likeness(column: Sampled) -> int:
    """How much it sounds like a key."""
    for rank, words in ((ARTICLE, titles.ARTICLES), (PLACE, titles.PLACES)):
        if titles.has(column.title, words):
            return rank
    if column.is_identifier and not titles.has(column.title, titles.QUANTITIES | titles.AMOUNTS | titles.PRICES):
        return LABEL if titles.is_numbering(column.title) else ARTICLE
    return LABEL if not column.is_number or titles.is_numbering(column.title) else NUMBER


def separating(columns: Sequence[Sampled], time: np.ndarray) -> list[Sampled] | None:
    """Few columns that leave one row for each time, if there are such. The article comes first."""

    def combinations(keys: Sequence[Sampled]) -> int:
        return distinct(time, *(key.codes for key in keys))

    tried = sorted(columns, key=likeness, reverse=True)[:MOST_TRIED]
    keys, enough = list[Sampled](), NEARLY_ALL * len(time)
    for least in (PLACE, LABEL, NUMBER):
        while (reached := combinations(keys)) < len(time) and len(keys) < MOST_KEYS:
            gains = {column: combinations([*keys, column]) for column in tried if likeness(column) >= least}
            best = max(gains, key=gains.__getitem__, default=None)
            if best is None or gains[best] == reached or (reached >= enough and least < PLACE):
                break
            keys.append(best)
    if (reached := combinations(keys)) < enough:
        return None
    for key in list(keys):  # a later one may have made it needless
        keys = rest if combinations(rest := [other for other in keys if other is not key]) == reached else keys
    return sorted(keys, key=lambda key: (likeness(key) == ARTICLE, len(key.texts)), reverse=True)


def candidates(columns: Sequence[Sampled], time: np.ndarray) -> list[Sampled]:
    """Not a ticket's number, which stays within a day, nor a weekday, which a day decides."""

    def may_be_key(column: Sampled) -> bool:
        if column.filled < NEARLY_ALL or (column.is_number and not column.is_whole and likeness(column) == NUMBER):
            return False
        pairs = distinct(column.codes, time)
        measures = column.is_number and titles.has(column.title, titles.QUANTITIES | titles.AMOUNTS | titles.PRICES)
        return pairs > 1.2 * len(column.texts) and pairs > distinct(time) and not measures and not unit_of(column.title)

    return list(filter(may_be_key, columns))


def guess_keys(columns: Sequence[Sampled], time: np.ndarray) -> tuple[Guess, list[Sampled], bool]:
    """Also the columns, and whether they leave one row for each time."""
    possible = candidates(columns, time)
    keys = separating(possible, time)
    series = distinct(np.zeros_like(time), *(key.codes for key in keys or []))
    if keys == []:
        return Guess([], "each time has one row, so this is one series"), [], True
    if keys and len(time) >= min(FEWEST_ROWS, distinct(time) / 2) * series:
        why = f"they leave one row per time, in {series:,} series"
        other = [text for key in keys if len(key.texts) < 10 for text in key.texts if fold(text) in MEASURES]
        why += f"; but the rows of {some(other, 3)} may be no demand" * bool(other)
        return Guess([key.title for key in keys], why, bool(other) or min(map(likeness, keys)) == NUMBER), keys, True
    kinds = ([key for key in possible if likeness(key) == rank] for rank in (ARTICLE, PLACE))
    chosen = [max(own, key=lambda key: len(key.texts)) for own in kinds if own]
    chosen = chosen or [column for column in possible if not column.is_number][:1]
    others = [column.title for column in possible if column not in chosen and likeness(column) > NUMBER]
    why = "rows of one item and period are summed" + f"; other candidates are {some(others, 6)}" * bool(others)
    return Guess([key.title for key in chosen], why, doubtful=bool(others) or not chosen), chosen, False
