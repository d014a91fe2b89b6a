"""Tables in a zip archive. They are unpacked as they are read, and never written to a disk."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from posixpath import basename
from typing import Any

import pyarrow as pa

from lisa_dist.errors import LisaError, some
from lisa_dist.sources.files import ZIP, File, each, is_data
from lisa_dist.sources.piece import Headed, fold
from lisa_dist.sources.wide.periods import is_date, is_total, of_a_year, within_year

MOST_BYTES = 2**31  # unpacked. zipfile gives no more of a member than the archive declares
OF_A_WORKBOOK = {"[Content_Types].xml", "xl/workbook.xml", "mimetype"}
LICENCE = re.compile(r"(^|/)licen[cs]e(\.txt)?$", re.I)


@dataclass(frozen=True)
class Member(File):
    """`path` is its name in the archive."""

    archive: File = field(kw_only=True)

    def stored(self) -> pa.NativeFile:
        return pa.PythonFile(io.BufferedReader(_Unpacking(self)), "r")


class _Unpacking(io.RawIOBase):
    def __init__(self, member: Member) -> None:
        self.name, self.held = member.name, ExitStack()
        with self._explained():
            archive = self.held.enter_context(zipfile.ZipFile(self.held.enter_context(member.archive.stored())))
            self.content: Any = self.held.enter_context(archive.open(member.path))

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        with self._explained():
            return self.content.seek(offset, whence)

    def readinto(self, buffer: Any) -> int:
        with self._explained():
            return self.content.readinto(buffer)

    def close(self) -> None:
        self.held.close()
        super().close()

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except RuntimeError:
            raise LisaError(f"{self.name} has a password or an unusual compression. Unpack it first.") from None
        except (zipfile.BadZipFile, zlib.error, EOFError):
            raise LisaError(f"{self.name} is damaged. Export or copy its archive again.") from None


def unpacked(files: list[File], setting: str) -> list[File]:
    """With each archive's data files in its place."""
    found = [member for own in each(lambda file: _members(file, setting), files) for member in own]
    beside = {(basename(file.name), file.size): file for file in found if not isinstance(file, Member)}
    for member in found:
        if isinstance(member, Member) and (copy := beside.get((basename(member.name), member.size))):
            raise LisaError(f"{setting}: {copy.name} is {member.name} unpacked, and would count twice. Remove one.")
    return found


def _members(file: File, setting: str) -> list[File]:
    if file.stored_head() != ZIP:
        return [file]
    try:
        with file.stored() as stream, zipfile.ZipFile(stream) as archive:
            entries = {entry.filename: entry.file_size for entry in archive.infolist()}
    except (zipfile.BadZipFile, pa.ArrowInvalid):  # the second if it is too short to seek in
        problem = "cannot be read as a workbook or a zip archive: it is not whole"
        raise LisaError(f"{setting}: {file.name} {problem}. Copy it again.") from None
    if OF_A_WORKBOOK & entries.keys():
        return [file]
    members: list[File] = [
        Member(None, name, file.uri, f"{file.name}/{name}", size, archive=file)
        for name, size in sorted(entries.items())
        if size and is_data(name.removeprefix("./")) and not LICENCE.search(name)
    ]
    if not members:
        held = some(entries, 4)
        raise LisaError(f"{setting}: {file.name} holds no CSV file or workbook with data, but {held}. Export it again.")
    if (size := sum(member.size for member in members)) > MOST_BYTES:
        raise LisaError(
            f"{setting}: {file.name} unpacks to {size / 2**30:,.1f} GB, and the limit is {MOST_BYTES / 2**30:g}. "
            "Unpack it, and name the file or its folder."
        )
    for member in members:
        if member.stored_head() == b"PAR1" or member.name.lower().endswith(".zip"):
            raise LisaError(f"{setting}: {member.name} cannot be read within an archive. Unpack it.")
    return members


def members_among(files: Iterable[File]) -> list[str]:
    """Like the sheets of a workbook, they may hold the same items' prices or stock."""
    return [file.name for file in files if isinstance(file, Member)]


def require_one_layout(files: Sequence[File], tables: Sequence[Headed], setting: str) -> None:
    """A download often brings other tables along, such as returns, which must not be added to the demand."""
    if not any(isinstance(file, Member) for file in files):
        return

    def layout(header: Sequence[str]) -> frozenset[str]:
        periodic = (is_date, of_a_year, within_year, is_total)
        return frozenset(fold(title) for title in header if title and not any(test(title) for test in periodic))

    if len(layouts := {layout(table.header): table.name for table in tables}) > 1:
        raise LisaError(
            f"{setting}: {some(layouts.values(), 4)} have different columns. Unpack them, and name the one meant."
        )
