"""SIGTERM and Ctrl-C unwind a command like an error, so that its engines stop and its record is written."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from lisa_dist.errors import causes

received: list[signal.Signals] = []  # kept, since Spark and Ray raise errors of their own in place of ours


def _interrupt(number: int, frame: object) -> None:
    received.append(signal.Signals(number))
    signal.signal(number, signal.SIG_DFL)  # a second one ends the process at once
    raise KeyboardInterrupt


@contextmanager
def handled() -> Iterator[None]:
    """For the length of a command. Only the main thread may set a handler."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, _interrupt)
    try:
        yield
    finally:
        received.clear()
        signal.signal(signal.SIGTERM, before or signal.SIG_DFL)


@contextmanager
def kept() -> Iterator[None]:
    """Puts our handler back after Ray has set its own, which prints a stack and exits with 15."""
    ours = signal.getsignal(signal.SIGTERM) is _interrupt and threading.current_thread() is threading.main_thread()
    try:
        yield
    finally:
        if ours and not received:
            signal.signal(signal.SIGTERM, _interrupt)


def behind(error: BaseException) -> signal.Signals | None:
    """The signal that an error comes from, if any."""
    if received:
        return received[0]
    if isinstance(error, SystemExit) and error.code == signal.SIGTERM:
        return signal.SIGTERM
    return signal.SIGINT if any(isinstance(own, KeyboardInterrupt) for own in causes(error)) else None
