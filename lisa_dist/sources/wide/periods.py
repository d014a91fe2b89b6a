"""The wide layout: one column per period, with attribute columns beside them."""

import re
from collections import Counter
from collections.abc import Sequence

from lisa_dist.config.sources import DateOrder
from lisa_dist.errors import LisaError
from lisa_dist.sources.piece import fold
from lisa_dist.sources.values.dates import CLOCK, readings

TOTALS = r"(?i)^\W*((grand |sub)?totals?|sum|summe|gesamt(summe|ergebnis)?|ergebnis|(overall )?result)\W*$"


def period_columns(header: Sequence[str], order: DateOrder | None, name: str) -> list[int]:
    """The positions of the headers that are dates. One that only looks like the others would lose a period."""
    periods = [index for index, title in enumerate(header) if readings(re.sub(CLOCK, "", title.strip()), order)]
    shapes = {_shape(header[index]) for index in periods}
    for index, title in enumerate(header):
        between = bool(periods) and periods[0] < index < periods[-1]
        # pandas renames a repeated header to `2024-01.1`.
        alike = _shape(title) in shapes or _shape(re.sub(r"\.\d$", "", title)) in shapes
        if index not in periods and (alike or (between and not title)):
            raise LisaError(
                f"{name}: the header {title!r} of column {index + 1} stands among periods but is not one. "
                "Correct it or remove the column; for weeks such as 202413, set the source's date_order to yw."
            )
    for title, count in Counter(fold(header[index]) for index in periods).items():
        if count > 1:
            raise LisaError(f"{name} has {count} columns for the period {title!r}. Keep one.")
    return periods


def _shape(title: str) -> str:
    return re.sub(r"\d", "9", re.sub(r"[^\W\d]{1,4}", "a", title.strip()))
