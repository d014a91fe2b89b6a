"""What has been published: for each vintage and business unit, the tables of one run.

Delta commits one table at a time. The commit of `forecasts` comes last and is the publication, so rows of another
table count only if the run that wrote them got that far. The tables' logs tell which run wrote what.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from lisa_dist.lake.logs import Commit, Log
from lisa_dist.lake.schemas import SPANNING_TABLES, forecast_keys
from lisa_dist.lake.storage import Place
from lisa_dist.lake.tables import DataFile, data_files, load_table, models_in, open_table


@dataclass(frozen=True)
class Beside:
    """Another table's part of a vintage."""

    files: list[DataFile]
    left_out: list[str]  # the business units that have rows there, but none by the run that published them


def by_unit(files: Iterable[DataFile]) -> dict[str, list[DataFile]]:
    """Roll-ups span the units, and come under an empty name."""
    found: dict[str, list[DataFile]] = {}
    for file in files:
        found.setdefault(file.partition.get("business_unit", ""), []).append(file)
    return found


def publication_note(
    origin: str, units: Sequence[str], whole: bool, versions: dict[str, int], renamed_units: Sequence[str] = ()
) -> dict[str, Any]:
    """For the commit of `forecasts`. docs/workspace.md shows how other readers use it."""
    note = {"origin": origin, "units": list(units), "whole": whole, "tables": versions}
    return note | ({"renamed_units": list(renamed_units)} if renamed_units else {})


class Publications:
    """As they stood when it was made, whatever is committed later."""

    def __init__(self, workspace: Place) -> None:
        self.workspace, self.table = workspace, open_table(workspace / "forecasts")
        self._log = Log(workspace / "forecasts", self.table)
        self._others: dict[str, tuple[Log, list[DataFile]]] = {}

    @cached_property
    def vintages(self) -> dict[str, list[DataFile]]:
        """The forecasts' files by origin, oldest first."""
        files: dict[str, list[DataFile]] = {}
        for file in data_files(self.table) if self.table else []:
            files.setdefault(file.partition["origin"], []).append(file)
        return dict(sorted(files.items()))

    @property
    def keys(self) -> list[str]:
        """As the forecasts name them."""
        return forecast_keys(field.name for field in self.table.schema().fields) if self.table else []

    def note(self, origin: str, unit: str) -> dict[str, Any]:
        """Of the commit that published a unit. Empty if the log no longer reaches back to it."""
        commit = self._log.last(origin, unit)
        return commit.note if commit else {}

    def runs(self, origin: str) -> list[str]:
        notes = (self.note(origin, unit) for unit in by_unit(self.vintages[origin]))
        return sorted({note["run"] for note in notes if note})

    def is_whole(self, origin: str, unit: str) -> bool:
        """Whether the run that published a unit scored all others too."""
        commit = self._log.last(origin, unit)
        return commit is None or self._is_whole(commit, origin)

    def beside(self, name: str, origin: str) -> Beside:
        log, everything = self._other(name)
        current = by_unit(file for file in everything if file.partition["origin"] == origin)
        forecasts = by_unit(self.vintages.get(origin, []))
        found = Beside([], [])
        for unit, note in self._notes(name, origin):
            own, writer = current.get(unit, []), log.last(origin, unit or None)
            if not note or not writer:  # an expired log leaves only the model to go by
                modelless = not unit or name in ("adjustments", "smoothed")
                if own and (modelless or self._models(name, own) == self._models("forecasts", forecasts[unit])):
                    found.files.extend(own)
                elif own:
                    found.left_out.append(unit)
            elif writer.note["run"] == note["run"]:
                found.files.extend(own)
            elif (version := _version_by(note, name, origin, log)) is not None:
                then = data_files(load_table(self.workspace / name, version), {"origin": [origin]})
                found.files.extend(by_unit(then).get(unit, []))
            elif own:
                found.left_out.append(unit)
        return found

    def before(self, name: str, origin: str) -> list[DataFile]:
        """A table's part of the last vintage before an origin."""
        earlier = [own for own in self.vintages if own < origin]
        return self.beside(name, earlier[-1]).files if earlier else []

    def _notes(self, name: str, origin: str) -> Iterator[tuple[str, dict[str, Any]]]:
        """Totals belong to the last run that scored every unit."""
        if name not in SPANNING_TABLES:
            yield from ((unit, self.note(origin, unit)) for unit in by_unit(self.vintages.get(origin, [])))
        elif origin in self.vintages:
            whole = (commit for commit in self._log if commit.touches(origin) and self._is_whole(commit, origin))
            yield "", next((commit.note for commit in whole), {})

    def _is_whole(self, commit: Commit, origin: str) -> bool:
        """Notes before version 0.3 do not say."""
        if "whole" in commit.note:
            return bool(commit.note["whole"])
        return all(commit.touches(origin, unit) for unit in by_unit(self.vintages[origin]))

    def _other(self, name: str) -> tuple[Log, list[DataFile]]:
        if name not in self._others:
            table = open_table(self.workspace / name)
            self._others[name] = Log(self.workspace / name, table), data_files(table) if table else []
        return self._others[name]

    def _models(self, name: str, files: Sequence[DataFile]) -> set[str]:
        return models_in(self.workspace / name, files[:1])


def _version_by(note: dict[str, Any], name: str, origin: str, log: Log) -> int | None:
    """The version of a table that a publishing run committed, if it wrote that table."""
    if "tables" in note:
        return note["tables"].get(name)
    return next((own.version for own in log if own.note["run"] == note["run"] and own.touches(origin)), None)
