"""Reading the user's tables."""

from dataclasses import dataclass
from pathlib import Path

from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

from lisa_dist.config.sources import Source
from lisa_dist.errors import LisaError, suggestion


def column(name: str) -> Column:
    return F.col("`" + name.replace("`", "``") + "`")


@dataclass
class Result:
    frame: DataFrame
    rows: int
    rejected: int = 0
    rejects: DataFrame | None = None


class Table:
    def __init__(self, name: str, frame: DataFrame) -> None:
        self.name, self.description, self.columns, self._frame = name, name, frame.columns, frame
        self.version: int | None = None

    def has(self, name: str) -> bool:
        return name.strip().casefold() in [known.strip().casefold() for known in self.columns]

    def read(self, kinds: dict[str, str], required: list[str] | None = None, max_rejected_share: float = 0) -> Result:
        for name in kinds:
            if not self.has(name):
                raise LisaError(f"{self.name} has no column {name!r}. {suggestion(name, self.columns)}")
        types = {"text": "string", "number": "double", "time": "timestamp"}
        frame = self._frame.select(*(column(name).cast(types[kind]).alias(name) for name, kind in kinds.items()))
        return Result(frame, frame.count())


def open_source(
    spark: SparkSession, source: Source, setting: str, time: str | None = None, value: str | None = None
) -> Table:
    if source.path is None:
        return Table(str(source.table), spark.table(str(source.table)))
    kind = "csv" if source.path.endswith(".csv") else "delta" if Path(source.path, "_delta_log").exists() else "parquet"
    return Table(Path(source.path).name, spark.read.format(kind).option("header", True).load(source.path))
