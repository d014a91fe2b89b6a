"""Files on a disk or in an object store, behind one small interface."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from uuid import uuid4

import pyarrow as pa
from pyarrow import fs

from lisa_dist.errors import LisaError
from lisa_dist.runtime.stores import as_os_errors, open_store

ID = r"\d{8}-\d{6}-[0-9a-f]{8}"  # what `new_id` gives
DRAFT = r"\.[0-9a-f]{32}\.tmp"  # the name of a file that `replacing` has not finished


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

    @property
    def is_link(self) -> bool:
        return self.is_local and os.path.islink(self.uri)

    def below(self, folder: "Place") -> str:
        """Its path within a folder that it lies in."""
        return self.uri.removeprefix(f"{folder.uri}/")

    def is_within(self, other: "Place") -> bool:
        """Whether it is that file or lies in that folder, by whatever links."""
        own, theirs = (os.path.realpath(place.uri) if place.is_local else place.uri for place in (self, other))
        return f"{own}/".startswith(f"{theirs}/")

    def resolve(self) -> tuple[fs.FileSystem, str]:
        try:
            return open_store(self.uri)
        except (pa.ArrowException, OSError) as error:
            raise LisaError(
                f"Cannot open {self}: {error}. The workspace must be a folder, or an s3://, gs:// "
                "or abfss:// URI with credentials in the environment."
            ) from None

    @as_os_errors()
    def info(self) -> fs.FileInfo:
        system, path = self.resolve()
        return system.get_file_info(path)

    def exists(self) -> bool:
        return self.info().type != fs.FileType.NotFound

    @as_os_errors()
    def children(self) -> list["Place"]:
        system, path = self.resolve()
        found = system.get_file_info(fs.FileSelector(path, allow_not_found=True))
        return [self / name for name in sorted(info.base_name for info in found)]

    @as_os_errors()
    def walk(self, follow_links: bool = True) -> dict["Place", fs.FileInfo]:
        """Every file below, at any depth. Without `follow_links`, a link has none and is none."""
        system, path = self.resolve()
        if self.is_local and not follow_links:
            below = [] if self.is_link else os.walk(self.uri)
            files = (Place(folder) / name for folder, _, names in below for name in names)
            return {file: info for file in files if not file.is_link and (info := file.info()).is_file}
        found = system.get_file_info(fs.FileSelector(path, allow_not_found=True, recursive=True))
        return {Place(self.uri + info.path.removeprefix(path)): info for info in found if info.is_file}

    @as_os_errors()
    def open(self) -> pa.NativeFile:
        system, path = self.resolve()
        return system.open_input_file(path)

    def read(self) -> bytes:
        with self.open() as file:
            return file.read()

    @as_os_errors()
    def create(self) -> pa.NativeFile:
        system, path = self.resolve()
        if self.is_local:
            os.makedirs(self.parent.uri, exist_ok=True)
        return system.open_output_stream(path, compression=None)

    @contextmanager
    def replacing(self) -> Iterator[pa.NativeFile]:
        """Readers see all of it or none: an object appears whole, and a local file is renamed into place."""
        draft = self.parent / f".{uuid4().hex}.tmp" if self.is_local else self
        try:
            with draft.create() as file:
                yield file
            if self.is_local:
                os.replace(draft.uri, self.uri)
        finally:
            if self.is_local:
                with suppress(OSError):
                    os.unlink(draft.uri)

    def write(self, content: bytes) -> None:
        with self.replacing() as file:
            file.write(content)

    @as_os_errors()
    def delete(self) -> None:
        """With all that it holds, so only for what this code has made. Of a link, the link alone goes."""
        system, path = self.resolve()
        kind = self.info().type
        if self.is_link:
            os.unlink(self.uri)
        elif kind == fs.FileType.Directory:
            shutil.rmtree(self.uri) if self.is_local else system.delete_dir(path)
        elif kind != fs.FileType.NotFound:
            system.delete_file(path)

    def delete_empty_folders(self) -> None:
        """Itself and those below, as far as they hold no file and no link."""
        if not self.is_local:
            if self.info().type == fs.FileType.Directory and not self.walk():
                self.delete()
            return
        for folder, _, _ in [] if self.is_link else os.walk(self.uri, topdown=False):
            with suppress(OSError):
                os.rmdir(folder)
