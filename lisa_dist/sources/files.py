"""Finding a source's files, on disk or in an object store, and telling their format."""

import re
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from posixpath import basename, dirname
from typing import Literal, TypeVar
from urllib.parse import unquote

import pyarrow as pa
from pyarrow import fs

from lisa_dist.errors import LisaError, suggestion
from lisa_dist.runtime.stores import open_store

T = TypeVar("T")
Format = Literal["csv", "excel", "parquet"]
Partition = dict[str, str | None]

GZIP, ZIP = b"\x1f\x8b", b"PK\x03\x04"
HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"
SIGNATURES: dict[bytes, Format] = {b"PAR1": "parquet", ZIP: "excel", b"\xd0\xcf\x11\xe0": "excel"}
DATA_NAME = re.compile(r"^[^.]+$|\.(csv|tsv|tab|psv|txt|dat|gz|bz2|zip|zst|parquet|parq|pq|xls[xmb]?|ods)$", re.I)
NOT_DATA = re.compile(r"(^|/)([._][^=/]*|~\$[^/]*|readme[^/]*)(/|$)", re.I)  # markers, checksums, Excel's lock files


@dataclass(frozen=True)
class File:
    filesystem: fs.FileSystem | None = field(compare=False)  # None for one that only Spark reaches
    path: str  # as the file system knows it
    uri: str
    name: str  # for messages
    size: int
    _head: bytearray = field(default_factory=bytearray, init=False, compare=False, repr=False)

    def stored(self) -> pa.NativeFile:
        assert self.filesystem is not None
        return self.filesystem.open_input_file(self.path)

    def stored_head(self) -> bytes:
        """Read once, since an object store is slow to answer."""
        if not self._head:
            with self.stored() as stream:
                self._head[:] = stream.read(4)
        return bytes(self._head)

    def open(self) -> pa.NativeFile:
        """The content, unpacked if it is gzip."""
        return pa.CompressedInputStream(self.stored(), "gzip") if self.stored_head().startswith(GZIP) else self.stored()


class Place:
    """What a source's `path` points at."""

    def __init__(self, uri: str) -> None:
        self.uri, self.name = uri, basename(uri)
        self.filesystem, self.path = open_store(uri)

    def delta_version(self) -> int | None:
        """The newest commit, or None where this is not a Delta table."""
        if self.filesystem.get_file_info(self.path).type != fs.FileType.Directory:
            return None
        log = self.filesystem.get_file_info(fs.FileSelector(f"{self.path}/_delta_log", allow_not_found=True))
        commits = [entry.base_name for entry in log if re.fullmatch(r"\d{20}\.json", entry.base_name)]
        return int(max(commits)[:20]) if commits else None

    def require(self, setting: str) -> None:
        if self.filesystem.get_file_info(self.path).type != fs.FileType.NotFound:
            return
        beside = self.filesystem.get_file_info(fs.FileSelector(dirname(self.path), allow_not_found=True))
        if "*" in self.name:
            cure = "Patterns are not expanded: name the folder to read all its files."
        elif beside:
            cure = suggestion(self.name, sorted(entry.base_name for entry in beside))
        else:
            cure = "Paths are relative to the configuration file."
        raise LisaError(f"{setting}.path: {self.uri} does not exist. {cure}")

    def files(self, setting: str) -> list[File]:
        """The file itself, or the data files at any depth of the folder."""
        info = self.filesystem.get_file_info(self.path)
        if info.is_file:
            files = [File(self.filesystem, self.path, self.uri, self.name, info.size)]
        else:
            entries = self.filesystem.get_file_info(fs.FileSelector(self.path, recursive=True))
            below = {entry.path[len(self.path) :].lstrip("/"): entry for entry in entries if entry.is_file}
            files = [
                File(self.filesystem, entry.path, f"{self.uri}/{name}", f"{self.name}/{name}", entry.size)
                for name, entry in sorted(below.items())
                if is_data(name)
            ]
        if files := [file for file in files if file.size]:
            return files
        raise LisaError(f"{setting}.path: {self.uri} holds no data. Export it again, or correct the path.")


def unreadable(uri: str | None, setting: str, error: Exception) -> LisaError:
    return LisaError(f"{setting}.path: cannot read {uri} ({error}). Check the path, your access, and that it is whole.")


def is_data(below: str) -> bool:
    """Of a file, by its path below the source's folder."""
    return bool(DATA_NAME.search(basename(below))) and not NOT_DATA.search(below)


def partition_of(file: File) -> Partition:
    """The values in folder names such as `region=NA`, as text: left to Spark, `0042` would become 42."""
    pairs = (folder.split("=", 1) for folder in file.name.split("/")[1:-1] if "=" in folder)
    return {unquote(name): None if value == HIVE_NULL else unquote(value) for name, value in pairs}


def each(work: Callable[[File], T], files: Iterable[File]) -> list[T]:
    """Looks at many files at once, since an object store is slow to answer."""
    with ThreadPoolExecutor(16) as pool:
        return list(pool.map(work, files))


def format_of(files: list[File], setting: str) -> Format:
    """Goes by content, because SAP calls its tab-separated text `.xls`."""
    heads = each(File.stored_head, files)
    found: dict[Format, str] = {SIGNATURES.get(head, "csv"): file.name for head, file in zip(heads, files, strict=True)}
    if len(found) > 1:
        examples = " and ".join(found.values())
        raise LisaError(f"{setting}.path mixes formats, as in {examples}. Keep one format in the folder.")
    return next(iter(found))


def spark_can_see(uri: str) -> bool:
    """Spark passes over hidden files without a word, and takes a colon for the end of a scheme."""
    return not basename(uri).startswith(("_", ".")) and ":" not in basename(uri)
