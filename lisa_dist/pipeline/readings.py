"""Whether sources that are read after the panel have changed since they were stored."""

import hashlib
from collections.abc import Collection
from datetime import UTC, datetime
from typing import NamedTuple, Protocol, Self

from lisa_dist.config.sources import Source
from lisa_dist.errors import LisaError
from lisa_dist.lake.storage import Place


class Stored(Protocol):
    settings: str
    files: str | None


class Stamp(NamedTuple):
    """Of a reading that is made now."""

    settings: str  # a hash of those that bear on reading
    files: str | None  # a hash of their sizes and times; None if no source is a file that can be seen from here
    made: str
    in_memory: bool  # whether a source is a frame, of which nothing shows if it has changed

    @classmethod
    def of(cls, sources: Collection[Source], settings: object) -> Self:
        made = f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC"
        return cls(_hash(settings), _files(sources), made, any(source.frame for source in sources))

    def matches(self, reading: Stored) -> bool:
        return not self.in_memory and reading.settings == self.settings and self.files in (None, reading.files)

    @property
    def stored(self) -> dict[str, str | None]:
        return {"settings": self.settings, "files": self.files, "made": self.made}


def _files(sources: Collection[Source]) -> str | None:
    states = []
    for place in (Place(source.path) for source in sources if source.path):
        try:
            found = {place: place.info()} if place.info().is_file else place.walk()
        except (OSError, LisaError):
            continue
        if not found and place.is_local and place.parent.exists():  # gone, rather than on another machine
            states.append((place.uri, 0, 0))
        states += sorted((file.uri, info.size, info.mtime_ns) for file, info in found.items())
    return _hash(states) if states else None


def _hash(content: object) -> str:
    return hashlib.sha256(repr(content).encode()).hexdigest()[:16]
