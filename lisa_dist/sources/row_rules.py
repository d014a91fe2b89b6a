"""What a source's `leave_out` means, for the readers with Spark and without."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

from lisa_dist.errors import some
from lisa_dist.sources.piece import fold
from lisa_dist.sources.values.plain import without_zero_decimal

Rules = Mapping[str, Sequence[str]]


class Account(NamedTuple):
    text: str
    is_idle: bool  # the rule drops nothing, so its value may be misspelt


def comparable(text: str) -> str:
    """Of a rule's value or a cell's."""
    return without_zero_decimal(text.strip()).lower()


def account(
    name: str, texts: Sequence[str], dropped: Counter[str], seen: Callable[[], Iterable[str]], setting: str
) -> Account:
    """Of one rule, from the rows of each value that it dropped. `seen` gives the column's values, commonest first."""
    if not dropped:
        return Account(
            f"{setting}.leave_out drops no row: {name!r} is never {some(texts, 4)}, but {some(seen(), 6)}", True
        )
    found = {fold(text): text for text in sorted(dropped)}.values()
    return Account(
        f"without {dropped.total():,} row{'s' * (dropped.total() > 1)} whose {name} is {some(found, 4)}", False
    )
