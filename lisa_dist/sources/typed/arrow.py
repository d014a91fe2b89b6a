"""A pandas, Polars or Arrow frame as Arrow columns of simple types."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from lisa_dist.config.frames import Frame, library_of
from lisa_dist.errors import LisaError
from lisa_dist.sources.piece import fold
from lisa_dist.sources.shape import Shape
from lisa_dist.sources.values.parts import BETWEEN, YEAR
from lisa_dist.sources.values.untyped import CELL, cell_array, cell_text
from lisa_dist.sources.wide.periods import marked

Columns = list[tuple[str, pa.Array | pa.ChunkedArray]]


def columns_of(frame: Frame, setting: str, shape: Shape) -> Columns:
    try:
        columns = _of_pandas(frame.rows, shape) if frame.library == "pandas" else _of_arrow(frame)
    except Exception as error:  # a lazy frame runs the caller's own steps only now
        cause = f"{type(error).__name__}: {error}".splitlines()[0]
        raise LisaError(
            f"{setting}: the {frame.library} frame cannot be read ({cause}). "
            "Check its steps, or select only the columns needed."
        ) from error
    if not columns:
        raise LisaError(f"{setting} is a frame without columns. Check the steps that made it.")
    return columns


def _of_arrow(frame: Frame) -> Columns:
    rows = frame.rows
    if library_of(rows) == "Polars":
        rows = (rows if hasattr(rows, "lazy") else rows.to_frame()).lazy().collect().to_arrow()
    frame.rows = table = rows if isinstance(rows, pa.Table) else pa.table(rows)  # a reader gives its rows only once
    return list(zip(table.column_names, table.columns, strict=True))


def _of_pandas(rows: Any, shape: Shape) -> Columns:
    if isinstance(rows, pd.Series):
        rows = rows.to_frame(shape.value if rows.name is None else rows.name)
    if shape.zone:
        rows = rows.rename(columns=_with_offset)
    units = [str(name) for name in rows.columns.names[-1:]]
    titles = [_title(label, units) for label in rows.columns]
    levels = [rows.index.get_level_values(level) for level in range(rows.index.nlevels)]
    index = [(_index_title(level, titles, shape), level.to_series()) for level in levels]
    index = [(title, values) for title, values in index if title and fold(title) not in map(fold, titles)]
    columns = [(title, rows.iloc[:, position]) for position, title in enumerate(titles)]
    found = [*index, *columns]
    if shape.zone:
        found = [(title, own.map(_with_offset) if own.dtype == object else own) for title, own in found]
    return [(title, _array(values)) for title, values in found]


def _with_offset(cell: Any) -> Any:
    """As a cell of its own, a time would keep only its clock."""
    return cell.isoformat(" ", "seconds") if isinstance(cell, datetime) and cell.tzinfo else cell


def _title(label: object, units: Sequence[str] = ()) -> str:
    """A pivot's are periods, or tuples such as (`sales`, 2012, 3)."""
    if isinstance(label, pd.Period):
        return cell_text(label.start_time)
    if not isinstance(label, tuple):
        return cell_text(label)
    parts = [text for text in map(_title, label) if text]
    if len(parts) > 1 and YEAR.fullmatch(parts[-2]):
        return parts[-2] + BETWEEN + marked(parts[-1], units)
    return "".join(parts[-1:])


def _index_title(level: pd.Index, titles: Sequence[str], shape: Shape) -> str:
    """An index without a name is the time if it holds times, and the one key that is lacking if it holds texts."""
    if level.name is not None:
        return _title(level.name)
    is_time = isinstance(level, pd.DatetimeIndex | pd.PeriodIndex)
    roles = shape.time if is_time else shape.keys if level.dtype == object and not shape.series else ()
    lacking = [name for name in roles if fold(name) not in map(fold, titles)]
    return lacking[0] if len(lacking) == 1 else ""


def _array(values: pd.Series) -> pa.Array | pa.ChunkedArray:
    if isinstance(values.dtype, pd.CategoricalDtype | pd.SparseDtype):
        values = pd.Series(np.asarray(values)).infer_objects()
    if isinstance(values.dtype, pd.PeriodDtype):
        values = values.dt.start_time
    # Arrow would bend mixed objects to the type of the first: a time to a date, or all offsets to one.
    if values.dtype != object or pd.api.types.infer_dtype(values) in ("string", "decimal", "boolean", "empty"):
        try:
            return pa.array(values, from_pandas=True)
        except pa.ArrowException:
            pass
    cells = values.astype(object).where(values.notna(), None)
    return cell_array(cell.item() if isinstance(cell, np.number | np.bool_) else cell for cell in cells)


def in_utc(kind: pa.DataType) -> pa.DataType:
    return pa.timestamp(kind.unit, "UTC") if pa.types.is_timestamp(kind) and kind.tz else kind


def simplified(values: pa.Array | pa.ChunkedArray) -> pa.Array | pa.ChunkedArray:
    """In a type that Spark takes. What it has none for becomes a list, which only matters if it is asked for."""
    kind, types = values.type, pa.types
    if types.is_dictionary(kind):
        plain = pa.string() if types.is_string_view(kind.value_type) else kind.value_type
        return simplified(values.cast(pa.dictionary(kind.index_type, plain)).cast(plain))
    if types.is_timestamp(kind):
        clock = pc.local_timestamp(values) if kind.tz else values
        return clock.cast(pa.timestamp("us"), safe=False).cast(pa.timestamp("us", "UTC"))
    if types.is_date(kind):
        return values.cast(pa.date32(), safe=False)
    if types.is_unsigned_integer(kind):
        return values.cast(pa.decimal128(20, 0) if kind == pa.uint64() else pa.int64())
    if types.is_float16(kind) or types.is_decimal256(kind):
        return values.cast(pa.float64(), safe=False)
    if types.is_null(kind) or types.is_time(kind) or types.is_large_string(kind) or types.is_string_view(kind):
        return values.cast(pa.string())
    simple = (types.is_boolean, types.is_integer, types.is_floating, types.is_decimal128, types.is_string)
    if kind == CELL or any(test(kind) for test in simple):
        return values
    return pa.nulls(len(values), pa.list_(pa.string()))
