"""The one error that users are meant to see."""

from collections.abc import Iterable, Iterator
from difflib import get_close_matches
from itertools import islice

CHOICES, SHOWN = 12, 3  # the names that a message lists, and the cases that it describes


class LisaError(Exception):
    """A mistake in the settings, the data or the environment. Its message names the cause and the cure."""


class Damaged(LisaError):
    """Something stored is missing or cannot be read."""


class Caution(Exception):
    """What a check found amiss, where a refresh can still go on."""


def causes(error: BaseException | None) -> Iterator[BaseException]:
    """The error, and those that led to it."""
    seen = set()
    while error is not None and id(error) not in seen:
        seen.add(id(error))
        yield error
        error = error.__cause__ or error.__context__


def last_line(error: BaseException) -> str:
    """What went wrong, from an error that holds a worker's whole traceback."""
    return (str(error).strip() or repr(error)).splitlines()[-1].strip().rstrip(".")


def suggestion(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest choice, or the first few when none is near."""
    options = list(choices)
    nearest = get_close_matches(word, options, n=1)
    if nearest:
        return f"Did you mean {nearest[0]!r}?"
    return f"Choose from: {some(options)}."


def some(names: Iterable[str], most: int = CHOICES) -> str:
    """The first few, quoted, and how many more there are."""
    names = list(names)
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(repr(name[:60]) for name in names[:most]) + more


def listed(cases: Iterable[str], count: int) -> str:
    """The first few of so many."""
    return "; ".join(islice(cases, SHOWN)) + f"; and {count - SHOWN:,} more" * (count > SHOWN)
