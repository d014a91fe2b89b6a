"""Files on a disk or in an object store, behind one small interface."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from uuid import uuid4

import pyarrow as pa
from pyarrow import fs

from lisa_dist.errors import LisaError
from lisa_dist.runtime.stores import open_store


def new_id() -> str:
    """Unique, and in order of creation."""
    now = datetime.now(UTC)
    return f"{now:%Y%m%d-%H%M%S}-{now.microsecond // 1000:03}{uuid4().hex[:5]}"


@dataclass(frozen=True)
class Place:
    """A file or a folder. It holds only its address, so it can be sent to workers."""

    uri: str

    def __truediv__(self, name: str) -> "Place":
        return Place(f"{self.uri}/{name}")

    def __str__(self) -> str:
        return self.uri

    @property
    def name(self) -> str:
        return self.uri.rpartition("/")[2]

    @property
    def parent(self) -> "Place":
        return Place(self.uri.rpartition("/")[0])

    @property
    def is_local(self) -> bool:
        return "://" not in self.uri

    @property
    def is_root(self) -> bool:
        """Of a disk, a bucket or a container."""
        return "/" not in self.uri.rpartition("://")[2].rstrip("/")

    def resolve(self) -> tuple[fs.FileSystem, str]:
        try:
            return open_store(self.uri)
        except (pa.ArrowException, OSError) as error:
            raise LisaError(
                f"Cannot open {self}: {error}. The workspace must be a folder, or an s3://, gs:// "
                "or abfss:// URI with credentials in the environment."
            ) from None

    def info(self) -> fs.FileInfo:
        system, path = self.resolve()
        return system.get_file_info(path)

    def exists(self) -> bool:
        return self.info().type != fs.FileType.NotFound

    def children(self) -> list["Place"]:
        system, path = self.resolve()
        found = system.get_file_info(fs.FileSelector(path, allow_not_found=True))
        return [self / name for name in sorted(info.base_name for info in found)]

    def walk(self) -> dict["Place", fs.FileInfo]:
        """Every file below, at any depth."""
        system, path = self.resolve()
        found = system.get_file_info(fs.FileSelector(path, allow_not_found=True, recursive=True))
        return {Place(self.uri + info.path.removeprefix(path)): info for info in found if info.is_file}

    def open(self) -> pa.NativeFile:
        system, path = self.resolve()
        return system.open_input_file(path)

    def read(self) -> bytes:
        with self.open() as file:
            return file.read()

    def create(self) -> pa.NativeFile:
        system, path = self.resolve()
        if self.is_local:
            os.makedirs(self.parent.uri, exist_ok=True)
        return system.open_output_stream(path, compression=None)

    @contextmanager
    def replacing(self) -> Iterator[pa.NativeFile]:
        """Readers see all of it or none: an object appears whole, and a local file is renamed into place."""
        draft = self.parent / f".{uuid4().hex}.tmp" if self.is_local else self
        with draft.create() as file:
            yield file
        if self.is_local:
            os.replace(draft.uri, self.uri)

    def write(self, content: bytes) -> None:
        with self.replacing() as file:
            file.write(content)

    def delete(self) -> None:
        system, path = self.resolve()
        kind = self.info().type
        if kind != fs.FileType.NotFound:
            (system.delete_dir if kind == fs.FileType.Directory else system.delete_file)(path)
