"""Failures of Spark's executors, told in the user's terms."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from lisa_dist.errors import LisaError


@contextmanager
def explained(setting: str) -> Iterator[None]:
    """Goes by the message, since the failure's class differs between Spark's two clients."""
    try:
        yield
    except LisaError:
        raise
    except Exception as error:
        if ours := re.search(r"LisaError: (.+)", str(error)):
            raise LisaError(ours[1]) from None
        if unreadable := re.search(r"\[FAILED_READ_FILE[\w.]*\] (.+)", str(error)):
            raise LisaError(f"{setting}: {unreadable[1]} Export or copy the file again.") from None
        raise
