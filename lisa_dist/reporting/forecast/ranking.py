"""Which items and shelves come first, where a page cannot hold or explain them all."""

from collections.abc import Iterable

import numpy as np

Rows = dict[str, np.ndarray]
"""Columns of equal length, among them `id`, `price` and `value`."""


def ranked(rows: Rows, kinds: Iterable[str]) -> Rows:
    """In turns, the one with the most at stake and the most valuable. Any beginning of it has the first of both."""
    stake = np.max([rows[kind] for kind in kinds], 0) * rows["price"]
    by_stake, by_value = (np.lexsort([rows["id"], -own]).argsort() for own in (stake, rows["value"]))
    turn = np.minimum(np.where(stake > 0, 2 * by_stake, np.inf), 2 * by_value + 1)
    return taken(rows, np.lexsort([turn, -rows["match"]]))


def taken(rows: Rows, chosen: np.ndarray | slice) -> Rows:
    return {name: part[chosen] for name, part in rows.items()}


def joined(parts: Iterable[Rows]) -> Rows:
    parts = [part for part in parts if part]
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]} if parts else {}
