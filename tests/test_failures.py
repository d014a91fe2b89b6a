"""What goes wrong around a command gets a sentence. These are real processes, and a real disk where one can be had."""

import csv
import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, suppress
from io import StringIO
from pathlib import Path

import psutil
import pytest

import lisa_dist
from lisa_dist.console import Console
from lisa_dist.errors import Damaged
from lisa_dist.lake.storage import Place
from lisa_dist.pipeline.sheets import Style, write_sheet
from tests.lake.test_released_workspace import copy_of_released
from tests.pipeline.test_cleaning import age, leftovers

LISA = [sys.executable, "-m", "lisa_dist"]
# Scoring waits here for its signal, with Ray running.
WAITING = """
import pathlib, sys, time
from lisa_dist import cli
from lisa_dist.pipeline import publishing
def wait(run, *arguments):
    with run.stage("score"):
        pathlib.Path("waiting").touch()
        time.sleep(3600)
publishing.forecast = wait
cli.main(sys.argv[1:])  # as the scripts in jobs/ do
"""


@pytest.fixture
def config(tmp_path):
    return copy_of_released(tmp_path)


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def will_live(process):
    """One that has been killed may take a moment to go."""
    with suppress(OSError):
        status = Path(f"/proc/{process.pid}/status").read_text()
        killed = int(re.search(r"ShdPnd:\s*(\w+)", status)[1], 16) >> (signal.SIGKILL - 1) & 1
        return is_alive(process) and not killed
    return False


@pytest.mark.skipif(sys.platform != "linux", reason="it looks at /proc")
@pytest.mark.parametrize(
    ("sent", "words"), [(signal.SIGTERM, "SIGTERM"), (signal.SIGINT, "Ctrl-C"), (signal.SIGKILL, None)]
)
def test_a_signal_leaves_a_sentence_and_no_process(config, sent, words):
    command = [sys.executable, "-c", WAITING, "score", config, "--json", "--set=inventory=null"]
    command.append("--set=runtime={cpus: 1, ray_address: local}")
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, "start_new_session": True}
    with subprocess.Popen(command, cwd=config.parent, **options) as driver, ExitStack() as stack:
        stack.callback(driver.kill)  # or a failure here would wait an hour for it
        while not config.with_name("waiting").exists():
            assert driver.poll() is None, driver.stderr.read()
            time.sleep(0.1)
        family = psutil.Process(driver.pid).children(recursive=True)
        (watchdog,) = (own for own in family if is_alive(own) and "watchdog.py" in " ".join(own.cmdline()))
        (os.killpg if sent == signal.SIGINT else os.kill)(driver.pid, sent)  # a terminal tells the whole group
        printed, said = driver.communicate() if words else ("", "")
    while is_alive(watchdog):  # the agents would give up by themselves, a minute later
        time.sleep(0.1)
    assert len(family) > 4 and not any(map(will_live, family))
    if words:
        sentence, record = said.splitlines()[-1], json.loads(max(config.parent.glob("out/runs/*")).read_text())
        assert driver.returncode == 128 + sent and "Traceback" not in said
        assert words in sentence and "in the stage 'score'. The published forecasts are unchanged." in sentence
        assert json.loads(printed)["reason"] == record["reason"] == sentence and record["state"] == "failed"


@pytest.mark.parametrize("flags", [[], ["--json"]])
def test_a_reader_that_leaves_early_is_no_failure(config, flags):
    reading, writing = os.pipe()
    os.close(reading)
    result = subprocess.run([*LISA, "status", config, *flags], stdout=writing, stderr=subprocess.PIPE, text=True)
    os.close(writing)
    assert result.returncode == 0 and "Error" not in result.stderr


def test_on_a_full_disk_a_refresh_says_so_and_export_and_clean_still_run(config, tmp_path):
    private = ["unshare", "--map-root-user", "--mount", "sh", "-c"]
    (disk := tmp_path / "disk").mkdir()
    if (
        not shutil.which("unshare")
        or subprocess.run([*private, f"mount -t tmpfs none {disk}"], capture_output=True).returncode
    ):
        pytest.skip("no small disk can be mounted here")
    age(*leftovers(config.with_name("out")))
    lisa = " ".join(LISA)
    script = f"""
        mount -t tmpfs -o size=12m none {disk} && cp -a {config.parent}/. {disk} && cd {disk} && export TMPDIR={disk}
        cat /dev/zero > filler 2> /dev/null
        {lisa} run lisa.yaml; echo "run $?"
        {lisa} export lisa.yaml --output plan.csv; echo "export $?"
        {lisa} export lisa.yaml --output {tmp_path}/plan.xlsx; echo "export elsewhere $?"
        {lisa} clean lisa.yaml --keep-models 1; echo "clean $?"
    """
    result = subprocess.run([*private, script], capture_output=True, text=True)
    assert {"run 2", "export 2", "export elsewhere 0", "clean 0"} <= set(result.stdout.splitlines()), result
    full, unwritten = result.stderr.splitlines()
    assert f"The disk is full, or its quota used up, under the workspace {disk}/out" in full
    assert f"Cannot write {disk}/plan.csv" in unwritten and "make room" in unwritten
    assert (tmp_path / "plan-orders.xlsx").exists() and f"{disk}/out/models/20240101" in result.stdout


@pytest.mark.parametrize(
    "pattern", ["models/*/model.json", "runs/*.json", "manifests/*.json", "forecasts/*/*.parquet", "panel/**/*.parquet"]
)
def test_status_names_a_damaged_file_and_shows_the_rest(config, capsys, pattern):
    for file in (files := list(config.with_name("out").glob(pattern))):
        file.write_bytes(file.read_bytes()[:50])
    assert lisa_dist.status(config)["vintages"]["origin"].tolist() == ["2024-05-01", "2024-06-01"]
    said = capsys.readouterr().out
    assert any(f"note: {file} " in said for file in files)


@pytest.mark.parametrize(
    ("pattern", "spoil", "words"),
    [
        ("orders/*/*.parquet", lambda content: content[:-9], "has .* of its"),
        ("orders/*/*.parquet", lambda content: content[:4] + bytes(2000) + content[2004:], "is damaged"),
        ("orders/*/*.parquet", None, "is missing"),
        ("orders/_delta_log/*3.json", lambda content: content[:-9], "is damaged"),
        ("forecasts/_delta_log/*2.json", lambda content: b"", "is damaged"),
    ],
)
def test_a_damaged_file_of_a_table_is_named(config, pattern, spoil, words):
    for file in config.with_name("out").glob(pattern):
        file.write_bytes(spoil(file.read_bytes())) if spoil else file.unlink()
    with pytest.raises(Damaged, match=f"out/{pattern.replace('*', '.*')} {words}"):
        lisa_dist.read(config, "orders")


def test_keys_that_differ_only_in_apostrophes_stay_apart_in_a_csv_file(tmp_path):
    keys = ["=1+1", "'=1+1", "''=1+1", "'s-Hertogenbosch", "-1"]
    write_sheet(Place(str(tmp_path / "a.csv")), iter([["key"], *zip(keys)]), Style("long", ",", "."), "")
    with (tmp_path / "a.csv").open(newline="") as file:
        assert [row["key"] for row in csv.DictReader(file)] == ["'=1+1", "''=1+1", "'''=1+1", "'s-Hertogenbosch", "'-1"]


def test_losses_go_to_the_log_and_news_to_the_reader():
    shown, logged = StringIO(), []
    with Console(shown, logged.append).progress() as update:
        update("resuming", 0, 0, "")
        update("fit", 9, 9, "loss 0.3")
    assert logged == ["fit: 9/9 loss 0.3"] and "resuming" in shown.getvalue() and "loss" not in shown.getvalue()
