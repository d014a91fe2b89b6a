"""A rule of Databricks that open-source Spark does not have."""

from contextlib import contextmanager
from pathlib import Path

from pyspark.sql import DataFrameReader


@contextmanager
def format_check():
    """Spark refuses to read Parquet beneath a Delta log, as with spark.databricks.delta.formatCheck.enabled."""
    plain = DataFrameReader.parquet

    def checked(reader, *paths, **options):
        for path in paths:
            for folder in Path(path.removeprefix("file:").replace("\\", "")).parents:
                assert not (folder / "_delta_log").exists(), f"Incompatible format detected: {path} is in a Delta table"
        return plain(reader, *paths, **options)

    DataFrameReader.parquet = checked
    try:
        yield
    finally:
        DataFrameReader.parquet = plain
