"""Stored rows under the names that `data.rename` has given their labels since. The tables stay as they were written."""

from collections.abc import Sequence

import pyarrow as pa

from lisa_dist.config.data import Data


def unit_today(data: Data, unit: str) -> str:
    return data.names.today(data.business_unit, unit) if data.business_unit else unit


def rows_today(rows: pa.Table, data: Data, keys: Sequence[str]) -> pa.Table:
    """`keys` are the table's names for the columns of `data.keys`."""
    names = data.names
    for column, key in [*zip(keys, data.keys, strict=True), ("business_unit", data.business_unit or "")]:
        if names.renames(key) and column in rows.column_names:
            coded = rows[column].combine_chunks().dictionary_encode()
            labels = pa.array([names.today(key, text) for text in coded.dictionary.to_pylist()], pa.string())
            rows = rows.set_column(rows.column_names.index(column), column, labels.take(coded.indices))
    return rows
