"""Counts the lines that a person should know about, and says how the book is used."""

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from lisa_dist.booking.lines import Lines
from lisa_dist.booking.verdict import Flaw, Verdict
from lisa_dist.data.shard import NEVER

CONSUMED = "As it is, the open lines consume the forecast, and are its floor."
FLAWS: dict[Flaw, str] = {
    "undated": "data.open_orders has no line with an order_date, so how much is usually booked ahead is not known.",
    "no history": "data.open_orders has too few past lines with an order_date to show how much is usually booked "
    "ahead. Export the delivered and cancelled lines too.",
    "stale": "data.open_orders has no line ordered in the last period, so it seems out of date. Export it again.",
    "nothing ahead": "data.open_orders has next to no lines for the coming periods, which its past always had. "
    "Check that the export includes the open ones.",
}


class Piece(NamedTuple):
    """Some items of the book."""

    lines: Lines  # all, even those that the origin does not see
    seen: Lines
    known: np.ndarray  # by row: whether the item is forecast
    names: dict[int, str]  # of some rows that are not


def audit(pieces: Iterable[Piece], verdict: Verdict, origin: int, horizon: int) -> tuple[str, list[str]]:
    """A summary, and warnings."""
    count, units, names = Counter[str](), Counter[str](), list[str]()
    for piece in pieces:
        lines = piece.seen.standing
        lines = lines.where((lines.due > origin) | (not verdict.delivered))
        known, later = piece.known[lines.row], piece.lines.where(piece.lines.ordered > origin)
        kinds = {
            "open": known & (lines.due <= origin + horizon),
            "beyond": known & (lines.due > origin + horizon),
            "overdue": known & (lines.due <= origin),
            "undated": known & (lines.ordered == NEVER),
            "unknown": ~known,
        }
        for kind, chosen in kinds.items():
            count[kind] += int(lines.count[chosen].sum())
            units[kind] += lines.quantity[chosen].sum()
        count["hidden"] += int(later.count.sum() - piece.seen.count[piece.seen.ordered > origin].sum())
        count["past"] += int(piece.seen.count[piece.seen.due <= origin].sum()) * verdict.delivered
        names = sorted([*names, *(piece.names[row] for row in np.unique(lines.row[~known]))])[:3]

    def said(kind: str) -> str:
        return f"{count[kind]:,} {'line' if count[kind] == 1 else 'lines'} ({round(units[kind], 2):,.15g} units)"

    summary = f"open within the horizon: {said('open')}" + f"; due later: {said('beyond')}" * bool(count["beyond"])
    summary += f"; {count['past']:,} lines due by the origin are taken as history" * bool(count["past"])
    notes = {
        "unknown": f"data.open_orders has {said('unknown')} for items that are not forecast, such as "
        f"{'; '.join(names)}. Correct their keys, or list new items in data.items or data.lifecycle.",
        "overdue": f"data.open_orders has {said('overdue')} overdue. That counts as due in the first period. "
        "Remove any that were delivered, or that the demand already holds.",
        "hidden": f"data.open_orders has {count['hidden']:,} lines that were ordered after the period of --as-of. "
        "They are left out.",
    }
    if not verdict.flaw:
        notes["undated"] = f"data.open_orders has {said('undated')} without an order_date. They consume the forecast."
    return summary, [note for kind, note in notes.items() if count[kind]]
