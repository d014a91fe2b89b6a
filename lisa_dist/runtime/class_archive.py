"""Class-data sharing for embedded Spark, which spends half of a small job on loading Java classes.

The first JVM writes the archive as it ends, which takes it some seconds after the command. Later ones map it.
"""

import hashlib
import os
import re
import time
from contextlib import suppress
from pathlib import Path
from uuid import uuid4

from lisa_dist.runtime.host import cache_folder

SETTLED_SECONDS, RETRY_SECONDS, UNUSED_SECONDS = 3, 86_400, 30 * 86_400
OURS = re.compile(r"[0-9a-f]{16}-(commits|reads)\.(jsa|tried|[0-9a-f]{32}\.draft)")


def archive_options(java: str, classes: str, commits: bool) -> list[str]:
    """JVM options, given its version banner and what identifies its class path. A JVM ignores an archive that is unfit.

    One that is made by a command that `commits` has Delta's classes too, and takes the place of one that is not.
    """
    key = hashlib.sha256(f"{java}{classes}".encode()).hexdigest()[:16]
    folder = cache_folder() / "classes"
    whole, partial = (folder / f"{key}-{kind}.jsa" for kind in ("commits", "reads"))
    # A JVM without an archive of its own classes refuses to start with one of ours.
    if "sharing" not in java or any(mark in str(folder) for mark in (os.pathsep, '"', "\\")):
        return []
    with suppress(OSError):  # it only saves time
        folder.mkdir(parents=True, exist_ok=True)
        _tidy(folder)
        if whole.exists():
            partial.unlink(missing_ok=True)
        wanted = whole if commits or whole.exists() else partial
        tried = wanted.with_suffix(".tried")
        if not wanted.exists() and not tried.exists():
            tried.touch()
            return ["-Xlog:disable", f'"-XX:ArchiveClassesAtExit={wanted.with_suffix(f".{uuid4().hex}.draft")}"']
        for archive in filter(Path.exists, (whole, partial)):
            with suppress(OSError):
                os.utime(archive)
            return ["-Xlog:disable", "-XX:+VerifySharedSpaces", f'"-XX:SharedArchiveFile={archive}"']
    return []


def _tidy(folder: Path) -> None:
    """Takes in the drafts that are no longer being written, and drops what is stale."""
    for file in (file for file in folder.iterdir() if OURS.fullmatch(file.name)):
        with suppress(OSError):
            age = time.time() - file.stat().st_mtime
            if file.suffix == ".draft" and age > SETTLED_SECONDS:
                file.replace(folder / f"{file.name.partition('.')[0]}.jsa")
            elif age > (RETRY_SECONDS if file.suffix == ".tried" else UNUSED_SECONDS):
                file.unlink()
