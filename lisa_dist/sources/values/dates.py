"""The choice of one spelling for a whole column of dates.

A column holds few distinct days however long it is, so this is plain Python over those.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime

from lisa_dist.config.sources import DateOrder
from lisa_dist.errors import LisaError
from lisa_dist.sources.values.spellings import grain, readings

SWAPPABLE = re.compile(r"(DD.MM|MM.DD).YY")


@dataclass(frozen=True)
class Dates:
    """A column's spelling (None if no text is a date), and the meaning of the texts that follow it."""

    spelling: str | None
    moments: dict[str, datetime]
    other: str | None = None  # what to say if texts were left unread for being in a second spelling


def choose_dates(
    counts: Mapping[str, int], order: DateOrder | None, where: str, setting: str, mixed: bool = False
) -> Dates:
    """The spelling that fits most rows. Others join it only if asked: that is how swapped days and months look."""
    spelling, moments, doubt = best_spelling(counts, order)
    spellings = [spelling] if spelling else []
    while spelling and not doubt:
        rest = {text: rows for text, rows in counts.items() if text not in moments}
        second, more, doubt = best_spelling(rest, order, like=spelling)
        if second is None:
            break
        both = " and ".join(f"{sum(map(counts.__getitem__, own)):,} rows like {min(own)!r}" for own in (moments, more))
        if _half_converted(moments, more, {spelling, second}):
            other = (
                f"{where} has {both}, and only one kind has days above 12. A spreadsheet has probably converted the "
                "other, and swapped its days and months. Export the file again, without opening it on the way."
            )
            return Dates(" and ".join(spellings), moments, other)
        if not mixed:
            settings = f"{setting}.mixed_dates: true" + (f" and {setting}.date_order" if doubt else "")
            return Dates(spelling, moments, f"{where} has two spellings: {both}. To read both, set {settings}.")
        spellings, moments = [*spellings, second], moments | more
    if doubt:
        raise LisaError(f"{where}: {doubt[0]}, and the other values do not settle it. Set {setting}.{doubt[1]}.")
    return Dates(" and ".join(spellings) or None, moments)


def _half_converted(first: Mapping[str, datetime], second: Mapping[str, datetime], spellings: set[str]) -> bool:
    """Excel reads 01/02 by its own locale, and leaves 13/02 as text."""
    low, high = sorted(({moment.day for moment in own.values()} for own in (first, second)), key=min)
    return any(map(SWAPPABLE.match, spellings)) and len(low) > 1 and max(low) <= 12 < min(high)


def best_spelling(
    counts: Mapping[str, int], order: DateOrder | None, like: str | None = None, *, regular: bool = False
) -> tuple[str | None, dict[str, datetime], tuple[str, str] | None]:
    """Its name, its reading, and if a rival reads the texts otherwise, an example and the setting that decides.

    With `regular`, a tie goes to the reading with the fewest days of the month. That is a guess, and not for data.
    """
    found: dict[str, dict[str, datetime]] = defaultdict(dict)
    rows: Counter[str] = Counter()
    for text in sorted(counts):
        for name, moment in readings(text, order).items():
            if like is None or grain(name) == grain(like):  # a quarter among months is their total
                found[name][text] = moment
                rows[name] += counts[text]
    if not rows:
        return None, {}, None
    best = max(rows, key=lambda name: (rows[name], -regular * len({moment.day for moment in found[name].values()})))
    chosen = found[best]
    for name, rival in found.items():
        disputed = [text for text in rival if chosen.get(text, rival[text]) != rival[text]]
        # A rival is out once it fails on a text that the best one reads, unless the reverse happens too.
        if disputed and (rival.keys() == chosen.keys() or rival.keys() - chosen.keys()):
            text = disputed[0]
            example = f"{text!r} can be {_spoken(chosen[text])} or {_spoken(rival[text])}"
            return best, chosen, (example, f"date_order to {_order(best)} or {_order(name)}")
    return best, chosen, None


def _spoken(moment: datetime) -> str:
    return f"{moment.day} {moment:%B %Y}"


def _order(spelling: str) -> str:
    return "".join(dict.fromkeys(re.findall("[dmy]", spelling.lower())))
