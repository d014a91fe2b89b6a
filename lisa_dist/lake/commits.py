"""Atomic commits: one interface, by delta-rs or by delta-spark. Each reads and replaces what the other wrote."""

from __future__ import annotations

import json
import random
import tempfile
import time
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import reduce
from pathlib import Path
from typing import TYPE_CHECKING

import pyarrow as pa
from deltalake import CommitProperties, DeltaTable
from deltalake.exceptions import CommitFailedError, DeltaError
from deltalake.transaction import AddAction, RemoveAction

from lisa_dist.lake.storage import new_id
from lisa_dist.lake.tables import PROPERTIES, DataFile, FileWriter, Table, Where, open_table

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, SparkSession

ATTEMPTS = 10
Trace = Mapping[str, object]
"""What made a commit. It is kept in the commit's `userMetadata`."""


class Committer(ABC):
    """Both methods return the new version. Readers see the table before or after, never between."""

    name: str

    @abstractmethod
    def overwrite(self, table: Table, frame: DataFrame, trace: Trace) -> int:
        """Replaces a whole, unpartitioned table with a Spark frame."""

    @abstractmethod
    def replace(self, table: Table, files: Sequence[DataFile], where: Where, trace: Trace) -> int:
        """Replaces some partitions with files that workers wrote."""

    @abstractmethod
    def _is_conflict(self, error: Exception) -> bool: ...

    def _commit(self, table: Table, trace: Trace, attempt: Callable[[DeltaTable, str], None]) -> int:
        """Tries against the latest version until it wins, and never repeats a commit that has landed."""
        note = json.dumps({**trace, "commit": new_id()})
        for tries_left in reversed(range(ATTEMPTS)):
            current = open_table(table.place) or _create(table)
            before, failure = current.version(), None
            try:
                attempt(current, note)
            except Exception as error:
                failure = error
            latest = DeltaTable(table.place.uri)
            for entry in latest.history(max(1, latest.version() - before)):
                if entry.get("userMetadata") == note:
                    return int(entry["version"])
            if failure is None:  # there was nothing to change
                return latest.version()
            if not tries_left or not self._is_conflict(failure):
                raise failure
            time.sleep(random.uniform(0.1, 1))
        raise AssertionError("unreachable")


def _create(table: Table) -> DeltaTable:
    """Version 0 is always delta-rs's, since Spark refuses to create a column such as `customer group`."""

    def create(uri: str) -> None:
        DeltaTable.create(
            uri,
            table.schema,
            partition_by=list(table.partition_by),
            configuration=PROPERTIES,
            raise_if_key_not_exists=False,
        )

    try:
        create(table.place.uri)
    except (DeltaError, OSError):
        # Either another run was first, or this is a mount without hard links, such as a Databricks Volume.
        if open_table(table.place) is None:
            if not table.place.is_local:
                raise
            with tempfile.TemporaryDirectory() as scratch, suppress(FileExistsError):
                create(scratch)
                log = Path(table.place.uri, "_delta_log")
                log.mkdir(parents=True, exist_ok=True)
                with open(log / f"{0:020}.json", "xb") as first:
                    first.write(Path(scratch, "_delta_log", f"{0:020}.json").read_bytes())
    return DeltaTable(table.place.uri)


def _require_inside(files: Sequence[DataFile], where: Where) -> None:
    for file in files:
        if any(file.partition[name] not in values for name, values in where.items()):
            raise ValueError(f"{file} lies outside the partitions being replaced, {where}")


class DeltaRs(Committer):
    name = "delta-rs"

    def overwrite(self, table: Table, frame: DataFrame, trace: Trace) -> int:
        folder = new_id()

        def write(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
            writer = FileWriter(table, folder)
            for batch in batches:
                writer.write(batch)
            for file in writer.close():
                yield pa.record_batch({"path": [file.path], "size": [file.size], "rows": [file.rows]})

        # Written through Arrow, so that Spark needs no connector for the workspace's object store.
        written = frame.mapInArrow(write, "path string, size long, rows long").collect()
        return self.replace(table, [DataFile(*row) for row in written], {}, trace)

    def replace(self, table: Table, files: Sequence[DataFile], where: Where, trace: Trace) -> int:
        _require_inside(files, where)
        now = int(time.time() * 1000)
        actions: list[AddAction | RemoveAction] = [
            AddAction(file.path, file.size, file.partition, now, True, json.dumps({"numRecords": file.rows}))
            for file in files
        ]

        def attempt(current: DeltaTable, note: str) -> None:
            current.create_write_transaction(
                actions,
                mode="overwrite",
                schema=table.schema_after(current, where),
                partition_by=list(table.partition_by),
                partition_filters=[(name, "in", list(values)) for name, values in where.items()] or None,
                # Its own retries miss a rival that wrote the same new partition, and would double the rows.
                commit_properties=CommitProperties(custom_metadata={"userMetadata": note}, max_commit_retries=0),
            )

        return self._commit(table, trace, attempt)

    def _is_conflict(self, error: Exception) -> bool:
        return isinstance(error, CommitFailedError)


class DeltaSpark(Committer):
    name = "delta-spark"

    def __init__(self, spark: SparkSession) -> None:
        self.spark = spark

    def overwrite(self, table: Table, frame: DataFrame, trace: Trace) -> int:
        return self._write(table, frame, {}, trace)

    def replace(self, table: Table, files: Sequence[DataFile], where: Where, trace: Trace) -> int:
        _require_inside(files, where)
        version = self._write(table, read_files(self.spark, table, files), where, trace)
        for file in files:  # Spark wrote its own copies
            (table.place / file.path).delete()
        return version

    def _write(self, table: Table, frame: DataFrame, where: Where, trace: Trace) -> int:
        def attempt(current: DeltaTable, note: str) -> None:
            schema = table.schema_after(current, where)
            writer = frame.write.format("delta").mode("overwrite").partitionBy(*table.partition_by)
            if where:
                writer = writer.option("replaceWhere", sql_predicate(where)).option("mergeSchema", True)
            elif not schema.equals(pa.schema(current.schema().to_arrow())):
                writer = writer.option("overwriteSchema", True)
            writer.option("partitionOverwriteMode", "static").option("userMetadata", note).save(table.place.uri)

        return self._commit(table, trace, attempt)

    def _is_conflict(self, error: Exception) -> bool:
        return any(sign in str(error) for sign in ("DELTA_CONCURRENT", "DELTA_METADATA_CHANGED"))


def sql_predicate(where: Where) -> str:
    """Values are spelt in hexadecimal, so no business unit's name can be read as SQL."""

    def literal(value: str) -> str:
        return f"CAST(X'{value.encode().hex()}' AS STRING)"

    return " AND ".join(f"{name} IN ({', '.join(map(literal, values))})" for name, values in where.items())


def read_files(spark: SparkSession, table: Table, files: Sequence[DataFile]) -> DataFrame:
    """Files of a table as a Spark frame, with their partition columns."""
    from pyspark.sql import functions
    from pyspark.sql.pandas.types import from_arrow_schema

    schema = from_arrow_schema(table.schema)
    paths = defaultdict(list)
    for file in files:
        literal = "".join(f"\\{char}" if char in "\\*?[]{}" else char for char in (table.place / file.path).uri)
        paths[tuple(file.partition.items())].append(literal)
    frames = [
        spark.read.schema(schema).parquet(*group).withColumns({name: functions.lit(value) for name, value in partition})
        for partition, group in paths.items()
    ]
    return reduce(lambda a, b: a.unionByName(b), frames) if frames else spark.createDataFrame([], schema)
