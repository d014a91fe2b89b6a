"""The role of each column: time, target or key."""

from collections.abc import Sequence

import numpy as np

from lisa_dist.config.sources import Source
from lisa_dist.errors import LisaError, some
from lisa_dist.sources.guessing import titles
from lisa_dist.sources.guessing.guess import Guess, Guesses
from lisa_dist.sources.guessing.keys import NEARLY_ALL, NUMBER, guess_keys, likeness, separating
from lisa_dist.sources.guessing.sample import Sample, Sampled, combined, distinct, take_sample
from lisa_dist.sources.guessing.time import Time, by_row, guess_freq, guess_time, read_parts
from lisa_dist.sources.piece import fold
from lisa_dist.sources.shape import Shape
from lisa_dist.sources.table import Table
from lisa_dist.sources.values.dates import best_spelling
from lisa_dist.sources.values.parts import BETWEEN
from lisa_dist.sources.values.spellings import day_of
from lisa_dist.sources.values.words import unit_of, words_of
from lisa_dist.sources.wide.melt import Melt
from lisa_dist.sources.wide.totals import names_a_total

# Names that no table has, so that one is opened as wide if it can be.
UNTITLED = "\0key"
UNKNOWN = Shape([UNTITLED], ["\0time"], "\0value")
DENSE = 0.3  # of the series' days that have a row


def guess_roles(table: Table, source: Source) -> Guesses:
    """Of a table that was opened as UNKNOWN."""
    piece, melt = table.pieces[0], table.melts[0]
    sample = take_sample(piece, range(min(melt.titles) if melt else len(piece.header)), source.missing)
    if melt:
        return _of_wide(table, melt, sample, source)
    if not sample.rows:
        raise LisaError(f"{table.name} has a header, but no rows to go by. Export it again.")
    if (time := guess_time(sample.columns, source.date_order)) is None:
        raise LisaError(
            f"Which column of {table.name} gives the time? None of {some(table.columns)} holds dates, or years beside "
            "months, weeks or quarters, and its header has no periods. Write them as 2024-01-31 or 2024-01."
        )
    return of_long(sample, time)


def of_long(sample: Sample, time: Time) -> Guesses:
    rest = [column for column in sample.columns if column not in [*time.columns, time.hour] and column.texts]
    measures = sorted((column for column in rest if _is_measure(column, time.days)), key=_target_rank, reverse=True)
    others = [column for column in rest if column not in measures[:1]]
    guesses, hourly = {"time": time.guess}, False
    keys_guess, keys, once = guess_keys(others, time.days)
    if time.hour and measures and not once:
        by_hour = guess_keys(others, combined(time.days, time.hour.codes))
        on_the_hour = distinct(time.days, time.hour.codes) <= 25 * distinct(time.days)
        if hourly := by_hour[2] and on_the_hour and _is_dense(sample, by_hour[1], combined(time.days, time.hour.codes)):
            keys_guess, keys, once = by_hour
    if hourly and time.hour and time.hour not in time.columns:
        guesses["time"] = Guess([column.title for column in [*time.columns, time.hour]], "the day, then the hour")
    measures = [column for column in measures if column not in keys]
    guesses |= {"keys": keys_guess} | _target(measures, rest, once=once, keyless=not keys)
    regular = once and _is_dense(sample, keys, time.days)
    guesses["freq"] = Guess("hour", "a row for each hour") if hourly else guess_freq(time.days, regular=regular)
    if regular and measures and sample.share == 1 and not hourly and _lacks_periods(measures[0], keys, time.days):
        why = "some series skip a period, though they never come near zero; if it was not recorded, write unknown"
        guesses["absent"] = Guess("zero", why, doubtful=True)
    return guesses


def _is_dense(sample: Sample, keys: Sequence[Sampled], times: np.ndarray) -> bool:
    series = distinct(np.zeros_like(times), *(key.codes for key in keys))
    return sample.rows >= DENSE * sample.share * series * distinct(times)


def _is_measure(column: Sampled, days: np.ndarray) -> bool:
    named = titles.has(column.title, titles.QUANTITIES | titles.AMOUNTS) and not titles.is_numbering(column.title)
    if not column.is_number or titles.has(column.title, titles.PRICES):
        return False
    return named or (likeness(column) == NUMBER and not unit_of(column.title) and not _counts_up(column, days))


def _counts_up(column: Sampled, days: np.ndarray) -> bool:
    """As the numbers of rows or tickets do."""
    if not column.is_whole or len(column.texts) < 20 or not all(map(str.isdecimal, column.texts)):
        return False
    numbers = np.array([*map(float, column.texts), 0])[column.codes]
    steps = np.diff(numbers[np.lexsort([numbers, days])])
    return ((steps == 0) | (steps == 1)).mean() > 0.95 and (steps >= 0).mean() >= NEARLY_ALL


def _named_rank(column: Sampled) -> tuple[int, bool]:
    kind = 2 if titles.has(column.title, titles.QUANTITIES) else int(titles.has(column.title, titles.AMOUNTS))
    if titles.has(column.title, titles.NO_DEMAND):
        return -1, False
    return kind, bool(kind) and len(words_of(column.title)) == 1


def _target_rank(column: Sampled) -> tuple[object, ...]:
    return _named_rank(column), column.is_whole, len(column.texts)


def _target(measures: Sequence[Sampled], columns: Sequence[Sampled], *, once: bool, keyless: bool) -> Guesses:
    """`once` says that the keys leave one row for each time."""
    one_series = once and keyless
    if not measures:
        numbers = [column.title for column in columns if column.is_number and not titles.is_numbering(column.title)]
        if one_series and numbers:
            return {"target": Guess(numbers[0], "no column sounds like a quantity", doubtful=True)}
        why = "no column holds quantities, so each row counts as one unit"
        return {
            "target": _new_name("quantity", columns),
            "count_rows": Guess(True, why, doubtful=bool(numbers) or once),
        }
    best, others = measures[0], [column.title for column in measures[1:]]
    tied = [column for column in measures if _named_rank(column) == _named_rank(best)]
    items = [column.title for column in columns if column in tied and not names_a_total(column.title)]
    if one_series and len(items) > 1:
        return {
            "target": _new_name("quantity", columns),
            "keys": Guess([_new_name("item", columns).value], "a name of your choice for the series' titles"),
            "series_columns": Guess(items, "each is taken for one item's demand; remove any that is not", True),
        }
    why = f"there are numbers in {some(others, 6)} too" if others else "the only column of quantities"
    odd = titles.has(best.title, titles.NO_DEMAND) or (names_a_total(best.title) and one_series and bool(others))
    return {"target": Guess(best.title, why, doubtful=len(tied) > 1 or odd)}


def _new_name(name: str, columns: Sequence[Sampled]) -> Guess:
    while name in [fold(column.title) for column in columns]:
        name += "_"
    return Guess(name, "a name of your choice; the file has no such column")


def _lacks_periods(target: Sampled, keys: Sequence[Sampled], days: np.ndarray) -> bool:
    """Whether a series has a gap, although the values are all far from zero."""
    if any(text.strip("-").isdecimal() and int(text) < 10 for text in target.texts) or not target.is_whole:
        return False
    series, period = (
        combined(np.zeros_like(days), *(key.codes for key in keys)),
        np.unique(days, return_inverse=True)[1],
    )
    order = np.lexsort([period, series])
    return bool(((np.diff(period[order]) > 1) & (np.diff(series[order]) == 0)).any())


def _of_wide(table: Table, melt: Melt, sample: Sample, source: Source) -> Guesses:
    year = next(
        (own for own in sample.columns if melt.year is not None and own.title == table.pieces[0].header[melt.year]),
        None,
    )
    labels = [column for column in sample.columns if column is not year and not names_a_total(column.title)]
    keys = separating([own for own in labels if own.filled > 0.5], year.codes if year else np.zeros(sample.rows, int))
    named = sorted(labels, key=likeness, reverse=True)[:1]
    chosen = ["item" if key.title == UNTITLED else key.title for key in keys or named]
    texts = [title for own in table.melts if own for title in own.titles.values()]
    texts = [number + BETWEEN + title for number in year.texts for title in texts] if year else texts
    if not texts:
        raise LisaError(f"Which year are the periods of {table.name} in? Its column of years is empty.")
    if BETWEEN in texts[0]:
        moments = read_parts(texts, ("year", "period")).moments
    else:
        moments = best_spelling(dict.fromkeys(map(day_of, texts), 1), source.date_order, regular=True)[1]
    hourly = len(set(texts)) > 2 * len(moments)
    days = by_row(np.arange(len(moments)), list(moments.values()))
    why = "they tell the rows apart" if keys is not None else "no columns tell all rows apart"
    return {
        "time": Guess(_new_name("date", sample.columns).value, "a name of your choice for the header's periods"),
        "target": Guess(_new_name("quantity", sample.columns).value, "a name of your choice for the cells below them"),
        "keys": Guess(chosen, why, doubtful=keys is None),
        "freq": Guess("hour", "a column for each hour") if hourly else guess_freq(days, regular=True),
    }
