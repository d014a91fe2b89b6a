"""A guess at the size of a job, made before Spark starts so that it can be set up for it."""

import math
from contextlib import suppress
from pathlib import Path

from lisa_dist.config import Config
from lisa_dist.runtime.embedded_spark import MANY_ROWS

BYTES_PER_LINE = 15  # a packed format can do with one
TEXT = {".csv", ".tsv", ".txt"}


def most_rows(config: Config) -> float:
    """From the sizes of the sources' files; infinite if they say nothing, or that there are many."""
    data, rows = config.data, 0.0
    frames = [source.frame for source in config.sources.values() if source.frame]
    sources = [source for source in config.sources.values() if not source.frame]
    rows += sum(frame.cells for frame in frames)
    if (
        rows >= MANY_ROWS
        or data.items == "cross"
        or any(source.path is None or "://" in source.path for source in sources)
    ):
        return math.inf
    with suppress(OSError):  # reading them says what is wrong
        for path in (Path(str(source.path)) for source in sources):
            for file in path.rglob("*") if path.is_dir() else [path]:
                rows += file.stat().st_size / (BYTES_PER_LINE if file.suffix.lower() in TEXT else 1)
                if rows >= MANY_ROWS:
                    return math.inf
    return rows
