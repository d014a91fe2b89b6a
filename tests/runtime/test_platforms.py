"""Machines and platforms that this one is not."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from lisa_dist import LisaError
from lisa_dist.cluster import nodes
from lisa_dist.cluster.pool import gpu_options
from lisa_dist.config.schema import Runtime
from lisa_dist.errors import Caution
from lisa_dist.lake.storage import Place
from lisa_dist.pipeline import failures, tracking
from lisa_dist.pipeline.run import Run
from lisa_dist.runtime.embedded_spark import java_banner
from lisa_dist.runtime.ray import runs_on_spark
from tests.support import settings

ROOT = Path(__file__).parents[2]
IN_IPYTHON = """
import sys
from IPython.core.interactiveshell import InteractiveShell
InteractiveShell.instance().run_cell(f"from lisa_dist.cli import task; task({sys.argv[1:]})")
"""


@pytest.fixture
def machine(tmp_path, monkeypatch):
    def pretend(system="Linux x86_64", python="3.12.3", java="21.0.4"):
        said = {"uname": f"'{system}'", "python": f"Python {python}", "java": f"'openjdk version \"{java}\"' >&2"}
        for name, text in said.items():
            (tmp_path / name).write_text(f"#!/bin/sh\necho {text}\n")
            (tmp_path / name).chmod(0o755)

    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    monkeypatch.delenv("JAVA_HOME", raising=False)
    return pretend


@pytest.mark.parametrize(
    ("changes", "refusal"),
    [
        ({}, ""),
        ({"system": "Darwin arm64", "python": "3.14.0", "java": "25"}, ""),
        ({"system": "Darwin x86_64"}, "Apple silicon"),
        ({"system": "MINGW64_NT-10.0 x86_64"}, "WSL"),
        ({"python": "3.10.12"}, "3.11 to 3.14"),
        ({"python": "3.15.0"}, "3.11 to 3.14"),
        ({"java": "26"}, "Java 17 or 21"),
        ({"java": "1.8.0_402"}, "Java 17 or 21"),
    ],
)
def test_a_machine_is_refused_before_anything_is_installed(machine, tmp_path, changes, refusal):
    machine(**changes)
    for name in ("Makefile", "deploy", "pyproject.toml", "constraints.txt"):
        (tmp_path / name).symlink_to(ROOT / name)
    made = subprocess.run(["make", "install", "PYTHON=python"], cwd=tmp_path, capture_output=True, text=True)
    assert refusal in made.stderr and ("-m venv" in made.stdout) == (not refusal)


@pytest.mark.parametrize(("spark", "newest"), [("4.0.0", 21), ("4.2.0", 25)])
def test_a_java_that_is_too_new_for_spark_is_refused(machine, spark, newest):
    machine(java=str(newest))
    assert str(newest) in java_banner(spark)
    machine(java=str(newest + 1))
    with pytest.raises(LisaError, match=rf"Java {newest + 1} was found\. Install Java 17 or 21"):
        java_banner(spark)


def test_windows_is_refused_in_a_sentence(monkeypatch):
    config = settings()
    with monkeypatch.context() as patch, pytest.raises(LisaError, match="WSL"):
        patch.setattr(sys, "platform", "win32")
        Run(config)


@pytest.mark.parametrize(("platform", "gpus"), [("linux", 1), ("darwin", 0)])
def test_a_macs_gpu_does_not_count(monkeypatch, platform, gpus):
    monkeypatch.setattr(sys, "platform", platform)
    assert nodes._described({"NodeID": "a", "NodeManagerAddress": "", "Resources": {"CPU": 8, "GPU": 1}}).gpus == gpus


@pytest.mark.parametrize(("device", "gpus", "calls"), [("cpu", 4, 0), ("cuda", 1, 0), ("cuda", 4, 1)])
def test_a_process_is_used_again_unless_it_could_be_given_another_gpu(device, gpus, calls):
    assert gpu_options(device, [nodes.Node("a", "", 8, gpus)])["max_calls"] == calls


def test_single_node_databricks_gets_an_embedded_ray(spark, monkeypatch):
    monkeypatch.setenv("DATABRICKS_RUNTIME_VERSION", "17.3")
    assert not runs_on_spark(Runtime()) and runs_on_spark(Runtime(ray_address="spark"))
    monkeypatch.setattr(spark.sparkContext, "master", "spark://driver:7077")
    assert runs_on_spark(Runtime())


def test_under_ipython_on_databricks_the_doctors_lines_reach_the_log_and_its_cures_the_error(tmp_path):
    (tmp_path / "file").touch()
    config = settings(workspace=str(tmp_path / "file" / "out"), runtime__committer="delta-rs")
    (tmp_path / "c.yaml").write_text(config.model_dump_json())
    command = [sys.executable, "-c", IN_IPYTHON, "doctor", tmp_path / "c.yaml", "--stored-panel", "--no-ray"]
    variables = os.environ | {"DATABRICKS_RUNTIME_VERSION": "17.3", "IPYTHONDIR": str(tmp_path)}
    said = subprocess.run(command, env=variables, capture_output=True, text=True).stdout
    assert "  ok       versions: " in said and "workspace: Cannot write" in said.rpartition("would fail here")[2]


def test_a_volume_that_is_roots_is_told_whom_to_belong_to():
    assert f"chown {os.getuid()}" in str(failures.unwritable(Place("/lake/lisa"), PermissionError(13, "denied")))


def test_mlflows_file_store_gets_a_warning_and_its_telemetry_is_off(tmp_path, monkeypatch):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", str(tmp_path / "mlruns"))
    monkeypatch.delenv("MLFLOW_DISABLE_TELEMETRY", raising=False)
    run = Run(settings(publish__mlflow_experiment="lisa"))
    with pytest.raises(Caution, match="sqlite:///"):
        tracking.check(run)
    monkeypatch.setenv("MLFLOW_ALLOW_FILE_STORE", "true")
    assert "logs to" in tracking.check(run) and os.environ["MLFLOW_DISABLE_TELEMETRY"] == "true"
