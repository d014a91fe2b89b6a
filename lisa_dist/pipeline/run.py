"""One command's run: its settings, its engines, each started when it is first needed, and its record."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from datetime import UTC, date, datetime
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

from lisa_dist.config import Config
from lisa_dist.console import Console
from lisa_dist.errors import LisaError
from lisa_dist.lake.commits import Committer, DeltaRs, DeltaSpark
from lisa_dist.lake.storage import Place, new_id
from lisa_dist.lake.tables import FORMAT_VERSION
from lisa_dist.pipeline import failures
from lisa_dist.pipeline.sizing import most_rows, needs_delta
from lisa_dist.runtime.embedded_spark import FEW_ROWS, Load
from lisa_dist.runtime.host import on_databricks, require_posix
from lisa_dist.runtime.ray import ray_session, runs_on_spark
from lisa_dist.runtime.spark import has_delta, is_embedded, spark_session
from lisa_dist.runtime.version import code_version

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

    from lisa_dist.cluster.workers import Workers
    from lisa_dist.lake.open_orders import OrderBook
    from lisa_dist.lake.stock import Stock
    from lisa_dist.pipeline.adjusting import Adjustments

T = TypeVar("T")
WITHOUT_ROOM = ("clean", "export")  # these are the way out of a full disk, so they do without their record


def _state_after(error: BaseException) -> str:
    return "stopped" if isinstance(error, LisaError) else "failed"


class Run:
    def __init__(self, config: Config, as_of: date | None = None, console: Console | None = None) -> None:
        require_posix()
        self.config, self.as_of, self.console = config, as_of, console or Console()
        self.console.hide(config.runtime.spark.items())
        self.id, self.workspace = new_id(), Place(config.workspace)
        self.facts: dict[str, Any] = {"stages": [], "gate": {}, "warnings": []}  # for the record
        self._save: Callable[[], None] = lambda: None
        self.written: list[tuple[str, str]] = []  # what and where, for the closing summary
        self.closing: dict[str, list[str]] = {}  # lines for a planner, by their heading
        self._engines, self._ray = ExitStack(), ExitStack()
        self._spark: SparkSession | None = None
        self.few_rows = False  # whether all that Spark makes of the sources would fit in the driver
        self.workers: Workers | None = None  # that were started before the panel was built
        self.stock: Stock | None = None  # once it has been read and audited for publishing
        self.book: OrderBook | None = None  # likewise
        self.adjustments: dict[tuple[str, int], Adjustments] = {}  # by the panel's build and the origin
        self.ray_on_spark = runs_on_spark(config.runtime)  # asked now, since starting it sets RAY_ADDRESS

    def __enter__(self) -> Run:
        return self

    def __exit__(self, *error: object) -> None:
        with self._engines:
            self._ray.close()

    @property
    def spark(self) -> SparkSession:
        return self.start_spark()

    def start_spark(self, *, commits: bool = True, meanwhile: Callable[[], object] = lambda: None) -> SparkSession:
        if self._spark is None:
            load = Load(most_rows(self.config), commits, needs_delta(self.config))
            self.few_rows = load.rows < FEW_ROWS
            self._spark = self._engines.enter_context(spark_session(self.config.runtime, load, meanwhile))
        return self._spark

    def release_spark(self) -> None:
        """Unless publishing will need it. The memory of an embedded one is then free for training."""
        if not (self.commits_by_spark or self.config.publish.table or self.ray_on_spark):
            self._engines.close()
            self._spark = None
            vars(self).pop("spark_committer", None)

    def start_ray(self) -> None:
        """Call it before importing anything that imports Ray."""
        self._ray.enter_context(ray_session(self.config.runtime, lambda: self.spark))

    def with_ray(self, held: AbstractContextManager[T]) -> T:
        """It is left just before Ray is."""
        return self._ray.enter_context(held)

    @cached_property
    def spark_committer(self) -> Committer:
        """For what Spark computed."""
        choice = self.config.runtime.committer
        # In an object store the two engines do not see each other's locks, so there each table has one writer.
        if choice == "delta-rs" or (choice == "auto" and not self.workspace.is_local and not on_databricks()):
            return DeltaRs(self.few_rows)
        if has_delta(self.spark):
            return DeltaSpark(self.spark)
        if choice == "delta-spark":
            raise LisaError("runtime.committer is delta-spark, but Spark has no Delta jars. Set runtime.delta_jars.")
        if not is_embedded(self.spark):
            self.console.note("Spark has no Delta jars, so delta-rs makes the commits.")
        return DeltaRs(self.few_rows)

    @property
    def commits_by_spark(self) -> bool:
        """Of the files that Ray's workers write."""
        choice = self.config.runtime.committer
        return choice == "delta-spark" or (choice == "auto" and on_databricks())

    @property
    def inbox(self) -> Place | None:
        """Where those files wait, if not in their tables."""
        return self.workspace / "staging" / f"{self.id}-rows" if self.commits_by_spark else None

    def ray_committer(self) -> Committer:
        if not self.commits_by_spark:
            return DeltaRs()
        self.release_spark_workers()
        return self.spark_committer

    def release_spark_workers(self) -> None:
        """Ray on Spark holds every core, so it must go before Spark can work again."""
        if self.ray_on_spark:
            self._ray.close()

    @property
    def trace(self) -> dict[str, Any]:
        return {"run": self.id, "code_version": code_version()}

    @property
    def stored_settings(self) -> dict[str, Any]:
        """Without `runtime`, the one section that may hold credentials."""
        return self.config.model_dump(mode="json", exclude={"runtime"}, exclude_none=True)

    @property
    def has_built_panel(self) -> bool:
        return any(stage["stage"] == "panel" for stage in self.facts["stages"])

    def setting_that_reads(self, file: Place) -> str | None:
        """A source is the user's, wherever it lies and whatever it is called."""
        sources = self.config.sources | {"backtest.incumbent": self.config.backtest.incumbent}
        paths = {name: Place(source.path) for name, source in sources.items() if source and source.path}
        return next((name for name, path in paths.items() if file.is_within(path)), None)

    def warn(self, text: str) -> None:
        """A note that the scheduler gets too."""
        if text not in self.facts["warnings"]:
            self.console.note(text)
            self.facts["warnings"].append(text)

    @contextmanager
    def stage(self, name: str) -> Iterator[dict[str, Any]]:
        """Times a stage for the record. Yields its entry, for what the stage has counted."""
        began, entry = time.monotonic(), dict[str, Any](stage=name, state="started", seconds=None, rows=None)
        self.facts["stages"].append(entry)
        self._save()  # so that the record of a killed run tells how far it came
        try:
            yield entry
            entry["state"] = "done"
        except BaseException as error:
            entry["state"] = _state_after(error)
            raise
        finally:
            entry["seconds"] = round(time.monotonic() - began, 1)

    def _begin_record(self) -> None:
        try:
            self._save()
        except OSError as error:
            raise failures.unwritable(self.workspace, error) from None

    @contextmanager
    def recorded(self, command: str) -> Iterator[None]:
        """Keeps a record in the workspace of how the command went, and closes with what was written."""
        began = time.monotonic()
        record = {"format_version": FORMAT_VERSION, **self.trace, "command": command}
        record |= {"started": datetime.now(UTC).isoformat(timespec="seconds"), "as_of": self.as_of and str(self.as_of)}

        def save(state: str = "started", **more: object) -> None:
            outcome = record | {"state": state, "seconds": round(time.monotonic() - began), **more} | self.facts
            self.console.outcome = outcome
            text = self.console.as_json(outcome | {"settings": self.stored_settings}, indent=1)
            with suppress(*[OSError] * (command in WITHOUT_ROOM)):
                (self.workspace / "runs" / f"{self.id}.json").write(text.encode())

        self._save = save
        try:
            self._begin_record()
            yield
            if self.inbox:
                self.inbox.delete()
            save("done")
        except BaseException as error:
            interrupted = failures.interruption(error, record | self.facts)
            full = None if interrupted else failures.full_disk(error, self.workspace.uri, record | self.facts)
            state = "failed" if interrupted else "stopped" if full else _state_after(error)
            with suppress(OSError):  # a lost workspace must not hide what went wrong first
                save(state, reason=interrupted or full or self.console.redact(str(error))[:2000] or repr(error))
            if full:
                raise LisaError(full) from None
            raise
        self.console.heading(f"Done in {time.monotonic() - began:.0f} s")
        for what, where in self.written:
            self.console.line(f"{what}: {where}")
        for heading, lines in self.closing.items():
            self.console.heading(heading)
            for text in lines:
                self.console.line(text)
