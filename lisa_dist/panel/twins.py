"""Tells of keys that were respelt, and of those that may be one item in two spellings."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from pyspark.sql import DataFrame

from lisa_dist.data.shard import UNIT
from lisa_dist.errors import SHOWN, listed, some
from lisa_dist.names import loose, plain
from lisa_dist.panel.inputs import Inputs
from lisa_dist.panel.spelling import value_counts
from lisa_dist.sources.wide.totals import is_only_total


def spelling_lines(inputs: Inputs) -> list[str]:
    return [
        f"spelling: {column!r} reads {listed(map(_respelling, sorted(changes.items())), len(changes))}"
        for column, changes in inputs.speller.changes.items()
        if changes
    ]


def _respelling(change: Sequence[str]) -> str:
    """With escapes, if the two would look alike."""
    text, name = change
    return f"{ascii(text) if plain(text) == plain(name) else repr(text)} as {name!r}"


def twin_notes(items: DataFrame, series: DataFrame | None, inputs: Inputs) -> list[str]:
    """`series` are those of the demand, where a list of items may have left some out."""
    data = inputs.data
    columns = {inputs.alias[key]: key for key in data.keys if key not in data.merged}
    named = items.select(*columns, UNIT)
    if series is not None:
        named = named.unionByName(series.select(*columns), allowMissingColumns=True)
    if data.business_unit and data.business_unit not in [*data.keys, *data.merged]:
        columns[UNIT] = data.business_unit
    counts = {columns[alias]: own for alias, own in value_counts(named, [*columns]).items()}
    found = {column: groups for column, own in counts.items() if (groups := _twins(own))}
    merging = ", ".join(map(repr, [*data.merged, *found]))
    notes = [
        f"{column!r} has names that differ only in case, width or trailing punctuation: "
        f"{listed(map(_group, groups), len(groups))}. "
        f"They are kept apart. To merge their histories, set data.merge_keys: [{merging}]."
        for column, groups in found.items()
    ]
    return notes + [
        f"{column!r} has {some(totals, SHOWN)}, read as an item like any other. If it sums the others, remove its rows."
        for column, own in counts.items()
        if len(own) > 1 and (totals := sorted(filter(is_only_total, own)))
    ]


def _group(spellings: Sequence[str]) -> str:
    return " and ".join(map(repr, spellings[:SHOWN]))


def _twins(texts: Mapping[str, int]) -> list[list[str]]:
    groups = defaultdict(list)
    for text in texts:
        groups[loose(text)].append(text)
    return sorted(sorted(group) for group in groups.values() if len(group) > 1)
