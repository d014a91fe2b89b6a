"""A guess at the size and the needs of a job, made before Spark starts so that it can be set up for it."""

import math
import os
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


def needs_delta(config: Config) -> bool:
    """Whether Spark may have to read a Delta table, or to make a commit that delta-rs could not."""
    runtime, sources = config.runtime, [*config.sources.values(), *filter(None, [config.backtest.incumbent])]
    if runtime.committer == "delta-spark" or runtime.delta_jars or config.publish.table:
        return True
    paths = [source.path for source in sources if not source.frame]
    return any(path is None or "://" in path or os.path.exists(Path(path, "_delta_log")) for path in paths)
