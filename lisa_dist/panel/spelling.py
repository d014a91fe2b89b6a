"""Gives each name one spelling in all sources: the one that the workspace has for it, so that no id changes."""

from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence

import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from lisa_dist.config.data import Data
from lisa_dist.lake.panel import Panel
from lisa_dist.names import legible, loose, plain

WRITTEN = "as_written"


class Speller:
    """A name's form is what its spellings share."""

    def __init__(self, data: Data, panel: Panel | None) -> None:
        self._data, self._names, self._panel = data, data.names, panel
        self._stored = panel.distinct_labels() if panel else {}
        self._chosen: dict[str, dict[str, str]] = defaultdict(dict)  # by column, then by form
        self._known: dict[str, dict[str, list[str]]] = {}  # likewise, the workspace's
        self.changes: dict[str, dict[str, str]] = defaultdict(dict)  # by column, what became what

    def name(self, column: str, text: str) -> str:
        form = self._names.form(column, text := self._names.today(column, text))
        return self._chosen[column].get(form) or self._best(column, self._in_workspace(column).get(form, [plain(text)]))

    def respell(
        self, frame: DataFrame, columns: Mapping[str, str], unusual: Collection[str], *, leading: Collection[str] = ()
    ) -> tuple[DataFrame, bool]:
        """`columns` has the user's name for each of the frame's to respell. Also says whether any text changed.

        Only the `unusual`, merged and renamed are looked through. New names take their spelling from `leading` columns.
        """
        looked = [alias for alias, column in columns.items() if alias in unusual or self._names.is_ruled(column)]
        found, changed = value_counts(frame, looked), False
        for alias, column in columns.items():
            if alias in found:
                self._choose(column, found[alias], leading=alias in leading)
                changes = {text: name for text in found[alias] if (name := self.name(column, text)) != text}
                self.changes[column] |= changes
            else:  # all are plain, and so their own forms
                changes = {form: name for form in self._odd_forms(column) if (name := self.name(column, form)) != form}
            if changes:
                lookup = frame.sparkSession.createDataFrame(pa.table({"old": [*changes], "new": [*changes.values()]}))
                frame = frame.join(F.broadcast(lookup), F.col(alias) == F.col("old"), "left")
                frame, changed = frame.withColumn(alias, F.coalesce("new", alias)).drop("old", "new"), True
        return frame, changed

    def with_keys(self, frame: DataFrame, aliases: Sequence[str]) -> DataFrame:
        """Adds `keys`, as they are published: an item that the workspace spells unlike its fellows stays so."""
        frame = frame.withColumn("keys", F.array(*aliases).cast("array<string>"))
        if not (kept := self._spelt_apart()):
            return frame
        lookup = pa.table({"keys": [*map(list, kept)], "kept": [*map(list, kept.values())]})
        frame = frame.join(F.broadcast(frame.sparkSession.createDataFrame(lookup)), "keys", "left")
        return frame.withColumn("keys", F.coalesce("kept", "keys")).drop("kept")

    def _in_workspace(self, column: str) -> dict[str, list[str]]:
        if column not in self._known:
            self._known[column] = defaultdict(list)
            for text in self._stored[column].to_pylist() if column in self._stored else []:
                self._known[column][self._names.form(column, text)].append(text)
        return self._known[column]

    def _odd_forms(self, column: str) -> set[str]:
        """Those whose spelling may not be plain."""
        stored = self._stored.get(column, pa.array([], pa.string()))
        odd = stored.filter(pc.match_substring_regex(stored, "[^ -~]|  ")).to_pylist()
        return {*self._chosen[column], *(plain(text) for text in odd if plain(text) != text)}

    def _choose(self, column: str, counts: Mapping[str, int], *, leading: bool) -> None:
        merged, seen = column in self._data.merged, defaultdict[str, Counter[str]](Counter)
        for written, rows in counts.items():
            text = self._names.today(column, written)
            # A run of spaces may be part of a code, so it stays unless the name is also spelt without.
            seen[self._names.form(column, text)][legible(text) if leading else plain(text)] += rows
        for form, spellings in seen.items():
            if form not in self._chosen[column]:
                name = self._best(column, self._in_workspace(column).get(form, [*spellings]), spellings)
                self._chosen[column] |= {form: name} if merged or name != form else {}

    def _best(self, column: str, spellings: Sequence[str], rows: Mapping[str, int] | None = None) -> str:
        def rank(text: str) -> tuple[object, ...]:
            common = (rows or {}).get(legible(text), 0) if column in self._data.merged else 0
            return -common, text != plain(text), text.lower() != loose(text), text.isupper(), text

        return min(spellings, key=rank)

    def _spelt_apart(self) -> dict[tuple[str, ...], tuple[str, ...]]:
        """The workspace's keys of items that respelling would rename, and not merge with another."""
        keys = self._data.keys
        if not self._panel or self._panel.manifest.data.keys != keys:
            return {}
        twins = {
            key: [
                text for form in self._odd_forms(key) if len(own := self._in_workspace(key)[form]) > 1 for text in own
            ]
            for key in keys
            if key not in self._data.merged
        }
        items = self._panel.items_with(twins) if any(twins.values()) else set()
        respelt = {tuple(map(self.name, keys, item)): item for item in sorted(items)}
        return {
            new: tuple(
                name if key in self._data.merged else self._names.today(key, text)
                for key, name, text in zip(keys, new, old, strict=True)
            )
            for new, old in respelt.items()
            if new not in items
        }


def value_counts(frame: DataFrame, columns: Sequence[str]) -> dict[str, dict[str, int]]:
    """The rows of each text in each column, in one pass."""
    counts: dict[str, dict[str, int]] = {name: {} for name in columns}
    if columns:
        cells = frame.select(F.posexplode(F.array(*columns)).alias("position", "text")).where("text IS NOT NULL")
        found = cells.groupBy("position", "text").count().toArrow().to_pydict()
        for position, text, rows in zip(*found.values(), strict=True):
            counts[columns[position]][text] = rows
    return counts


def one_spelling(frame: DataFrame, keys: Sequence[str], *more: str) -> DataFrame:
    """Of a table with a row for each item. Where twins had one each, that in the chosen spelling stands.

    WRITTEN has the keys before respelling. Rows that were alike from the start all stay, to be refused.
    """
    order = Window.partitionBy(*keys, *more).orderBy(F.col(WRITTEN) != F.array(*keys), WRITTEN)
    return frame.withColumn("rank", F.dense_rank().over(order)).where("rank = 1").drop("rank")
