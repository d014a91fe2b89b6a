"""Exported figures without the noise of single precision.

The tables keep seven digits. That is all that one such number holds, so after a sum the seventh is wrong.
"""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lisa_dist.lake.tables import is_quantile

DIGITS = 6
GIVEN = {"add", "factor", "set", "probability"}
COUNTED = {"quantity", "requested", "value", "on_hand", "on_order", "booked", "actual"}  # every digit may be meant
# A difference is as noisy as the larger numbers that it was taken of.
TAKEN_OF = {"safety_stock": ["reorder_point"], "difference": ["published", "what_if"], "changes": ["mean"]}
TAKEN_OF |= {name: ["reorder_point", "on_hand"] for name in ("expected_shortage", "expected_excess")}


def rounded(rows: pa.Table) -> pa.Table:
    """Give it all the stored columns, so that no figure depends on which others are exported."""
    stock = [name for name in rows.column_names if name == "mean" or is_quantile(name)]
    is_schedule = {"arrival", "step"} <= set(rows.column_names) and pa.types.is_temporal(rows["arrival"].type)
    of_stock = _largest(rows, [*stock, "quantity"]) if is_schedule else 0.0
    for index, (name, column) in enumerate(zip(rows.column_names, rows.columns, strict=True)):
        listed, own = pa.types.is_list(column.type), re.sub("^(lisa_|order_)+", "", name)
        if not pa.types.is_floating(column.type.value_type if listed else column.type):
            continue
        size = of_stock if name in stock else _largest(rows, TAKEN_OF.get(own, []))
        if listed:
            column = _of_lists(column.combine_chunks(), np.broadcast_to(size, len(rows)))
        elif own in GIVEN:
            column = as_given(column.to_numpy())
        else:
            column = _array(_counted(column.to_numpy()) if own in COUNTED else significant(column.to_numpy(), size))
        rows = rows.set_column(index, name, column)
    return rows


def significant(values: np.ndarray, size: np.ndarray | float = 0.0, digits: int = DIGITS, least: int = 0) -> np.ndarray:
    """To so many digits of each value, or of a larger `size`, but to at `least` so many decimals."""
    values = values.astype(np.float64)
    places = digits - 1 - np.floor(np.log10(np.fmax(np.abs(values), size) + 1e-30))
    scale = 10 ** places.clip(least, 22)
    return np.rint(values * scale) / scale + 0  # which turns -0 into 0


def as_given(values: np.ndarray) -> pa.Array:
    """The user's own numbers. 4.99 in single precision reads 4.989999771, and 0.1 + 0.2 is not 0.3."""
    with np.errstate(over="ignore", invalid="ignore"):
        is_single = ((single := values.astype(np.float32)) == values) & (values % 1 != 0)
    shortest = pa.array(single).cast(pa.string()).cast(pa.float64()).to_numpy()
    return _array(np.where(is_single, shortest, significant(values, digits=15)))


def _counted(values: np.ndarray) -> np.ndarray:
    """Only what is next to a much shorter number: 37.48999 is 37.49, but a lot of 1234.125 and 12345.03 euros stay."""
    near = significant(values, least=2)
    return np.where(near == significant(values, digits=DIGITS - 1, least=1), near, significant(values, digits=15))


def _largest(rows: pa.Table, names: list[str]) -> np.ndarray | float:
    return np.fmax.reduce([np.abs(rows[name].to_numpy()) for name in names]) if names else 0.0


def _of_lists(lists: pa.ListArray, size: np.ndarray) -> pa.Array:
    values = significant(lists.flatten().to_numpy(zero_copy_only=False), size[pc.list_parent_indices(lists).to_numpy()])
    return pa.ListArray.from_arrays(pc.subtract(lists.offsets, lists.offsets[0]), _array(values))


def _array(values: np.ndarray) -> pa.Array:
    return pa.array(values, from_pandas=True)
