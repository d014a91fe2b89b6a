"""One command's run: its settings, its engines, each started at most once, and its record."""

from __future__ import annotations

import json
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from datetime import UTC, date, datetime
from functools import cached_property
from typing import TYPE_CHECKING, Any

from lisa_dist.config import Config
from lisa_dist.console import Console
from lisa_dist.errors import LisaError
from lisa_dist.lake.commits import Committer, DeltaRs, DeltaSpark
from lisa_dist.lake.storage import Place, new_id
from lisa_dist.lake.tables import FORMAT_VERSION
from lisa_dist.runtime.host import on_databricks
from lisa_dist.runtime.ray import ray_session, runs_on_spark
from lisa_dist.runtime.spark import has_delta, spark_session
from lisa_dist.runtime.version import code_version

if TYPE_CHECKING:
    from pyspark.sql import SparkSession


class Run:
    def __init__(self, config: Config, as_of: date | None = None, console: Console | None = None) -> None:
        self.config, self.as_of, self.console = config, as_of, console or Console()
        self.console.hide(config.runtime.spark.items())
        self.id, self.workspace = new_id(), Place(config.workspace)
        self.facts: dict[str, Any] = {}  # for the record
        self.written: list[tuple[str, str]] = []  # what and where, for the closing summary
        self._engines, self._ray = ExitStack(), ExitStack()
        self._ray_on_spark = runs_on_spark(config.runtime)  # asked now, since starting it sets RAY_ADDRESS

    def __enter__(self) -> Run:
        return self

    def __exit__(self, *error: object) -> None:
        with self._engines:
            self._ray.close()

    @cached_property
    def spark(self) -> SparkSession:
        return self._engines.enter_context(spark_session(self.config.runtime))

    def start_ray(self) -> None:
        """Call it before importing anything that imports Ray."""
        self._ray.enter_context(ray_session(self.config.runtime, lambda: self.spark))

    @cached_property
    def spark_committer(self) -> Committer:
        """For what Spark computed."""
        choice = self.config.runtime.committer
        # In an object store the two engines do not see each other's locks, so there each table has one writer.
        if choice == "delta-rs" or (choice == "auto" and not self.workspace.is_local and not on_databricks()):
            return DeltaRs()
        if has_delta(self.spark):
            return DeltaSpark(self.spark)
        if choice == "delta-spark":
            raise LisaError("runtime.committer is delta-spark, but Spark has no Delta jars. Set runtime.delta_jars.")
        self.console.note("Spark has no Delta jars, so delta-rs makes the commits.")
        return DeltaRs()

    def ray_committer(self) -> Committer:
        """For the files that Ray's workers wrote."""
        choice = self.config.runtime.committer
        if choice == "delta-rs" or (choice == "auto" and not on_databricks()):
            return DeltaRs()
        self.release_spark_workers()
        return self.spark_committer

    def release_spark_workers(self) -> None:
        """Ray on Spark holds every core, so it must go before Spark can work again."""
        if self._ray_on_spark:
            self._ray.close()

    @property
    def trace(self) -> dict[str, Any]:
        return {"run": self.id, "code_version": code_version()}

    @property
    def stored_settings(self) -> dict[str, Any]:
        """Without `runtime`, the one section that may hold credentials."""
        return self.config.model_dump(mode="json", exclude={"runtime"}, exclude_none=True)

    @contextmanager
    def recorded(self, command: str) -> Iterator[None]:
        """Keeps a record in the workspace of how the command went, and closes with what was written."""
        began = time.monotonic()
        record = {"format_version": FORMAT_VERSION, **self.trace, "command": command, "settings": self.stored_settings}
        record |= {"started": datetime.now(UTC).isoformat(timespec="seconds"), "as_of": self.as_of and str(self.as_of)}

        def save(state: str, **more: object) -> None:
            content = record | self.facts | {"state": state, "seconds": round(time.monotonic() - began), **more}
            text = self.console.redact(json.dumps(content, indent=1, ensure_ascii=False))
            (self.workspace / "runs" / f"{self.id}.json").write(text.encode())

        try:
            save("started")
        except OSError as error:
            raise LisaError(
                f"Cannot write to the workspace {self.workspace}: {error}. Check its path and rights."
            ) from None
        try:
            yield
        except BaseException as error:
            save("stopped" if isinstance(error, LisaError) else "failed", reason=str(error)[:2000] or repr(error))
            raise
        save("done")
        self.console.heading(f"Done in {time.monotonic() - began:.0f} s")
        for what, where in self.written:
            self.console.line(f"{what}: {where}")
