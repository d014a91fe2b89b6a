"""Facts about the process and the machine."""

import ctypes
import gc
import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from lisa_dist.errors import LisaError


def require_posix() -> None:
    if sys.platform == "win32":
        raise LisaError("lisa-dist does not run on Windows itself; install it in WSL, on Linux or on a Mac.")


def on_databricks() -> bool:
    return "DATABRICKS_RUNTIME_VERSION" in os.environ


def cache_folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "lisa-dist"


def keep_freed_memory() -> None:
    """For processes of our own. By default glibc hands each large tensor back, and every step faults it in again."""
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mmap_threshold, trim_threshold = -3, -1
        mallopt(mmap_threshold, 32 << 20)
        mallopt(trim_threshold, 256 << 20)


def collect_seldom() -> None:
    """For processes of our own. Searching for cycles as often as Python does is a fifth of importing torch."""
    gc.set_threshold(100_000)


@contextmanager
def environment(values: Mapping[str, str]) -> Iterator[None]:
    """Sets environment variables, and puts back what was there."""
    before = {name: os.environ.get(name) for name in values}
    os.environ.update(values)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value
