"""What the user sees: progress bars on a terminal, plain lines elsewhere, and none of the engines' chatter."""

import json
import math
import os
import re
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any, TextIO

import rich.console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn
from rich.table import Table
from rich.text import Text

SECRET_NAME = re.compile(
    r"secret|passw|token|credential|connection[._]?string|(access|account|api|private|storage|sas|master)[._]?key",
    re.IGNORECASE,
)
# A password, a signature or a token in an address, as MLflow's, Azure's and Spark Connect's may hold.
SECRET_IN_URI = re.compile(r"(://[^/\s:@\"]*:)[^/\s@\"]+(?=@)|([?&;](?:sig|token|password|X-Amz-[\w-]+)=)[^&;\s\"'\\]+")
VERDICTS = {"ok": "green", "warning": "yellow", "doubtful": "yellow", "failed": "bold red"}
SECONDS_BETWEEN_LINES = 60


@contextmanager
def unless_unheard(stream: IO[str]) -> Iterator[None]:
    """A reader that has left, as `head` does, or a full disk behind `>`, costs the output but not the command."""
    try:
        yield
    except OSError:
        with open(os.devnull, "w") as nowhere, suppress(OSError):
            os.dup2(nowhere.fileno(), stream.fileno())


class _Rich(rich.console.Console):
    def print(self, *objects: Any, **options: Any) -> None:
        with unless_unheard(self.file):
            super().print(*objects, **options)

    def on_broken_pipe(self) -> None:
        raise BrokenPipeError  # rather than exit


class Console:
    """Everything is printed as plain text, so that no item's name can act as markup."""

    def __init__(self, stream: TextIO | None = None, log: Callable[[str], object] = lambda text: None) -> None:
        self.log = log  # for what only an engineer wants to know
        # Under IPython, rich would send each line to the display, which a Databricks job's log never sees.
        self.rich = _Rich(file=stream, markup=False, highlight=False, emoji=False, soft_wrap=True, force_jupyter=False)
        if not self.rich.is_terminal:
            self.rich.width = 200
        self.secrets: set[str] = set()
        self.outcome: dict[str, Any] = {}  # what the command has to tell a scheduler
        self.hide(os.environ.items())

    def hide(self, settings: Iterable[tuple[str, object]]) -> None:
        """Remembers the values whose names mark them as secrets."""
        self.secrets |= {str(value) for name, value in settings if SECRET_NAME.search(name) and len(str(value)) >= 8}

    def redact(self, text: str) -> str:
        for secret in sorted(self.secrets, key=len, reverse=True):
            text = text.replace(secret, "***")
        return SECRET_IN_URI.sub(r"\1\2***", text)

    def as_json(self, document: Mapping[str, Any], indent: int | None = None) -> str:
        """Strict JSON, with null for what is undefined, and no secret."""

        def plain(value: Any) -> Any:
            if isinstance(value, Mapping):
                return {name: plain(part) for name, part in value.items()}
            if isinstance(value, list | tuple):
                return [plain(part) for part in value]
            if isinstance(value, float) and not math.isfinite(value):
                return None
            return self.redact(value) if isinstance(value, str) else value

        return json.dumps(plain(document), indent=indent, ensure_ascii=False)

    def _text(self, text: str, style: str = "") -> Text:
        return Text(re.sub(r"[\x00-\x09\x0b-\x1f\x7f]", " ", self.redact(text)), style)

    def heading(self, text: str) -> None:
        self.rich.print(self._text(text, "bold"))

    def line(self, text: str) -> None:
        self.rich.print(self._text(f"  {text}"))

    def note(self, text: str) -> None:
        self.rich.print(self._text(f"  note: {text}", "yellow"))

    def verdict(self, verdict: str, subject: str, detail: str) -> None:
        self.rich.print(
            self._text(f"  {verdict:8} ", VERDICTS.get(verdict, "dim")) + self._text(f"{subject}: {detail}")
        )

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
        """Yields a function of (task, done, total, detail). A task without a total is news, and always shown.

        Details, such as losses, go to the bars and the log. Without a terminal, a line now and then shows life.
        """
        columns = (
            TextColumn("  {task.description}", markup=False),
            BarColumn(),
            TaskProgressColumn(),
            TimeRemainingColumn(),
        )
        bars = Progress(*columns, console=self.rich, transient=True, redirect_stdout=False, redirect_stderr=False)
        running, last_line = {"": bars.add_task("starting", total=None)}, time.monotonic()

        def update(task: str, done: int, total: int, detail: str) -> None:
            nonlocal last_line
            if total and task not in running:  # several can run side by side
                running[task] = bars.add_task(task, total=total)
            if total:
                bars.update(running[task], description=f"{task} {detail}", completed=done)
            if total and done == total:
                bars.remove_task(running.pop(task))
            bars.update(running[""], description="working" if total else task, visible=len(running) == 1)
            overdue = time.monotonic() - last_line > SECONDS_BETWEEN_LINES
            if total and (overdue or done == total):
                self.log(f"{task}: {done:,}/{total:,} {detail}".rstrip())
            if not total or (overdue and not self.rich.is_terminal):
                self.line(f"{task}: {done:,}/{total:,}" if total else task)
            last_line = time.monotonic() if overdue else last_line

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


def _append(descriptor: int, line: str) -> None:
    with suppress(OSError):
        os.write(descriptor, f"{line}\n".encode(errors="replace"))


def _copy_of(descriptor: int) -> TextIO:
    return os.fdopen(os.dup(descriptor), "w", errors="replace")


@contextmanager
def chatter_to(log: Path, *, on_stderr: bool = False) -> Iterator[Console]:
    """Sends this process's output, and with it the JVM's and Ray's, to a file. Yields a console that bypasses it."""
    log.parent.mkdir(parents=True, exist_ok=True)
    sys.stdout.flush()
    with _copy_of(1) as out, _copy_of(2) as err, log.open("ab") as file:
        console = Console(err if on_stderr else out, lambda text: _append(file.fileno(), text))
        for descriptor in (1, 2):
            os.dup2(file.fileno(), descriptor)
        try:
            yield console
        finally:
            for stream in (sys.stdout, sys.stderr):
                with unless_unheard(stream):
                    stream.flush()
            os.dup2(out.fileno(), 1)
            os.dup2(err.fileno(), 2)
            with suppress(OSError):  # it has been emptied by then, so no secret stays
                log.write_text(console.redact(log.read_text(errors="replace")))
