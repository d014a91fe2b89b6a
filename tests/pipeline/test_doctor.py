"""Set-ups that are broken on purpose. benchmarks/drill.py has those that need a cluster of several nodes."""

import json
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

import lisa_dist
from lisa_dist import LisaError
from lisa_dist.config import load_config
from lisa_dist.errors import Caution
from lisa_dist.lake.storage import Place
from lisa_dist.panel.probes import find_columns, runs_a_job
from lisa_dist.pipeline.checks import software
from lisa_dist.pipeline.tracking import experiment_name
from lisa_dist.runtime.version import versions
from tests.support import settings

DRIVER_ONLY = {"stored_panel": True, "ray": False}


def everything_in(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def failures(capsys, config, overrides=None, **options):
    """The cure that each failed check printed, by its name."""
    with pytest.raises(LisaError, match="A refresh would fail"):
        lisa_dist.doctor(config, overrides=overrides, **options)
    lines = [line.split(maxsplit=1) for line in capsys.readouterr().out.splitlines()]
    return dict(line[1].split(": ", 1) for line in lines if line[0] == "failed")


@pytest.fixture
def closed_port():
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield held.getsockname()[1]


@pytest.mark.usefixtures("ray_cluster")
def test_a_sound_set_up_passes_every_check_and_is_left_as_it_was(config):
    before = everything_in(config.parent)
    lines = lisa_dist.doctor(config, overrides={"workspace": "new/out", "train.workers": 2}).set_index("check")
    assert set(lines["verdict"]) == {"ok"} and "2 x CPU" in lines.loc["training", "detail"]
    assert {"commit", "conflict", "executors", "panel", "data.demand", "nodes", "GPUs"} < set(lines.index)
    assert everything_in(config.parent) == before


@pytest.mark.usefixtures("ray_cluster")
def test_every_fault_of_a_set_up_is_named_at_once(config, capsys):
    joins = [{"path": "articles.csv", "keys": ["article"]}]
    overrides = {"data.joins": joins, "train.gpu": True, "publish.table": "forecasts"}
    found = failures(capsys, config, overrides)
    assert list(found) == ["data.joins.0", "catalog", "workers"]
    for detail, cure in zip(found.values(), ["does not exist", "outlasts", "train.gpu: false"], strict=True):
        assert cure in detail


@pytest.mark.parametrize("setting", ["target", "business_unit", "in_stock", "price"])
def test_a_misspelt_column(spark, config, setting):
    with pytest.raises(LisaError, match=r"column 'quantiy'.*'quantity'\?"):
        find_columns(spark, load_config(config, {f"data.{setting}": "quantiy"}))


def test_order_lines_need_no_column_for_their_target(spark, config):
    lines = {"data.target": "on_time", "data.deliveries": {"delivered_date": "date"}}
    assert find_columns(spark, load_config(config, lines)) == find_columns(spark, load_config(config)) - 1


@pytest.mark.usefixtures("ray_cluster")
@pytest.mark.parametrize(
    ("overrides", "message"),
    [({"publish.table": "forecasts"}, "outlasts"), ({"scenarios.rollups": [["plant"]]}, "lacks 'plant'")],
)
def test_a_run_finds_such_a_fault_before_it_trains(config, overrides, message):
    with pytest.raises(LisaError, match=message):
        lisa_dist.run(config, overrides=overrides, stored_panel=True)
    record = json.loads(max(config.parent.glob("out/runs/*.json")).read_text())
    assert "train" not in [stage["stage"] for stage in record["stages"]]


def test_a_spark_with_no_free_executor_is_given_up_on(spark, tmp_path):
    def hold(task):
        (tmp_path / str(task)).touch()
        while not (tmp_path / "free").exists():
            time.sleep(0.1)

    with ThreadPoolExecutor(1) as pool:
        holder = pool.submit(spark.sparkContext.parallelize(range(2), 2).foreach, hold)
        while len(list(tmp_path.iterdir())) < 2 and not holder.done():
            time.sleep(0.1)
        try:
            assert not runs_a_job(spark, 2)
        finally:
            (tmp_path / "free").touch()
    assert runs_a_job(spark, 600)


def test_a_workspace_that_cannot_be_written(tmp_path, capsys):
    (tmp_path / "file").touch()
    found = failures(capsys, settings(workspace=str(tmp_path / "file" / "out")), **DRIVER_ONLY)
    assert list(found) == ["workspace"] and "path and rights" in found["workspace"]


def test_a_bucket_that_does_not_exist(s3, capsys):
    found = failures(capsys, settings(workspace="s3://misspelt/lisa"), **DRIVER_ONLY)
    assert list(found) == ["workspace"] and "bucket exists" in found["workspace"]


def test_a_store_that_ignores_conditional_writes(s3, capsys):
    assert set(lisa_dist.doctor(settings(workspace="s3://lake/sound"), **DRIVER_ONLY)["verdict"]) == {"ok"}
    found = failures(capsys, settings(workspace="s3://careless/lisa"), **DRIVER_ONLY)
    assert list(found) == ["conflict"] and "conditional writes" in found["conflict"]
    assert not Place("s3://lake/sound").exists() and not Place("s3://careless").children()


@pytest.mark.parametrize(
    ("address", "cure"), [("ray://127.0.0.1:{}", "ray job submit"), ("127.0.0.1:{}", "No Ray cluster answers")]
)
def test_a_ray_that_cannot_be_used_and_an_mlflow_that_is_down(tmp_path, closed_port, monkeypatch, address, cure):
    changes = {"runtime__ray_address": address.format(closed_port), "publish__mlflow_experiment": "lisa"}
    (tmp_path / "c.yaml").write_text(settings(workspace=str(tmp_path / "out"), **changes).model_dump_json())
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://me:hunter2@127.0.0.1:{closed_port}")
    monkeypatch.setenv("MLFLOW_DISABLE_TELEMETRY", "true")
    command = [sys.executable, "-m", "lisa_dist", "doctor", tmp_path / "c.yaml", "--stored-panel", "--json"]
    result = subprocess.run(command, capture_output=True, text=True)
    checks = {line["check"]: line for line in json.loads(result.stdout)["checks"]}
    assert result.returncode == 2 and cure in checks["Ray"]["detail"] and checks["training"]["verdict"] == "skipped"
    assert checks["MLflow"]["verdict"] == "warning" and "Connection refused" in checks["MLflow"]["detail"]
    assert "hunter2" not in result.stdout + result.stderr and not (tmp_path / "out").exists()


def test_an_older_package_in_front_of_the_installed_one(tmp_path, monkeypatch, capsys):
    (tmp_path / "pyarrow-14.0.1.dist-info").mkdir()
    (tmp_path / "pyarrow-14.0.1.dist-info" / "METADATA").write_text("Name: pyarrow\nVersion: 14.0.1\n")
    monkeypatch.syspath_prepend(tmp_path)
    found = failures(capsys, settings(workspace=str(tmp_path / "out")), **DRIVER_ONLY)
    assert list(found) == ["versions"] and found["versions"].startswith("pyarrow is 14.0.1, not >=")


def test_other_code_on_a_node_is_a_fault_and_another_library_a_warning():
    software.require_same({"a": versions()})
    with pytest.raises(Caution, match=r"a has torch 2\.0 where"):
        software.require_same({"a": versions() | {"torch": "2.0"}})
    with pytest.raises(LisaError, match=r"b has lisa-dist 0\.1 where"):
        software.require_same({"a": versions() | {"torch": "2.0"}, "b": versions() | {"lisa-dist": "0.1"}})


def test_on_databricks_an_experiments_name_becomes_a_path():
    cases = [("lisa", "databricks"), ("/Users/me/lisa", "databricks://prod"), ("lisa", "http://127.0.0.1")]
    assert [experiment_name(*case) for case in cases] == ["/Shared/lisa", "/Users/me/lisa", "lisa"]
