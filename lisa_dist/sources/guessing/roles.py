"""The role of each column: time, target or key."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lisa_dist.config.sources import Source
from lisa_dist.errors import LisaError, some
from lisa_dist.sources.guessing.cancelled import without_cancelled
from lisa_dist.sources.guessing.further import further_settings, zone_hint
from lisa_dist.sources.guessing.gaps import guess_absent
from lisa_dist.sources.guessing.guess import Guess, Guesses
from lisa_dist.sources.guessing.keys import NUMBER, candidates, guess_keys, likeness, separating
from lisa_dist.sources.guessing.sample import Sample, Sampled, combined, distinct, take_sample
from lisa_dist.sources.guessing.target import guess_target, new_name, ranked_measures
from lisa_dist.sources.guessing.time import Time, by_row, follows_from, guess_freq, guess_time, read_parts
from lisa_dist.sources.shape import Shape
from lisa_dist.sources.table import Table
from lisa_dist.sources.values.dates import best_spelling
from lisa_dist.sources.values.parts import BETWEEN
from lisa_dist.sources.values.spellings import day_of
from lisa_dist.sources.wide.melt import Melt
from lisa_dist.sources.wide.totals import names_a_total

# Names that no table has, so that one is opened as wide if it can be.
UNTITLED = "\0key"
UNKNOWN = Shape([UNTITLED], ["\0time"], "\0value")
DENSE = 0.3  # of the series' days that have a row


def guess_roles(table: Table, source: Source) -> tuple[Guesses, Guesses]:
    """Of a table that was opened as UNKNOWN: the settings that it needs, and those that it allows."""
    piece, melt = table.pieces[0], table.melts[0]
    sample = take_sample(piece, range(min(melt.titles) if melt else len(piece.header)), source.missing)
    if melt:
        return _of_wide(table, melt, sample, source)
    if not sample.rows:
        raise LisaError(f"{table.name} has a header, but no rows to go by. Export it again.")
    sample, leave_out = without_cancelled(sample, source.leave_out)
    if (time := guess_time(sample.columns, source.date_order)) is None:
        raise LisaError(
            f"Which column of {table.name} gives the time? None of {some(table.columns)} holds dates, or years beside "
            "months, weeks or quarters, and its header has no periods. Write them as 2024-01-31 or 2024-01."
        )
    needed, further = of_long(sample, time)
    return leave_out | needed, further


def of_long(sample: Sample, time: Time) -> tuple[Guesses, Guesses]:
    rest = [column for column in sample.columns if column not in [*time.columns, *time.dated, time.hour]]
    rest = [column for column in rest if column.texts and not follows_from(column, time.days)]
    if any(column.is_identifier for column in rest):  # a load in megawatts has five digits too
        moments = combined(time.days, time.hour.codes) if time.hour else time.days
        labels = [column for column in rest if not column.is_identifier and likeness(column) > NUMBER]
        if separating(candidates(labels, moments), moments) is not None:
            rest = [replace(column, may_identify=False) for column in rest]
    measures = ranked_measures(rest, time.days)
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
    guesses |= {"keys": keys_guess} | guess_target(measures, rest, once=once, keyless=not keys)
    regular = once and _is_dense(sample, keys, time.days)
    guesses["freq"] = Guess("hour", "a row for each hour") if hourly else guess_freq(time.days, regular=regular)
    if "series_columns" in guesses:
        return guesses, zone_hint(time)
    if once and measures and not hourly and not guesses["freq"].doubtful:
        guesses |= guess_absent(measures[0], keys, time.days, str(guesses["freq"].value), sample.share)
    unused = [column for column in rest if column not in keys and column.title != guesses["target"].value]
    return guesses, further_settings(unused, keys, sample.share) | zone_hint(time)


def _is_dense(sample: Sample, keys: Sequence[Sampled], times: np.ndarray) -> bool:
    series = distinct(np.zeros_like(times), *(key.codes for key in keys))
    return sample.rows >= DENSE * sample.share * series * distinct(times)


def _of_wide(table: Table, melt: Melt, sample: Sample, source: Source) -> tuple[Guesses, Guesses]:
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
    unused = [column for column in labels if column not in (keys or named) and column.title != UNTITLED]
    needed = {
        "time": Guess(new_name("date", sample.columns).value, "a name of your choice for the header's periods"),
        "target": Guess(new_name("quantity", sample.columns).value, "a name of your choice for the cells below them"),
        "keys": Guess(chosen, why, doubtful=keys is None),
        "freq": Guess("hour", "a column for each hour") if hourly else guess_freq(days, regular=True),
    }
    return needed, further_settings(unused, keys or [], sample.share)
