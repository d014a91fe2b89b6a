"""Columns beside a sheet's periods that are left out. A mistyped first or last period hides among them."""

import re
from collections.abc import Collection, Sequence

from lisa_dist.errors import some
from lisa_dist.sources.piece import fold
from lisa_dist.sources.wide.melt import Wide
from lisa_dist.sources.wide.periods import of_a_year


def name_of(header: Sequence[str], index: int) -> str:
    return header[index] or f"column {index + 1}"


def unread_notes(wide: Wide, read: Sequence[str], figures: Collection[str]) -> list[str]:
    """`figures` names the columns that stand just before the periods and hold no words."""
    known = {"", *map(fold, read)}
    totals, before, after = dict[str, None](), dict[str, None](), dict[str, None]()
    for piece, melt in wide:
        header, first = piece.header, min(melt.titles)
        totals |= dict.fromkeys(header[index] for index in melt.totals(header) if fold(header[index]) not in known)
        # A whole date keeps its digits however it is mistyped, and a month's name has none.
        mistakable = re.compile("." if of_a_year(melt.titles[first]) or melt.year is not None else r"\d").search
        if first and (name := name_of(header, first - 1)) in figures and fold(name) not in known and mistakable(name):
            before[name] = None
        later = (header[index] for index in melt.beside(header))
        after |= dict.fromkeys(title for title in later if fold(title) not in known and mistakable(title))
    notes = [f"has totals in the columns {some(totals, 3)}, left out."] if totals else []
    for side, titles in (("before", before), ("after", after)):
        if unknown := [title for title in titles if title not in totals]:
            notes.append(
                f"has the columns {some(unknown, 3)} {side} its periods. They are no periods, and were left out."
            )
    return notes
