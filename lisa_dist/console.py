"""What the user sees: progress bars on a terminal, plain lines elsewhere, and none of the engines' chatter."""

import os
import re
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

import rich.console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn
from rich.table import Table
from rich.text import Text

SECRET_NAME = re.compile(r"secret|passw|token|credential|(access|account|api|private)[._]?key", re.IGNORECASE)
SECONDS_BETWEEN_LINES = 15


class Console:
    """Everything is printed as plain text, so that no item's name can act as markup."""

    def __init__(self, stream: TextIO | None = None) -> None:
        self.rich = rich.console.Console(file=stream, markup=False, highlight=False, emoji=False, soft_wrap=True)
        if not self.rich.is_terminal:
            self.rich.width = 200
        self.secrets: set[str] = set()
        self.hide(os.environ.items())

    def hide(self, settings: Iterable[tuple[str, object]]) -> None:
        """Remembers the values whose names mark them as secrets."""
        self.secrets |= {str(value) for name, value in settings if SECRET_NAME.search(name) and len(str(value)) >= 8}

    def redact(self, text: str) -> str:
        for secret in sorted(self.secrets, key=len, reverse=True):
            text = text.replace(secret, "***")
        return text

    def _text(self, text: str, style: str = "") -> Text:
        return Text(re.sub(r"[\x00-\x09\x0b-\x1f\x7f]", " ", self.redact(text)), style)

    def heading(self, text: str) -> None:
        self.rich.print(self._text(text, "bold"))

    def line(self, text: str) -> None:
        self.rich.print(self._text(f"  {text}"))

    def note(self, text: str) -> None:
        self.rich.print(self._text(f"  note: {text}", "yellow"))

    def table(self, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        table, body = Table(box=None, padding=(0, 0, 0, 2)), list(rows)
        for index, name in enumerate(header):
            numeric = any(isinstance(row[index], int | float) for row in body)
            table.add_column(self._text(name), justify="right" if numeric else "left", overflow="fold")
        for row in body:
            table.add_row(*(self._text(format_value(value)) for value in row))
        self.rich.print(table, soft_wrap=False)

    @contextmanager
    def progress(self) -> Iterator[Callable[[str, int, int, str], None]]:
        """Yields a function of (task, done, total, detail). A finished task always leaves one line."""
        columns = (
            TextColumn("  {task.description}", markup=False),
            BarColumn(),
            TaskProgressColumn(),
            TimeRemainingColumn(),
        )
        bars = Progress(*columns, console=self.rich, transient=True, redirect_stdout=False, redirect_stderr=False)
        bar, last_line, current = bars.add_task("starting", total=None), time.monotonic(), ""

        def update(task: str, done: int, total: int, detail: str) -> None:
            nonlocal last_line, current
            if task != current:
                bars.reset(bar, total=total)
            current = task
            bars.update(bar, description=f"{task} {detail}", completed=done)
            if done == total or (not self.rich.is_terminal and time.monotonic() - last_line > SECONDS_BETWEEN_LINES):
                self.line(f"{task}: {done:,}/{total:,} {detail}".rstrip() if total else task)
                last_line = time.monotonic()

        if not self.rich.is_terminal:
            yield update
            return
        with bars:
            yield update


def format_value(value: object) -> str:
    if value is None or value != value:
        return "-"
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.1f}" if abs(value) >= 10 else f"{value:.4f}"
    return f"{value:,}" if isinstance(value, int) else str(value)


@contextmanager
def chatter_to(log: Path) -> Iterator[Console]:
    """Sends this process's output, and with it the JVM's and Ray's, to a file. Yields a console that bypasses it."""
    log.parent.mkdir(parents=True, exist_ok=True)
    sys.stdout.flush()
    with os.fdopen(os.dup(1), "w", errors="replace") as out, os.fdopen(os.dup(2), "w") as err, log.open("ab") as file:
        console = Console(out)
        for descriptor in (1, 2):
            os.dup2(file.fileno(), descriptor)
        try:
            yield console
        finally:
            sys.stdout.flush()
            sys.stderr.flush()
            os.dup2(out.fileno(), 1)
            os.dup2(err.fileno(), 2)
            log.write_text(console.redact(log.read_text(errors="replace")))
