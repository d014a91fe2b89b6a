"""`explain` and `elasticities`. They start no engine, and write nothing."""

import csv
import shlex
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from heapq import nsmallest

import numpy as np
import pandas as pd

from lisa_dist.console import unless_unheard
from lisa_dist.errors import CHOICES, LisaError
from lisa_dist.explaining.elasticities import elasticities_of
from lisa_dist.explaining.explanation import explain_items, with_keys
from lisa_dist.explaining.published import Published, ids_of
from lisa_dist.explaining.source import Source
from lisa_dist.lake.publications import Publications, by_unit
from lisa_dist.lake.schemas import key_columns
from lisa_dist.names import guarded
from lisa_dist.pipeline.published import of_units
from lisa_dist.pipeline.run import Run
from lisa_dist.reporting.explanation import show
from lisa_dist.reporting.matching import matches
from lisa_dist.reporting.sentences import as_rows, summaries

FEW = 3  # items that one text may match, to have them all explained


def explain(run: Run, items: Sequence[str] = (), units: Sequence[str] = ()) -> dict[str, pd.DataFrame]:
    """Prints and returns the `forecast`, its `changes`, the `order`, and their `summary`."""
    vintage, frames = _vintage(run, units), []
    for published, own in zip(vintage, _matching(vintage, items, FEW), strict=True):
        if len(own):
            explanation = explain_items(published, own)
            told = summaries(explanation)
            for item, keys in enumerate(own):
                show(run.console, explanation, item, " · ".join(keys) or run.config.data.target, told[item])
            for note in explanation.notes:
                run.warn(note)
            frames.append(explanation.frames() | {"summary": with_keys(as_rows(told), published, own)})
    return {name: pd.concat([own[name] for own in frames], ignore_index=True) for name in frames[0]}


def elasticities(run: Run, items: Sequence[str] = (), units: Sequence[str] = ()) -> Iterator[pd.DataFrame]:
    """A part of the panel at a time."""
    vintage = _vintage(run, units)
    for published, wanted in zip(vintage, _matching(vintage, items) if items else [None] * len(vintage), strict=True):
        if wanted is not None and not len(wanted):
            continue
        try:
            source = Source.of(published)
        except LisaError as error:
            raise LisaError(f"The elasticities of the vintage {published.origin} cannot be told. {error}") from None
        for shard in source.parts():
            keys = np.array([shard.labels[key] for key in published.data.keys], object).reshape(-1, len(shard)).T
            rows = np.arange(len(shard)) if wanted is None else np.flatnonzero(np.isin(ids_of(keys), ids_of(wanted)))
            if len(rows):
                yield with_keys(elasticities_of(source.model.card, shard.take(rows)).assign(item=rows), published, keys)


def print_elasticities(run: Run, items: Sequence[str] = (), units: Sequence[str] = ()) -> None:
    """As CSV, in which a spreadsheet takes no text for a formula."""
    writer = csv.writer(stream := run.console.rich.file, lineterminator="\n")
    for index, part in enumerate(elasticities(run, items, units)):
        rows = [*[part.columns] * (index == 0), *part.itertuples(index=False)]
        with unless_unheard(stream):
            writer.writerows([guarded(own) if isinstance(own, str) else own for own in row] for row in rows)
            stream.flush()


def _vintage(run: Run, units: Sequence[str]) -> list[Published]:
    """The latest up to `--as-of`, by business unit."""
    publications, until = Publications(run.workspace), run.as_of.isoformat() if run.as_of else None
    if not (origins := [own for own in publications.vintages if until is None or own[: len(until)] <= until]):
        earliest = next(iter(publications.vintages), None)
        cure = f"The earliest are from {earliest}." if earliest else "Run `lisa run` first."
        raise LisaError(f"There are no forecasts{f' up to {until}' if until else ''} in {run.workspace}. {cure}")
    if publications.keys != key_columns(run.config.data.keys):
        raise LisaError(
            f"The forecasts in {run.workspace} have other keys than data.keys. Use the settings that made them."
        )
    files = of_units(publications.vintages[origins[-1]], units, origins[-1])
    return [Published(publications, origins[-1], [unit], run.config.data) for unit in by_unit(files)]


def _matching(vintage: Sequence[Published], texts: Sequence[str], most: float = np.inf) -> list[np.ndarray]:
    """Each unit's items, sorted. A text that names keys exactly does not also match those that merely hold it."""
    found = {text: _Matches() for text in texts or [""]}
    for published in vintage:
        for keys in published.items():
            names = published.today(keys) if keys.shape[1] else np.full((len(keys), 1), published.data.target, object)
            for text, own in found.items():
                own.add(published.units[0], keys, names, matches(names, [text] * bool(text.strip(", "))), most)
    for text, own in found.items():
        asked, origin = f"has all the words of {text!r} in its keys" if text else "is there", vintage[0].origin
        if not own.count:
            raise LisaError(f"No item of the vintage {origin} {asked}. `lisa export` lists its items.")
        if own.count > most:
            listed = "".join(f"\n  --item {shlex.quote(', '.join(names))}" for names in own.names)
            whose = f" that match {text!r}" * bool(text)
            raise LisaError(
                f"The vintage {origin} has {own.count:,} items{whose}. Name one by its keys, such as:{listed}"
            )
    chosen = (
        sorted({keys for own in found.values() for keys in own.keys[published.units[0]]}) for published in vintage
    )
    return [np.array(own, object).reshape(len(own), len(vintage[0].data.keys)) for own in chosen]


@dataclass
class _Matches:
    """The closest so far. Of too many, only some names are kept."""

    grade: int = 1
    count: int = 0
    keys: defaultdict[str, list[tuple[str, ...]]] = field(default_factory=lambda: defaultdict(list))  # by unit
    names: list[list[str]] = field(default_factory=list)

    def add(self, unit: str, keys: np.ndarray, names: np.ndarray, grades: np.ndarray, most: float) -> None:
        if grades.max(initial=0) > self.grade:
            self.grade, self.count, self.keys, self.names = grades.max(), 0, defaultdict(list), []
        self.count += int((hits := grades == self.grade).sum())
        self.names = nsmallest(CHOICES, self.names + names[hits].tolist())
        if self.count <= most:
            self.keys[unit] += map(tuple, keys[hits])
