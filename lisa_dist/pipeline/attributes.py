"""The items' attributes for an export, from the panel that made the vintage."""

from collections.abc import Collection, Sequence
from contextlib import suppress

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from lisa_dist.data.groups import label_keys
from lisa_dist.errors import Damaged, LisaError, suggestion
from lisa_dist.lake.panel import Panel
from lisa_dist.lake.publications import Publications
from lisa_dist.pipeline.rounding import as_given
from lisa_dist.pipeline.run import Run
from lisa_dist.pipeline.sheets import LEADING


class Lookup:
    """Holds only the columns that are asked for, by a hash of the keys."""

    def __init__(self, run: Run, published: Publications, origin: str) -> None:
        self._run, self._published, self._origin = run, published, origin
        self._found: dict[object, tuple[pd.Index, pa.Table]] = {}

    def added(self, rows: pa.Table, unit: str, keys: dict[int, str], names: Sequence[str]) -> pa.Table:
        """The rows with the attributes behind their keys."""
        titles = titles_of(names, rows.column_names, keys.values())
        found = self.of(rows, unit, keys, list(titles)) if titles else {}
        for place, (name, title) in enumerate(titles.items(), len(LEADING) + len(keys)):
            rows = rows.add_column(place, title, found[name])
        return rows

    def of(self, rows: pa.Table, unit: str, keys: dict[int, str], names: Sequence[str]) -> pa.Table:
        """`keys` has the rows' columns by their place in `data.keys`. A shelf has what all its items agree on."""
        note = self._published.note(self._origin, unit)
        made = note.get("panel_version"), note.get("panel_build")
        if (asked := (made, tuple(keys), tuple(names))) not in self._found:
            self._found[asked] = self._read(*made, list(keys), names)
        index, table = self._found[asked]
        places = index.get_indexer(pd.Index(label_keys([rows[key].to_numpy() for key in keys.values()], len(rows))))
        return table.take(pa.array(places, mask=places < 0))

    def _read(
        self, version: int | None, build: str | None, keys: list[int], names: Sequence[str]
    ) -> tuple[pd.Index, pa.Table]:
        with suppress(Damaged):
            panel = Panel.open(self._run.workspace, version)
            if version is not None and build in (None, panel.manifest.build):
                return _columns(panel, keys, names)
        self._run.console.note(f"The panel behind the vintage {self._origin} is gone, so the attributes are today's.")
        return _columns(Panel.open(self._run.workspace), keys, names)


def titles_of(names: Sequence[str], header: Sequence[str], keys: Collection[str]) -> dict[str, str]:
    """A key is there already. An attribute that is named like another column gets `item_` in front."""
    titles: dict[str, str] = {}
    for name in (name for name in dict.fromkeys(names) if name not in keys):
        title = name
        while title in (*header, *titles.values()):
            title = f"item_{title}"
        titles[name] = title
    return titles


def _columns(panel: Panel, keys: list[int], names: Sequence[str]) -> tuple[pd.Index, pa.Table]:
    manifest, data = panel.manifest, panel.manifest.data
    places: dict[str, tuple[str, int | None]] = {}
    places |= {
        name: (own, None) for name, own in [(data.business_unit, "business_unit"), (data.price, "price")] if name
    }
    for column, own in [("numbers", manifest.numbers), ("labels", manifest.labels), ("keys", data.keys)]:
        places |= {name: (column, index) for index, name in enumerate(own)}
    for name in (name for name in names if name not in places):
        raise LisaError(
            f"The vintage's items have no attribute {name!r}. {suggestion(name, places) + ' ' if places else ''}"
            "For another column of the sources, list it in data.attributes and run `lisa run` again."
        )

    def picked(batch: pa.RecordBatch, column: str, index: int | None) -> pa.Array:
        values = batch[column] if index is None else pc.list_element(batch[column], index)
        return as_given(values.to_numpy(zero_copy_only=False)) if pa.types.is_floating(values.type) else values

    hashes, parts = [], []
    for batch in panel.batches(sorted({"keys", *(places[name][0] for name in names)})):
        hashes.append(label_keys([picked(batch, "keys", key).to_numpy(False) for key in keys], len(batch)))
        parts.append(pa.table({name: picked(batch, *places[name]) for name in names}))
    return _agreed(np.concatenate(hashes), pa.concat_tables(parts))


def _agreed(hashes: np.ndarray, items: pa.Table) -> tuple[pd.Index, pa.Table]:
    unique, first, shelf = np.unique(hashes, return_index=True, return_inverse=True)
    columns = {}
    for name in items.column_names:
        codes = items[name].combine_chunks().dictionary_encode(null_encoding="encode").indices.to_numpy()
        disputed = np.bincount(shelf, codes != codes[first][shelf]) > 0
        columns[name] = items[name].take(pa.array(first, mask=disputed))
    return pd.Index(unique), pa.table(columns)
