"""Workbooks, read on the driver: a sheet has at most a million rows."""

from collections import defaultdict

import pyarrow as pa
from pyspark.sql import SparkSession

from lisa_dist.config.sources import Source, listed
from lisa_dist.sources.archives import members_among
from lisa_dist.sources.files import File
from lisa_dist.sources.piece import Contents, Piece
from lisa_dist.sources.shape import Shape
from lisa_dist.sources.values.untyped import cell_array
from lisa_dist.sources.workbooks.sheets import Sheet, open_sheets


def open_excel(spark: SparkSession, files: list[File], source: Source, setting: str, shape: Shape) -> Contents:
    groups: dict[tuple[str, ...], list[Sheet]] = defaultdict(list)
    sheets, notes = open_sheets(files, source, setting, shape)
    several = len(listed(source.sheet)) > 1 or members_among(files)
    for sheet in sheets:
        groups[tuple(sheet.header.titles)].append(sheet)
    pieces = [
        Piece(
            own[0].file,
            list(titles),
            spark.createDataFrame(pa.concat_tables(map(_table, own))),
            sheets=[sheet.file for sheet in own if several],
        )
        for titles, own in groups.items()
    ]
    return Contents(pieces, notes)


def _table(sheet: Sheet) -> pa.Table:
    count, width = len(sheet.rows), len(sheet.header.titles)
    return pa.table(
        {f"c{index}": cell_array(row[index] for row in sheet.rows.values()) for index in range(width)}
        | {
            "file": pa.repeat(sheet.file, count),
            "row": pa.array(list(sheet.rows), pa.int64()),
            "blank": pa.repeat(False, count),
            "fault": pa.nulls(count, pa.string()),
        }
    )
