"""Which run wrote which partitions, from a table's own log: delta-rs's history misnumbers entries under a rival."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from typing import Any

from deltalake import DeltaTable

from lisa_dist.lake.storage import Place
from lisa_dist.lake.tables import log_entry


@dataclass(frozen=True)
class Commit:
    version: int
    note: dict[str, Any]
    partitions: frozenset[tuple[str | None, str | None]]  # each origin with its units, and with None for any

    def touches(self, origin: str, unit: str | None = None) -> bool:
        return (origin, unit) in self.partitions


class Log:
    """The commits of our runs, newest first, read only as far back as they are asked for.

    Others' commits are passed over, so rows that were compacted or corrected in place stay with their run.
    """

    def __init__(self, place: Place, table: DeltaTable | None) -> None:
        self._unread = _commits(place, table.version() if table else -1)
        self._read: list[Commit] = []

    def __iter__(self) -> Iterator[Commit]:
        for index in count():
            if index == len(self._read):
                if (commit := next(self._unread, None)) is None:
                    return
                self._read.append(commit)
            yield self._read[index]

    def last(self, origin: str, unit: str | None) -> Commit | None:
        return next((commit for commit in self if commit.touches(origin, unit)), None)


def _commits(place: Place, latest: int) -> Iterator[Commit]:
    for version in range(latest, 0, -1):
        try:
            actions = [json.loads(line) for line in log_entry(place, version).read().splitlines()]
        except (FileNotFoundError, ValueError):  # a checkpoint stands in for what lies before
            return
        if note := _note(actions):
            files = (action.get("add") or action.get("remove") or {} for action in actions)
            values = [file.get("partitionValues") or {} for file in files]
            pairs = {(own.get("origin"), unit) for own in values for unit in (own.get("business_unit"), None)}
            yield Commit(version, note, frozenset(pairs))


def _note(actions: list[dict[str, Any]]) -> dict[str, Any] | None:
    text = next((action["commitInfo"].get("userMetadata") for action in actions if "commitInfo" in action), None)
    try:
        note = json.loads(text or "")
    except ValueError:
        return None
    return note if isinstance(note, dict) and {"run", "commit"} <= note.keys() else None
