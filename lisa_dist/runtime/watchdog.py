"""Ends what a killed driver leaves of its embedded Ray. Linux ends the raylet with the driver, but not its agents.

It runs as a script, with the standard library alone. Elsewhere than on Linux, Ray has a reaper of its own.
"""

import os
import re
import shutil
import signal
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

ROUNDS = 3  # for a process that was just being started


@contextmanager
def watching(home: str) -> Iterator[None]:
    """Ray's processes are those whose HOME is that private folder."""
    if sys.platform != "linux":
        yield
        return
    quiet = subprocess.DEVNULL
    command = [sys.executable, "-I", "-S", __file__, home]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet, start_new_session=True
    ) as watchdog:
        try:
            yield
        finally:
            watchdog.kill()
            _kill_all(home)  # a start that was interrupted leaves some too


def _kill_all(home: str) -> None:
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            is_rays = re.search(rb"^ray::|/ray/", (process / "cmdline").read_bytes())  # another thread may start any
            if is_rays and f"HOME={home}".encode() in (process / "environ").read_bytes().split(b"\0"):
                os.kill(int(process.name), signal.SIGKILL)


if __name__ == "__main__":
    sys.stdin.read()  # until the driver's end of the pipe closes
    for _ in range(ROUNDS):
        _kill_all(sys.argv[1])
        time.sleep(0.3)
    shutil.rmtree(sys.argv[1], ignore_errors=True)
