"""Atomic commits: one interface, by delta-rs or by delta-spark. Each reads and replaces what the other wrote."""

from __future__ import annotations

import json
import random
import tempfile
import time
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import reduce
from pathlib import Path
from threading import Barrier
from typing import TYPE_CHECKING

import pyarrow as pa
from deltalake import CommitProperties, DeltaTable
from deltalake.exceptions import CommitFailedError, DeltaError
from deltalake.transaction import AddAction, RemoveAction

from lisa_dist.errors import LisaError
from lisa_dist.lake.storage import new_id
from lisa_dist.lake.tables import (
    PROPERTIES,
    DataFile,
    FileWriter,
    Table,
    Where,
    data_files,
    load_table,
    log_entry,
    open_table,
)
from lisa_dist.runtime.stores import delta_options, spark_pattern, spark_uri

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, SparkSession

ATTEMPTS = 10
STALE_SECONDS = 60  # how long a mount may take to list a new file: NFS caches a folder for that long
Trace = Mapping[str, object]
"""What made a commit. It is kept in the commit's `userMetadata`."""
Attempt = Callable[[DeltaTable, str], None]
"""One try at a commit, given the table as it stands and the commit's note."""


class Committer(ABC):
    """`overwrite` and `replace` return the new version. Readers see the table before or after, never between."""

    name: str

    @abstractmethod
    def overwrite(self, table: Table, frame: DataFrame, trace: Trace) -> int:
        """Replaces a whole, unpartitioned table with a Spark frame."""

    def replace(self, table: Table, files: Sequence[DataFile], where: Where, trace: Trace) -> int:
        """Replaces some partitions with files that workers wrote."""
        for file in files:
            if any(file.partition[name] not in values for name, values in where.items()):
                raise ValueError(f"{file} lies outside the partitions being replaced, {where}")
        return self._commit(table, where, trace, self._replacing(table, files, where), lambda: not files)

    def race(self, table: Table, rivals: Sequence[Sequence[DataFile]]) -> int:
        """Lets each replace the table at the same moment, without a second try. Returns how many were not refused."""
        start, attempts = Barrier(len(rivals)), [self._replacing(table, files, {}) for files in rivals]

        def wins(attempt: Attempt, current: DeltaTable) -> bool:
            start.wait()
            try:
                attempt(current, new_id())
            except Exception as error:
                if not self._is_conflict(error):
                    raise
                return False
            return True

        with ThreadPoolExecutor(len(rivals)) as pool:
            return sum(pool.map(wins, attempts, [load_table(table.place) for _ in rivals]))

    @abstractmethod
    def _replacing(self, table: Table, files: Sequence[DataFile], where: Where) -> Attempt: ...

    @abstractmethod
    def _is_conflict(self, error: Exception) -> bool: ...

    def _commit(self, table: Table, where: Where, trace: Trace, attempt: Attempt, is_empty: Callable[[], bool]) -> int:
        """Tries against the latest version until it wins, and never repeats a commit that has landed."""
        note = json.dumps({**trace, "commit": new_id()})
        for tries_left in reversed(range(ATTEMPTS)):
            current = open_table(table.place) or _create(table)
            before = current.version()
            try:
                attempt(current, note)
            except Exception as error:
                if (version := _version_with(note, table, before)) is not None:
                    return version
                if not tries_left or not self._is_conflict(error):
                    raise
                time.sleep(random.uniform(0.1, 1))
            else:
                return self._confirmed(table, where, note, before, is_empty)
        raise AssertionError("unreachable")

    def _confirmed(self, table: Table, where: Where, note: str, before: int, is_empty: Callable[[], bool]) -> int:
        """The version of a commit that its engine says is done. Spark makes none to replace nothing by nothing."""
        deadline = time.monotonic() + STALE_SECONDS
        while (version := _version_with(note, table, before)) is None:
            latest = load_table(table.place)
            if not data_files(latest, where) and is_empty():
                return latest.version()
            if time.monotonic() > deadline:
                raise LisaError(
                    f"{self.name} reported a commit to {table.place}, but its log there does not show it. "
                    "Make that path the same place for Spark and for Python; `lisa doctor` tries it."
                )
            time.sleep(1)
        return version


def _version_with(note: str, table: Table, before: int) -> int | None:
    """From the log's own entries: delta-rs's history misnumbers them when a rival commits while it reads."""
    version = before + 1
    while (entry := log_entry(table.place, version)).exists():
        actions = (json.loads(line) for line in entry.read().splitlines() if b'"commitInfo"' in line)
        if any(action.get("commitInfo", {}).get("userMetadata") == note for action in actions):
            return version
        version += 1
    return None


def _create(table: Table) -> DeltaTable:
    """Version 0 is always delta-rs's, since Spark refuses to create a column such as `customer group`."""

    def create(uri: str) -> None:
        DeltaTable.create(
            uri,
            table.schema,
            partition_by=list(table.partition_by),
            configuration=PROPERTIES,
            storage_options=delta_options(uri),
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
    return load_table(table.place)


class DeltaRs(Committer):
    name = "delta-rs"

    def __init__(self, small: bool = False) -> None:
        """Frames that are known to be `small` pass through the driver, which spares the start of Python workers."""
        self.small = small

    def overwrite(self, table: Table, frame: DataFrame, trace: Trace) -> int:
        folder = new_id()

        def write(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
            writer = FileWriter(table, folder)
            for batch in batches:
                writer.write(batch)
            for file in writer.close():
                yield pa.record_batch({"path": [file.path], "size": [file.size], "rows": [file.rows]})

        # Written through Arrow, so that Spark needs no connector for the workspace's object store.
        if self.small:
            written = [own for batch in write(iter(frame.toArrow().to_batches())) for own in batch.to_pylist()]
        else:
            written = [row.asDict() for row in frame.mapInArrow(write, "path string, size long, rows long").collect()]
        return self.replace(table, [DataFile(**own) for own in written], {}, trace)

    def _replacing(self, table: Table, files: Sequence[DataFile], where: Where) -> Attempt:
        _require_present(table, files)
        now = int(time.time() * 1000)
        actions: list[AddAction | RemoveAction] = [
            AddAction(file.path, file.size, file.partition, now, True, json.dumps({"numRecords": file.rows}))
            for file in files
        ]

        def attempt(current: DeltaTable, note: str) -> None:
            _require_removable(table, data_files(current, where))
            current.create_write_transaction(
                actions,
                mode="overwrite",
                schema=table.schema_after(current, where),
                partition_by=list(table.partition_by),
                partition_filters=[(name, "in", list(values)) for name, values in where.items()] or None,
                # Its own retries miss a rival that wrote the same new partition, and would double the rows.
                commit_properties=CommitProperties(custom_metadata={"userMetadata": note}, max_commit_retries=0),
            )

        return attempt

    def _is_conflict(self, error: Exception) -> bool:
        return isinstance(error, CommitFailedError)


def _require_removable(table: Table, files: Sequence[DataFile]) -> None:
    """delta-rs spells such a path otherwise than Spark logged it, so the old rows would stay beside the new."""
    if stuck := next((file.path for file in files if not file.path.isascii()), None):
        raise LisaError(
            f"delta-rs cannot replace {table.place / stuck}, which Spark named after its partition, as Delta 4.0 does. "
            "Nothing was committed. Set runtime.committer: delta-spark."
        )


def _require_present(table: Table, files: Sequence[DataFile]) -> None:
    """delta-rs would commit a file that a worker wrote to a disk of its own."""
    system, root = table.place.resolve()
    deadline = time.monotonic() + STALE_SECONDS
    missing = [f"{root}/{file.path}" for file in files]
    while missing := [info.path for info in system.get_file_info(missing) if not info.is_file]:
        if time.monotonic() > deadline:
            raise LisaError(
                f"A worker wrote {missing[0]}, but the driver does not find it, so nothing was committed. "
                "Use a workspace that every node shares; `lisa doctor` tries it."
            )
        time.sleep(1)


class DeltaSpark(Committer):
    name = "delta-spark"

    def __init__(self, spark: SparkSession) -> None:
        self.spark = spark

    def overwrite(self, table: Table, frame: DataFrame, trace: Trace) -> int:
        return self._commit(table, {}, trace, _writing(table, frame, {}), frame.isEmpty)

    def replace(self, table: Table, files: Sequence[DataFile], where: Where, trace: Trace) -> int:
        version = super().replace(table, files, where, trace)
        for file in files:  # Spark wrote its own copies
            (table.new_files / file.path).delete()
        return version

    def _replacing(self, table: Table, files: Sequence[DataFile], where: Where) -> Attempt:
        from pyspark.sql import functions
        from pyspark.sql.pandas.types import from_arrow_schema

        if files and table.inbox is None:
            raise ValueError(f"Files for Spark to commit must wait outside {table.place}")
        schema, paths = from_arrow_schema(table.schema), defaultdict(list)
        for file in files:
            paths[tuple(file.partition.items())].append(spark_pattern((table.new_files / file.path).uri))
        frames = [
            self.spark.read.schema(schema).parquet(*group).withColumns({n: functions.lit(v) for n, v in partition})
            for partition, group in paths.items()
        ]
        frame = reduce(lambda a, b: a.unionByName(b), frames) if frames else self.spark.createDataFrame([], schema)
        return _writing(table, frame, where)

    def _is_conflict(self, error: Exception) -> bool:
        return any(sign in str(error) for sign in ("DELTA_CONCURRENT", "DELTA_METADATA_CHANGED"))


def _writing(table: Table, frame: DataFrame, where: Where) -> Attempt:
    def attempt(current: DeltaTable, note: str) -> None:
        schema = table.schema_after(current, where)
        writer = frame.write.format("delta").mode("overwrite").partitionBy(*table.partition_by)
        if where:
            writer = writer.option("replaceWhere", sql_predicate(where)).option("mergeSchema", True)
        elif not schema.equals(pa.schema(current.schema().to_arrow())):
            writer = writer.option("overwriteSchema", True)
        writer.option("partitionOverwriteMode", "static").option("userMetadata", note).save(spark_uri(table.place.uri))

    return attempt


def sql_predicate(where: Where) -> str:
    """Values are spelt in hexadecimal, so no business unit's name can be read as SQL."""

    def literal(value: str) -> str:
        return f"CAST(X'{value.encode().hex()}' AS STRING)"

    return " AND ".join(f"{name} IN ({', '.join(map(literal, values))})" for name, values in where.items())
