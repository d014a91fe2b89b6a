import math
import os
import re
import time
from pathlib import Path

import pytest

from lisa_dist.pipeline.sizing import most_rows, needs_delta
from lisa_dist.runtime.class_archive import archive_options
from tests.support import settings

JAVA = "OpenJDK 64-Bit Server VM (build 17.0.15+6, mixed mode, sharing)"


@pytest.fixture
def start(tmp_path, monkeypatch):
    """What a JVM would be told to do, and with which file."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "a cache"))

    def options(commits, java=JAVA, classes="spark"):
        found = re.search(r'"-XX:(Archive|Shared)\w+=(.+)"', " ".join(archive_options(java, classes, commits)))
        return (found[1], Path(found[2])) if found else (None, None)

    return options


def written(draft, seconds_ago=60):
    draft.write_bytes(draft.name.encode())
    os.utime(draft, (time.time() - seconds_ago,) * 2)


def test_an_archive_is_made_once_and_used_only_when_it_is_whole_and_fits(start):
    told, draft = start(commits=False)
    assert told == "Archive"
    written(draft, seconds_ago=-3600)  # still being written, however long the next line takes
    assert start(commits=False) == (None, None)
    written(draft)
    told, archive = start(commits=False)
    assert told == "Shared" and archive.read_bytes() == draft.name.encode()
    assert start(commits=False, classes="a newer spark")[0] == "Archive"

    told, fuller = start(commits=True)
    assert told == "Archive" and start(commits=True) == ("Shared", archive)
    written(fuller)
    assert start(commits=False)[1].read_bytes() == fuller.name.encode() and not archive.exists()


def test_java_starts_as_ever_where_it_cannot_share_or_the_cache_cannot_be_written(start, tmp_path):
    assert start(True, java=JAVA.replace(", sharing", "")) == (None, None)
    (tmp_path / "a cache").write_text("a file")
    assert start(True) == (None, None)


def test_a_job_counts_as_small_only_if_its_files_show_it(tmp_path):
    (tmp_path / "orders" / "2024").mkdir(parents=True)
    (tmp_path / "orders" / "2024" / "a.csv").write_bytes(b"x" * 15_000_000)
    (tmp_path / "packed.parquet").write_bytes(b"x" * 15_000_000)

    def rows(path, **more):
        return most_rows(settings(data__demand={"path": str(path)}, **more))

    assert rows(tmp_path / "orders") == pytest.approx(1e6, rel=0.01)
    assert rows(tmp_path / "packed.parquet") == rows("s3://bucket/orders") == math.inf
    assert rows(tmp_path / "orders", data__items="cross") == math.inf


def test_spark_loads_delta_only_for_a_job_that_may_need_it(tmp_path):
    (tmp_path / "table" / "_delta_log").mkdir(parents=True)
    plain = {"data__demand": {"path": str(tmp_path / "orders.csv")}}
    assert not needs_delta(settings(**plain))
    for changes in (
        {"data__demand": {"path": str(tmp_path / "table")}},
        {"data__demand": {"table": "sales.orders"}},
        {"adjustments": {"path": "s3://bucket/rows"}},
        {"backtest": {"incumbent": {"path": str(tmp_path / "table")}}},
        {"publish": {"table": "main.plans.forecasts"}},
        {"runtime": {"committer": "delta-spark"}},
    ):
        assert needs_delta(settings(**plain | changes)), changes
