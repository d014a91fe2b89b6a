import json
import subprocess
import sys

import numpy as np
import pytest

from lisa_dist import LisaError
from lisa_dist.cli import main, task
from lisa_dist.commands.demo import generate, write_demo
from lisa_dist.config.schema import Runtime
from lisa_dist.console import Console, chatter_to
from lisa_dist.runtime.jars import delta_jars

SETTINGS = "workspace: out\ndata: {demand: {path: d.csv}, time: date, target: qty, keys: [article]}\n"


@pytest.fixture
def lisa(tmp_path, monkeypatch, capfd):
    """Gives the exit code and both outputs. test_failures.py starts whole processes, which take seconds each."""

    def command(*arguments):
        with pytest.raises(SystemExit) as ended:
            main(arguments)
        return ended.value.code, *capfd.readouterr()

    (tmp_path / "c.yaml").write_text(SETTINGS)
    monkeypatch.chdir(tmp_path)
    return command


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "missing.yaml"], "Cannot read the configuration"),
        (["run", "c.yaml", "--set", "modle.kind=naive"], "Did you mean 'model'"),
        (["run", "c.yaml", "--as-of", "May"], "is not a date"),
        (["report", "c.yaml"], "Run `lisa backtest` first"),
        (["export", "c.yaml"], "Run `lisa run` first"),
        (["train", "c.yaml"], "Run `lisa panel` first"),
    ],
)
def test_a_users_mistake_exits_2_with_one_message(lisa, arguments, message):
    code, _, said = lisa(*arguments)
    assert code == 2 and message in said and "Traceback" not in said


def test_the_wheel_task_returns_on_success_and_raises_on_failure(tmp_path):
    (tmp_path / "c.yaml").write_text(SETTINGS)
    assert task(["status", str(tmp_path / "c.yaml"), "--as-of", ""]) is None
    assert not (tmp_path / "out").exists()
    with pytest.raises(LisaError):
        task(["score", str(tmp_path / "c.yaml")])


@pytest.mark.parametrize(
    ("arguments", "code", "state"),
    [(["status", "c.yaml"], 0, "done"), (["train", "c.yaml"], 2, "stopped"), (["run", "missing.yaml"], 2, "stopped")],
)
def test_with_json_the_output_is_one_document_however_the_command_ends(lisa, arguments, code, state):
    ended, printed, said = lisa(*arguments, "--json")
    outcome = json.loads(printed)
    assert (ended, outcome["state"]) == (code, state) and outcome.get("reason", "Vintages") in said


@pytest.mark.parametrize(
    "address",
    [
        "https://me:hunter2@mlflow.example/x",
        "https://a.example/c?sv=1&sig=hunter2&sp=r",
        "sc://a.example/;token=hunter2",
    ],
)
def test_a_secret_in_an_address_is_masked(address):
    assert Console().redact(f"at {address} today") == f"at {address.replace('hunter2', '***')} today"


def test_chatter_goes_to_the_log_without_secrets(tmp_path, monkeypatch, capfd):
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "hunter2hunter2")
    with chatter_to(tmp_path / "log") as console:
        subprocess.run(["echo", "key hunter2hunter2"])
        console.line("[bold]item[/bold] \x1b[31m")
    assert (tmp_path / "log").read_text() == "key ***\n"
    assert capfd.readouterr().out == "  [bold]item[/bold]  [31m\n"


def test_without_maven_there_are_no_jars_and_no_error(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    resolver = f'<filesystem name="empty"><artifact pattern="{tmp_path}/[artifact].[ext]"/></filesystem>'
    (tmp_path / "ivy.xml").write_text(
        f'<ivysettings><settings defaultResolver="empty"/><resolvers>{resolver}</resolvers></ivysettings>'
    )
    assert delta_jars(Runtime(ivy_settings=str(tmp_path / "ivy.xml"))) == []


@pytest.mark.parametrize(
    ("modules", "forbidden"),
    [
        ("panel.build, lisa_dist.commands.panel, lisa_dist.lake.panel", ["torch", "ray"]),
        ("cluster.search, lisa_dist.cluster.pool, lisa_dist.scoring.passes", ["pyspark"]),
        ("commands.backtest, lisa_dist.commands.tune, lisa_dist.cli", ["ray", "pyspark"]),
    ],
)
def test_stages_do_not_import_each_others_engines(modules, forbidden):
    code = f"import sys, lisa_dist.{modules}; print([name for name in {forbidden} if name in sys.modules])"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "[]\n"


def test_the_demos_business_is_skewed_sparse_and_changing():
    tables = generate()
    sold = tables["orders"].assign(month=lambda rows: rows["date"].astype("datetime64[s]").dt.to_period("M"))
    series = sold.pivot_table("quantity", ["article", "region", "customer_group"], "month", "sum", fill_value=0)
    volumes, articles = np.sort(series.sum(axis=1)), series.groupby("article").sum().to_numpy()
    assert volumes[-len(volumes) // 5 :].sum() > 0.6 * volumes.sum() and 0.2 < (series == 0).mean(axis=None) < 0.6
    assert (~articles[:, :6].any(1)).sum() > 10 and (~articles[:, -3:].any(1)).sum() > 5
    assert tables["articles"]["division"].nunique() == 4


def test_the_demo_never_replaces_a_users_files(tmp_path):
    (tmp_path / "orders.parquet").write_text("mine")
    with pytest.raises(LisaError, match="not the demo's"):
        write_demo(tmp_path)
