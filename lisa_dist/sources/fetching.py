"""The cells of a small source, fetched to the driver. Spark is started only for what nothing else can read."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date
from posixpath import basename
from typing import TYPE_CHECKING, Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from lisa_dist.config.frames import Frame
from lisa_dist.config.sources import Source
from lisa_dist.errors import LisaError
from lisa_dist.runtime.stores import delta_options
from lisa_dist.sources.archives import require_one_layout, unpacked
from lisa_dist.sources.failures import explained
from lisa_dist.sources.files import File, Place, format_of, partition_of, unreadable
from lisa_dist.sources.piece import Headed
from lisa_dist.sources.shape import Shape
from lisa_dist.sources.text import records
from lisa_dist.sources.text.dialect import Dialect, describe, sniff_all
from lisa_dist.sources.typed.arrow import Columns, columns_of, simplified
from lisa_dist.sources.values.untyped import CELL
from lisa_dist.sources.workbooks.months import month_cells
from lisa_dist.sources.workbooks.sheets import Sheet, open_sheets

if TYPE_CHECKING:
    from pyspark.sql import SparkSession


@dataclass(frozen=True)
class Grid(Headed):
    """Cells as Python's own values, column by column, and for each row its file and number."""

    cells: Sequence[Sequence[object]]
    files: Sequence[str]
    rows: Sequence[int]
    unit: str = "row"  # what the user's program calls one


Fetched = tuple[str, list[Grid], list[str]]  # the source's name, its rows, and what was understood on the way


def fetch(source: Source, setting: str, shape: Shape, spark: Callable[[], SparkSession]) -> Fetched:
    if (frame := source.frame) and frame.library != "Spark":
        name = f"{frame.library} frame"
        return name, [_of_columns(name, columns_of(_periods_as_text(frame), setting, shape))], ["in memory"]
    if source.path is not None:
        try:
            if (place := _reached(source.path, setting)) and (found := _of_place(place, source, setting, shape)):
                return basename(source.path), *found
        except (OSError, pa.ArrowException) as error:
            raise unreadable(source.path, setting, error) from None
    return _by_spark(spark(), source, setting, shape)


def _periods_as_text(frame: Frame) -> Frame:
    """Its first moment alone would not tell where a period ends."""
    if not isinstance(frame.rows, pd.DataFrame):
        return frame
    periods = [name for name, kind in frame.rows.dtypes.items() if isinstance(kind, pd.PeriodDtype)]
    return Frame(frame.rows.astype(dict.fromkeys(periods, "string")), frame.library) if periods else frame


def _reached(uri: str, setting: str) -> Place | None:
    try:
        place = Place(uri)
        place.require(setting)
    except (OSError, pa.ArrowException):
        if "://" not in uri:
            raise
        return None
    return place


def _of_place(place: Place, source: Source, setting: str, shape: Shape) -> tuple[list[Grid], list[str]] | None:
    if (version := place.delta_version()) is not None:
        return _of_delta(place, version)
    match format_of(files := unpacked(place.files(setting), setting), setting):
        case "parquet":
            grids, notes = list(map(_of_parquet, files)), ["Parquet"]
        case "excel":
            sheets, notes = open_sheets(files, source, setting, shape)
            grids = list(map(_of_sheet, sheets))
        case _:
            dialects = sniff_all(files, source, setting, shape)
            grids, notes = [_of_text(*pair, setting) for pair in zip(files, dialects, strict=True)], describe(dialects)
    if len(files) > 1:
        require_one_layout(files, grids, setting)
        notes.insert(1, f"{len(files):,} files")
    return grids, notes


def _of_delta(place: Place, version: int) -> tuple[list[Grid], list[str]] | None:
    """None for a table with features that only Spark knows."""
    from deltalake import DeltaTable
    from deltalake.exceptions import DeltaError

    try:
        table = pa.table(DeltaTable(place.uri, version=version, storage_options=delta_options(place.uri)).scan())
    except DeltaError:
        return None
    columns = list(zip(table.column_names, table.columns, strict=True))
    return [_of_columns(place.name, columns)], ["Delta", f"version {version}"]


def _of_parquet(file: File) -> Grid:
    with file.stored() as stream:
        table = pq.ParquetFile(stream, coerce_int96_timestamp_unit="us").read()
    folders = {name: value for name, value in partition_of(file).items() if name not in table.column_names}
    constants = [(name, pa.array([value] * len(table), pa.string())) for name, value in folders.items()]
    return _of_columns(file.name, [*zip(table.column_names, table.columns, strict=True), *constants])


def _of_sheet(sheet: Sheet) -> Grid:
    months = month_cells(sheet.workbook, sheet.name)

    def shown(cell: object, row: int, column: int) -> object:
        is_month = type(cell) is date and cell.day == 1 and (row - 1, column) in months
        return f"{cell:%Y-%m}" if is_month else cell

    columns = range(len(sheet.header.titles))
    cells = [[shown(row[at], number, at) for number, row in sheet.rows.items()] for at in columns]
    return Grid(sheet.file, sheet.header.titles, cells, [sheet.file] * len(sheet.rows), list(sheet.rows))


def _of_text(file: File, dialect: Dialect, setting: str) -> Grid:
    table = pa.Table.from_batches(records.batches(file, dialect, setting), records.schema(len(dialect.header)))
    return _of_records(file.name, list(dialect.header), table, "line")


def _by_spark(spark: SparkSession, source: Source, setting: str, shape: Shape) -> Fetched:
    from lisa_dist.sources.opening import open_source

    table = open_source(spark, source.model_copy(update={"leave_out": {}}), setting, shape)  # the caller's job
    with explained(setting):
        pieces = [piece.fallback() if piece.fallback else piece for piece in table.pieces]
        grids = [_of_records(piece.name, piece.header, piece.frame.toArrow(), "row") for piece in pieces]
    return table.name, grids, [table.description]


def _of_records(name: str, header: list[str], table: pa.Table, unit: str) -> Grid:
    """From the columns of a `Piece`. A catalog's rows have no numbers, and are counted as they come."""
    files = table["file"].to_pylist()
    rows = [row or count for count, row in enumerate(table["row"].to_pylist(), 1)]
    for file, row, fault in zip(files, rows, table["fault"].to_pylist(), strict=True):
        if fault:
            raise LisaError(f"{file}, {unit} {row} {fault}.")
    return Grid(name, header, [_values(table[f"c{index}"]) for index in range(len(header))], files, rows, unit)


def _of_columns(name: str, columns: Columns) -> Grid:
    cells = [_values(values) for _, values in columns]
    return Grid(
        name, [title.strip() for title, _ in columns], cells, [name] * len(cells[0]), range(1, len(cells[0]) + 1)
    )


def _values(column: pa.Array | pa.ChunkedArray) -> list[Any]:
    column = simplified(column)
    if column.type == CELL:
        return [cell and (cell["text"] if cell["number"] is None else cell["number"]) for cell in column.to_pylist()]
    return [[]] * len(column) if pa.types.is_list(column.type) else column.to_pylist()
