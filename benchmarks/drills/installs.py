"""The image's steps, and the wheel with other versions than those of constraints.txt."""

import json
import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

from drills.harness import BIN, OFFLINE, ROOT, Process, passed

# So that the clean root reaches the same mirrors as this machine.
HOST_FILES = ["/etc/hosts", "/etc/resolv.conf", "/usr/local/share/ca-certificates"]
TEST_TOOLS = ["pytest", "pytest-xdist", "hypothesis", "psutil", "openpyxl", "xlwt", "moto[s3]", "flask", "flask-cors"]
TEST_TOOLS += ["ipython", "polars"]


def _instructions() -> list[tuple[str, str]]:
    text = (ROOT / "deploy" / "Dockerfile").read_text().replace("\\\n", "")
    return re.findall(r"^([A-Z]+) (.*)", text, re.MULTILINE)


def image(scratch: Path) -> None:
    """Needs debootstrap. Debian's own Python 3.11, in /usr/local, stands in for that of the base image."""
    root, folder, user = scratch / "root", "/", "0"
    variables = {"PATH": "/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin", "HOME": "/root", "LANG": "C.UTF-8"}
    mounts = f"mount -t proc proc {root}/proc && mount --rbind /dev {root}/dev && mount --rbind /sys {root}/sys"

    def run(*command: str, offline: bool = False, **more: str) -> str:
        settings = [f"{name}={value}" for name, value in (variables | more).items()]
        within = ["chroot", f"--userspec={user}:{user}", root, "env", "-i", f"--chdir={folder}", *settings, *command]
        namespace = OFFLINE if offline else ["unshare", "--mount"]
        return Process(*namespace, "sh", "-c", f'{mounts} && exec "$@"', "sh", *within).finish()

    Process("debootstrap", "--variant=minbase", "--include=python3-venv,ca-certificates", "bookworm", root).finish()
    for name in HOST_FILES:
        subprocess.run(["cp", "-rLT", name, f"{root}{name}"], check=True)
    run("sh", "-c", "update-ca-certificates && python3 -m venv /usr/local")
    for instruction, rest in _instructions():
        if instruction == "RUN":
            run("sh", "-c", rest, PIP_CERT="/etc/ssl/certs/ca-certificates.crt", DEBIAN_FRONTEND="noninteractive")
        elif instruction in ("ENV", "ARG"):
            variables.update([rest.split("=", 1)])
        elif instruction == "WORKDIR":
            (root / (folder := rest).lstrip("/")).mkdir(parents=True, exist_ok=True)
        elif instruction == "COPY":
            *sources, target = rest.split()
            for source in sources:
                copy = shutil.copytree if (ROOT / source).is_dir() else shutil.copy
                copy(ROOT / source, root / os.path.join(folder, target).lstrip("/"))
        elif instruction == "USER":
            user, variables["HOME"] = rest, "/home/lisa"
        elif instruction == "ENTRYPOINT":
            entrypoint = json.loads(rest)
    passed("every step of the Dockerfile")
    output = run(*entrypoint, "lisa", "demo", "--set=runtime.delta_jars=/opt/lisa/jars", offline=True)
    assert "by delta-spark" in output
    (report,) = root.glob("home/lisa/lisa-demo/out/reports/backtest-*.html")
    assert report.stat().st_uid == 1000
    passed("the demo as the image's user, offline")
    print(run(*entrypoint, "python", "-c", CONNECTORS, offline=True).splitlines()[-1])
    passed("Spark loads a connector for s3a://, abfss:// and gs://")


CONNECTORS = """
from lisa_dist.config.schema import Runtime
from lisa_dist.runtime.spark import spark_session
with spark_session(Runtime(committer="delta-rs")) as spark:
    files, settings = spark._jvm.org.apache.hadoop.fs.FileSystem, spark._jsc.hadoopConfiguration()
    print([files.getFileSystemClass(name, settings).newInstance().getScheme() for name in ("s3a", "abfss", "gs")])
"""


def _install(scratch: Path, pins: list[str]) -> Path:
    """The wheel in an environment of its own, and the tests beside it without the source. Returns its Python."""
    uv, python = shutil.which("uv", path=f"{BIN}:{os.environ['PATH']}"), scratch / "env" / "bin" / "python"
    Process(uv, "build", "--wheel", "--out-dir", scratch, ROOT).finish()
    Process(uv, "venv", "--python", sys.executable, scratch / "env").finish()
    (scratch / "pins.txt").write_text("\n".join(pins))
    (wheel,) = scratch.glob("*.whl")
    Process(
        uv, "pip", "install", "--python", python, "-c", scratch / "pins.txt", f"{wheel}[spark]", *TEST_TOOLS
    ).finish()
    for name in ("tests", "benchmarks", "conf", "docs", "pyproject.toml"):
        subprocess.run(["cp", "-r", ROOT / name, scratch], check=True)
    return python


def _test(python: Path, *arguments: str) -> str:
    Process(python, "-c", "from lisa_dist.runtime.jars import *; assert delta_jars(Runtime())").finish()
    pytest = ["env", f"--chdir={python.parents[2]}", python, "-m", "pytest", "-q", *arguments]
    return Process(*OFFLINE, *pytest).finish(seconds=3600).splitlines()[-1]


def lowest(scratch: Path) -> None:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    needed = [*project["dependencies"], *project["optional-dependencies"]["spark"]]
    python = _install(scratch, [re.sub(r"(\[.*\])?>=([\d.]+).*", r"==\2", line) for line in needed])
    folders = ["tests/features", "tests/lake", "tests/models", "tests/scoring", "tests/sources/workbooks"]
    passed(_test(python, *folders, "tests/test_cli.py", "tests/test_config.py", "tests/sources/test_detection.py"))
    lisa, demo = [*OFFLINE, python.with_name("lisa")], scratch / "demo"
    Process(*lisa, "demo", demo).finish()
    for command in (["export", f"--output={demo}/plan.xlsx"], ["status", "--json"], ["tune", "--set=tune.trials=2"]):
        Process(*lisa, *command, demo / "demo.yaml", "--set=model.kind=mlp").finish()
    passed("demo, export, status and tune with the lowest version of every dependency")


def spark_4_0(scratch: Path) -> None:
    """Databricks 17.3's Spark and an older torch, with the bundle's requirements and nothing more."""
    pins = (ROOT / "deploy" / "databricks" / "requirements.txt").read_text().splitlines()
    python = _install(scratch, [*pins, "pyspark==4.0.0", "delta-spark==4.0.0", "torch==2.7.0"])
    passed(_test(python, "tests/sources", "tests/panel", "tests/lake/test_commits.py"))
    print(Process(python, ROOT / "benchmarks" / "drill.py", "ray_on_spark").finish())
