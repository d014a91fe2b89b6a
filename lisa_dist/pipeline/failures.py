"""Sentences for failures that are neither a mistake in the input nor a fault of ours."""

import os
import re
import shutil
import signal
import tempfile
from collections.abc import Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from lisa_dist.errors import LisaError, causes
from lisa_dist.runtime import signals

if TYPE_CHECKING:
    from lisa_dist.lake.storage import Place

# As the system, Java, Rust, Arrow, Ray and `tempfile` say it.
NO_ROOM = re.compile(r"No space left on device|Disk quota exceeded|OutOfDiskError|No usable temporary directory")
LITTLE_ROOM = 50 * 2**20


def unwritable(workspace: "Place", error: OSError) -> LisaError:
    cure = "its path and rights" if workspace.is_local else "that the bucket exists, and the environment's credentials"
    if workspace.is_local and isinstance(error, PermissionError):  # as on a new shared volume, which is root's
        cure += f": this runs as user {os.getuid()}, so make the folder, and `chown {os.getuid()}` it"
    return LisaError(f"Cannot write to the workspace {workspace}: {error}. Check {cure}.")


def full_disk(error: BaseException, workspace: str, record: Mapping[str, Any]) -> str | None:
    if record.get("command") == "export":  # it names its own file, which may lie on any disk
        return None
    if not any(NO_ROOM.search(f"{type(own).__name__} {own}") for own in causes(error)):
        return None
    scratch = tempfile.tempdir or os.environ.get("TMPDIR") or "/tmp"
    disks = {f"the workspace {workspace}": workspace, f"the temporary folder {scratch}": scratch}
    disks = {name: path for name, path in disks.items() if path}
    full = " and ".join(name for name, path in disks.items() if has_little_room(path)) or " or ".join(disks)
    return (
        f"The disk is full, or its quota used up, under {full}. {_published(record)}"
        "Make room, as `lisa clean --days 1` may, and run the same command again."
    )


def has_little_room(folder: str) -> bool:
    with suppress(OSError):
        return shutil.disk_usage(folder).free < LITTLE_ROOM
    return False


def interruption(error: BaseException, record: Mapping[str, Any]) -> str | None:
    if (received := signals.behind(error)) is None:
        return None
    stage = next((f" in the stage {own['stage']!r}" for own in record.get("stages", []) if own["state"] != "done"), "")
    by = "Ctrl-C" if received == signal.SIGINT else "SIGTERM, which a time limit or an eviction sends,"
    return f"Interrupted by {by if stage else by.rstrip(',')}{stage}. {_published(record)}Run the same command again."


def _published(record: Mapping[str, Any]) -> str:
    if record.get("command") not in ("run", "score"):
        return ""
    state = next((own["state"] for own in record.get("stages", []) if own["stage"] == "publish"), None)
    if state is None:
        return "The published forecasts are unchanged. "
    return "The new vintage is published. " if state == "done" else "`lisa status` shows whose vintage stands, whole. "
