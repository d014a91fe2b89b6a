import os
import re
import shlex
import subprocess
import tomllib
from pathlib import Path

import jsonschema
import pytest
import typer
import yaml

from lisa_dist.cli import app
from lisa_dist.config import load_config, parse_overrides

ROOT = Path(__file__).parents[2]
KUBERNETES, SCHEMAS = ROOT / "deploy" / "kubernetes", ROOT.parent / "shared" / "schemas"


def read(path):
    return yaml.load(path.read_text(), getattr(yaml, "CSafeLoader", yaml.SafeLoader))


def closed(schema):
    """Plain JSON Schema would let a misspelt field pass."""
    if "properties" in schema:
        schema = {"additionalProperties": False} | schema
        schema["properties"] = {name: closed(part) for name, part in schema["properties"].items()}
    return schema | ({"items": closed(schema["items"])} if "items" in schema else {})


@pytest.mark.skipif(not SCHEMAS.exists(), reason="the custom resources' schemas are in ../shared, which is absent")
@pytest.mark.parametrize(
    ("name", "resource"), [("forecast", "ray.io_rayjobs"), ("panel", "sparkoperator.k8s.io_sparkapplications")]
)
def test_manifests_are_valid(name, resource):
    manifest = read(KUBERNETES / f"{name}.yaml")
    versions = {version["name"]: version for version in read(SCHEMAS / f"{resource}.yaml")["spec"]["versions"]}
    schema = closed(versions[manifest["apiVersion"].split("/")[1]]["schema"]["openAPIV3Schema"])
    validator = jsonschema.Draft7Validator(schema)
    validator.validate(manifest)
    assert not validator.is_valid(manifest | {"spec": manifest["spec"] | {"misspelt": 1}})


def command_lines():
    spark, ray = (read(KUBERNETES / f"{name}.yaml")["spec"] for name in ("panel", "forecast"))
    scripts = [[spark["mainApplicationFile"], *spark["arguments"]]]
    scripts += [shlex.split(ray["entrypoint"])[1:]]
    for script, *arguments in scripts:
        yield [re.search(r'main\(\["(\w+)"', (ROOT / script.split("/opt/lisa/")[1]).read_text())[1], *arguments]
    job = read(ROOT / "deploy" / "databricks" / "databricks.yml")["resources"]["jobs"]["refresh"]
    task = job["tasks"][0]["python_wheel_task"]
    assert tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["scripts"][task["entry_point"]].endswith(
        ":task"
    )
    yield [re.sub(r"\$\{.*\}", "value", re.sub(r"\{\{.*\}\}", "", word)) for word in task["parameters"]]


def test_every_command_line_is_accepted():
    lines = list(command_lines())
    assert [line[0] for line in lines] == ["panel", "run", "run"]
    for name, *arguments in lines:
        parsed = typer.main.get_command(app).commands[name].make_context(name, arguments).params
        assert load_config(KUBERNETES / "lisa.yaml", parse_overrides(parsed["sets"] or [])).train.workers == 2


@pytest.mark.parametrize(
    ("state", "code", "started"), [("COMPLETED", 0, ["panel", "forecast"]), ("FAILED", 1, ["panel"])]
)
def test_ray_starts_only_after_spark_has_completed(tmp_path, state, code, started):
    kubectl = tmp_path / "kubectl"
    kubectl.write_text(
        f'#!/bin/sh\ncase "$1 $3" in create*) echo "$3";; "get panel.yaml") echo {state};; get*) echo Complete;; esac\n'
    )
    kubectl.chmod(0o755)
    path = f"{tmp_path}{os.pathsep}{os.environ['PATH']}"
    result = subprocess.run(["sh", KUBERNETES / "refresh.sh"], env={"PATH": path}, capture_output=True, text=True)
    assert (result.returncode, result.stdout.split()) == (code, [f"{name}.yaml" for name in started])
