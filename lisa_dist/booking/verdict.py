"""What kind of file a book is. Only one that keeps its delivered lines, and is up to date, can be learned from."""

from typing import Literal, NamedTuple

import numpy as np

from lisa_dist.booking.curves import FEWEST_PERIODS
from lisa_dist.booking.lines import Lines
from lisa_dist.data.shard import NEVER

Flaw = Literal["undated", "no history", "stale", "nothing ahead"]
NEAR, RECENT = 6, 13  # periods after the origin, and before it
MANY, THIN = 20, 0.1  # lines that are not all missing by chance, and the share of them that is as good as none


class Verdict(NamedTuple):
    delivered: bool  # whether the lines due by the origin are history; else they are overdue
    flaw: Flaw | None  # why nothing can be learned


def judge(lines: Lines, demand: np.ndarray, origin: int) -> Verdict:
    """`demand` is (series, period), up to the origin."""
    rows, periods = demand.shape
    past, ahead = _counts(lines, origin, periods)
    # Overdue lines are few beside those ahead, and are not all the demand of their periods.
    kept = lines.standing.by_period(lines.standing.quantity, rows, origin - periods + 1, periods)
    sold = np.nansum(demand[:, np.logical_or.accumulate(past > 0)])
    delivered = _is_history(past, ahead) or bool(
        past.sum() >= FEWEST_PERIODS and 0.9 * sold <= kept.sum() <= 1.1 * sold
    )
    if (lines.ordered == NEVER).all():
        return Verdict(delivered, "undated")
    dated = lines.at(origin)
    if not _is_history(*_counts(dated, origin, periods)):
        return Verdict(delivered, "no history")
    placed = [dated.count[dated.ordered == origin - back].sum() for back in range(RECENT)]
    if not placed[0] and np.median(placed) >= MANY and not (lines.ordered[lines.ordered < NEVER] > origin).any():
        return Verdict(delivered, "stale")
    waiting = [dated.count[(dated.ordered <= then) & (dated.due > then)].sum() for then in origin - np.arange(RECENT)]
    return Verdict(delivered, "nothing ahead" if np.median(waiting) >= max(MANY, waiting[0] / THIN) else None)


def _counts(lines: Lines, origin: int, periods: int) -> list[np.ndarray]:
    """Of the lines due in each period up to the origin, and in the next few."""
    counts = lines.by_period(lines.count, lines.row.max(initial=0) + 1, origin - periods + 1, periods + NEAR).sum(0)
    return np.split(counts, [periods])


def _is_history(past: np.ndarray, ahead: np.ndarray) -> bool:
    return bool((past > 0).sum() >= FEWEST_PERIODS and past.sum() >= (FEWEST_PERIODS - 1) * ahead.max())
