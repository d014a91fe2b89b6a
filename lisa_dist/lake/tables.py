"""Delta tables as lists of plain Parquet files, which is how workers read and write them."""

import json
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from urllib.parse import unquote
from uuid import uuid4

import pyarrow as pa
import pyarrow.parquet as pq
from deltalake import DeltaTable
from deltalake.exceptions import TableNotFoundError

from lisa_dist.errors import Damaged, LisaError
from lisa_dist.lake.storage import Place
from lisa_dist.runtime.stores import delta_options

FORMAT_VERSION, FORMAT_PROPERTY = 1, "lisa.formatVersion"
PROPERTIES = {
    FORMAT_PROPERTY: str(FORMAT_VERSION),
    # Keeps partition values out of Spark's paths; else delta-rs fails to remove files with non-ASCII values.
    "delta.randomizeFilePrefixes": "true",
    "delta.enableDeletionVectors": "false",
    "delta.enableExpiredLogCleanup": "false",  # the log tells which run published a vintage, and from which panel
}
UNREADABLE_FEATURES = {"deletionVectors", "columnMapping", "typeWidening"}
QUANTILE_COLUMN = re.compile(r"p\d+(_\d+)?")

Where = Mapping[str, Sequence[str]]
"""Partitions, as the values allowed for some partition columns. Empty means the whole table."""


def require_known_format(version: int, what: str, known: int = FORMAT_VERSION) -> None:
    if version > known:
        raise LisaError(
            f"{what} has format version {version}, and this lisa-dist knows up to {known}. Upgrade lisa-dist."
        )


@dataclass(frozen=True)
class DataFile:
    path: str  # relative to the table
    size: int
    rows: int
    partition: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Table:
    """A table as this run means to write it."""

    place: Place
    schema: pa.Schema
    partition_by: tuple[str, ...] = ()
    inbox: Place | None = None  # where new files wait for Spark, which may not read Parquet beneath a Delta log
    optional: Collection[str] = ()  # columns that some vintages have and others lack

    @property
    def new_files(self) -> Place:
        """The folder that the paths of uncommitted files are relative to."""
        return self.inbox or self.place

    def schema_after(self, existing: DeltaTable, where: Where) -> pa.Schema:
        """The schema once `where` is replaced. Only quantiles and `optional` columns may differ between rows."""
        if not where:
            return self.schema
        stored = pa.schema(existing.schema().to_arrow())
        ours, theirs = (
            {(column.name, str(column.type).partition("<")[0]) for column in schema if not is_quantile(column.name)}
            for schema in (self.schema, stored)
        )
        if differing := {name for name, _ in ours ^ theirs} - set(self.optional):
            names = ", ".join(sorted(differing))
            raise LisaError(
                f"{self.place} was written with other keys or another frequency (it differs in: {names}). "
                "Use a new workspace for these settings."
            )
        return pa.schema([*stored, *(column for column in self.schema if column.name not in stored.names)])


class FileWriter:
    """Streams rows into one new file of a table. No reader sees it until it is committed."""

    def __init__(self, table: Table, folder: str, partition: Mapping[str, str] | None = None) -> None:
        self.schema = pa.schema([column for column in table.schema if column.name not in table.partition_by])
        self.path, self.partition = f"{folder}/{uuid4().hex}.parquet", dict(partition or {})
        self.place, self.rows = table.new_files / self.path, 0

    def write(self, columns: pa.RecordBatch | pa.Table | Mapping[str, object]) -> None:
        rows = pa.table({name: columns[name] for name in self.schema.names}).cast(self.schema)
        if not len(rows):
            return
        if not self.rows:
            self.sink = self.place.create()
            self.parquet = pq.ParquetWriter(self.sink, self.schema, compression="zstd")
        self.parquet.write_table(rows)
        self.rows += len(rows)

    def close(self) -> list[DataFile]:
        """The file, or nothing if there were no rows."""
        if not self.rows:
            return []
        self.parquet.close()
        with self.sink:
            return [DataFile(self.path, self.sink.tell(), self.rows, self.partition)]


def is_quantile(name: str) -> bool:
    return QUANTILE_COLUMN.fullmatch(name) is not None


def load_table(place: Place, version: int | None = None) -> DeltaTable:
    try:
        return DeltaTable(place.uri, version, storage_options=delta_options(place.uri))
    except TableNotFoundError:
        raise
    except Exception:  # delta-rs raises bare ones too
        _require_whole_log(place, version)
        raise


def _require_whole_log(place: Place, version: int | None) -> None:
    if version is not None and not log_entry(place, version).exists():
        raise Damaged(f"The log of {place} no longer reaches back to version {version}.")
    for entry in reversed((place / "_delta_log").children()):
        try:
            if entry.name.endswith(".parquet"):
                pq.read_metadata(pa.BufferReader(entry.read()))
            for line in (entry.read().splitlines() or [b""]) if re.fullmatch(r"\d+\.json", entry.name) else []:
                json.loads(line)
        except (ValueError, pa.ArrowException):
            raise Damaged(
                f"{entry} is damaged. Restore it. Deleting the log's last entry undoes that commit."
            ) from None


def open_table(place: Place, version: int | None = None) -> DeltaTable | None:
    """The table, if it exists and this code can work on it."""
    if not (place / "_delta_log").exists():
        return None
    try:
        table = load_table(place, version)
    except TableNotFoundError:
        return None
    if log_entry(place, table.version()).info().size == 0:  # delta-rs would take it for a commit that changed nothing
        _require_whole_log(place, None)
    require_known_format(int(table.metadata().configuration.get(FORMAT_PROPERTY, 1)), f"The table {place}")
    protocol = table.protocol()
    features = set(protocol.reader_features or ["columnMapping"] * (protocol.min_reader_version == 2))
    if unreadable := features & UNREADABLE_FEATURES:
        raise LisaError(f"{place} has the Delta feature {min(unreadable)}. Drop it with ALTER TABLE ... DROP FEATURE.")
    return table


def log_entry(place: Place, version: int) -> Place:
    return place / "_delta_log" / f"{version:020}.json"


def data_files(table: DeltaTable, where: Where | None = None) -> list[DataFile]:
    columns = table.metadata().partition_columns
    files = [
        DataFile(
            unquote(action["path"]),
            action["size_bytes"],
            action["num_records"] or 0,
            {column: action[f"partition.{column}"] for column in columns},
        )
        for action in pa.table(table.get_add_actions(flatten=True)).to_pylist()
    ]
    files = [file for file in files if all(file.partition[name] in values for name, values in (where or {}).items())]
    return sorted(files, key=lambda file: (*file.partition.values(), file.path))


def read_file(place: Place, file: DataFile, columns: Sequence[str] | None = None) -> pa.Table:
    """One file with its partition columns."""
    try:
        with (place / file.path).open() as source:
            rows = pq.ParquetFile(source).read(columns)
    except (OSError, pa.ArrowInvalid) as error:
        info = (place / file.path).info()
        if not info.is_file or info.size != file.size:
            what = f"has {info.size:,} of its {file.size:,} bytes" if info.is_file else "is missing"
        elif isinstance(error, pa.ArrowInvalid) or (place.is_local and error.errno is None):
            what = "is damaged"
        else:  # the disk's or the network's trouble
            raise
        raise Damaged(f"{place / file.path} {what}. Restore it, or {_writing_again(place, file)}.") from None
    rows = rows.drop_columns([name for name in file.partition if name in rows.column_names])
    for name, value in file.partition.items():
        rows = rows.append_column(name, pa.repeat(value, len(rows)))
    return rows


def selected(rows: pa.Table, names: Iterable[str], missing: pa.DataType | None = None) -> pa.Table:
    """A column that was added later is null in earlier files, and has the type `missing`."""
    return pa.table({name: rows[name] if name in rows.column_names else pa.nulls(len(rows), missing) for name in names})


def conformed(rows: pa.Table, schema: pa.Schema) -> pa.Table:
    return selected(rows, schema.names).cast(schema)


def filled(rows: pa.Table, names: Iterable[str]) -> list[str]:
    """Those of the columns that the rows were written with."""
    return [name for name in names if name in rows.column_names and rows[name].null_count < len(rows)]


def _writing_again(place: Place, file: DataFile) -> str:
    if origin := file.partition.get("origin"):
        return f"write it again, as `lisa run --as-of {origin}` does for a vintage"
    return f"run the command that writes {place.name!r} again, such as `lisa panel`"


def models_in(place: Place, files: Iterable[DataFile]) -> set[str]:
    return {name for file in files for name in read_file(place, file, ["model_id"])["model_id"].unique().to_pylist()}
