"""Tells of keys that were respelt, and of those that may be one item in two spellings."""

from collections import defaultdict
from collections.abc import Mapping

from pyspark.sql import DataFrame

from lisa_dist.features.shard import UNIT
from lisa_dist.names import loose, plain
from lisa_dist.panel.inputs import Inputs
from lisa_dist.panel.spelling import value_counts

SHOWN = 3


def spelling_lines(inputs: Inputs) -> list[str]:
    lines = []
    for column, changes in inputs.speller.changes.items():
        if changes:
            shown = "; ".join(
                f"{_exactly(text, changes[text])} as {changes[text]!r}" for text in sorted(changes)[:SHOWN]
            )
            lines.append(f"spelling: {len(changes):,} of the values of {column!r} are read as another, such as {shown}")
    return lines


def _exactly(text: str, name: str) -> str:
    """With escapes, if the two would look alike."""
    return ascii(text) if plain(text) == plain(name) else repr(text)


def twin_notes(items: DataFrame, series: DataFrame | None, inputs: Inputs) -> list[str]:
    """`series` are those of the demand, where a list of items may have left some out."""
    data = inputs.data
    columns = {inputs.alias[key]: key for key in data.keys if key not in data.merged}
    named = items.select(*columns, UNIT)
    if series is not None:
        named = named.unionByName(series.select(*columns), allowMissingColumns=True)
    if data.business_unit and data.business_unit not in [*data.keys, *data.merged]:
        columns[UNIT] = data.business_unit
    found = {columns[alias]: _twins(counts) for alias, counts in value_counts(named, [*columns]).items()}
    merging = ", ".join(map(repr, [*data.merged, *(column for column, groups in found.items() if groups)]))
    return [
        f"{column!r} has {len(groups):,} of its names in spellings that differ only in case, width or trailing "
        f"punctuation, such as {'; '.join(' and '.join(map(repr, group[:SHOWN])) for group in groups[:SHOWN])}. "
        f"They are kept apart. To merge their histories, set data.merge_keys: [{merging}]."
        for column, groups in found.items()
        if groups
    ]


def _twins(texts: Mapping[str, int]) -> list[list[str]]:
    groups = defaultdict(list)
    for text in texts:
        groups[loose(text)].append(text)
    return sorted(sorted(group) for group in groups.values() if len(group) > 1)
