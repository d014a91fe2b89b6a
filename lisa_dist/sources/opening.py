"""From a source's settings to the reader of its format."""

import pyarrow as pa
from pyspark.sql import SparkSession

from lisa_dist.config.sources import Join, Source
from lisa_dist.errors import LisaError
from lisa_dist.sources.files import Place, format_of
from lisa_dist.sources.piece import Contents
from lisa_dist.sources.table import Table
from lisa_dist.sources.text.delimited import open_delimited
from lisa_dist.sources.typed.parquet import open_parquet
from lisa_dist.sources.typed.tables import open_catalog, open_delta
from lisa_dist.sources.workbooks.excel import open_excel


def open_source(
    spark: SparkSession, source: Source, setting: str, time: str | None = None, value: str | None = None
) -> Table:
    """Finds the format and the header. `time` and `value` name the two columns that a wide layout melts into."""
    if source.path is None:
        name = str(source.table)
        return Table(name, open_catalog(spark, name, setting), source, setting, time, value)
    expected = [name for name in (time, value, *(source.keys if isinstance(source, Join) else [])) if name]
    try:
        place = Place(source.path)
        contents = _open_place(spark, place, source, setting, expected)
    except (OSError, pa.ArrowInvalid) as error:
        raise LisaError(
            f"{setting}.path: cannot read {source.path} ({error}). Check the path, your access, and that it is whole."
        ) from None
    return Table(place.name, contents, source, setting, time, value)


def _open_place(spark: SparkSession, place: Place, source: Source, setting: str, expected: list[str]) -> Contents:
    place.require(setting)
    if (version := place.delta_version()) is not None:
        return open_delta(spark, place, version, setting)
    files = place.files(setting)
    match format_of(files, setting):
        case "parquet":
            contents = open_parquet(spark, files)
        case "excel":
            contents = open_excel(spark, files, source, setting, expected)
        case _:
            contents = open_delimited(spark, files, source, setting, expected)
    if len(files) > 1:
        contents.notes.insert(1, f"{len(files):,} files")
    return contents
