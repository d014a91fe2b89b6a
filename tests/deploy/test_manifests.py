import json
import os
import re
import shlex
import subprocess
import tomllib
from importlib import metadata
from pathlib import Path
from urllib.parse import urlsplit

import jsonschema
import pytest
import typer
import yaml
from databricks.sdk.service.jobs import JobSettings
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from lisa_dist.cli import app
from lisa_dist.config import load_config, parse_overrides

ROOT = Path(__file__).parents[2]
KUBERNETES, SCHEMAS = ROOT / "deploy" / "kubernetes", ROOT.parent / "shared" / "schemas"
DATABRICKS, PROJECT = ROOT / "deploy" / "databricks", tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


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


def bundle_jobs(target):
    """With the variables filled in."""
    bundle = read(DATABRICKS / "databricks.yml")
    values = {name: variable.get("default", "given") for name, variable in bundle["variables"].items()}
    values |= bundle["targets"][target].get("variables", {})
    return json.loads(
        re.sub(r"\$\{var\.(\w+)\}", lambda found: values[found[1]], json.dumps(bundle["resources"]["jobs"]))
    )


@pytest.mark.parametrize("target", ["cpu", "gpu"])
def test_databricks_own_classes_keep_every_field_of_the_bundles_jobs(target):
    jobs = bundle_jobs(target)
    assert list(jobs) == ["doctor", "refresh"]
    for job in jobs.values():
        assert JobSettings.from_dict(job).as_dict() == job
        assert f"-{target}-ml-" in job["job_clusters"][0]["new_cluster"]["spark_version"]
        assert f"--set=train.gpu={json.dumps(target == 'gpu')}" in job["tasks"][0]["python_wheel_task"]["parameters"]
    misspelt = job | {"max_concurent_runs": 1}
    assert JobSettings.from_dict(misspelt).as_dict() != misspelt


def test_the_bundle_installs_the_tested_version_of_every_dependency_but_torch():
    def pins(path):
        return dict(line.lower().split("==") for line in path.read_text().splitlines() if not line.startswith("#"))

    tested, bundled = pins(ROOT / "constraints.txt"), pins(DATABRICKS / "requirements.txt")
    needed = [Requirement(line) for line in PROJECT["dependencies"]]
    assert all(tested[package.name] in package.specifier for package in needed)
    assert bundled.items() <= tested.items() and {package.name for package in needed} - {*bundled} == {"torch"}
    for name in bundled:  # and their own dependencies, as they are installed here
        for own in map(Requirement, metadata.requires(name) or []):
            assert own.marker or canonicalize_name(own.name) in {*bundled, "torch", "protobuf", "setuptools"}
    for job in bundle_jobs("cpu").values():
        assert job["tasks"][0]["libraries"][0] == {"requirements": "requirements.txt"}


def test_the_image_copies_only_what_its_build_context_holds():
    copied = re.findall(r"^COPY (.*) \S+$", (ROOT / "deploy" / "Dockerfile").read_text(), re.MULTILINE)
    allowed = {line[1:] for line in (ROOT / ".dockerignore").read_text().splitlines() if line.startswith("!")}
    assert set(" ".join(copied).split()) == allowed and all((ROOT / name).exists() for name in allowed)


def test_a_head_of_the_image_or_the_bundle_has_nowhere_to_send_a_usage_report(monkeypatch):
    from ray._common.usage import usage_lib

    image = dict(re.findall(r"^ENV (\w+)=(.*)$", (ROOT / "deploy" / "Dockerfile").read_text(), re.MULTILINE))
    bundle = [job["job_clusters"][0]["new_cluster"]["spark_env_vars"] for job in bundle_jobs("cpu").values()]
    for variables in (image, *bundle):
        for name in ("RAY_USAGE_STATS_ENABLED", "RAY_USAGE_STATS_REPORT_URL"):
            monkeypatch.setenv(name, variables[name])
        assert not usage_lib.usage_stats_enabled()
        assert not urlsplit(usage_lib._usage_stats_report_url()).hostname


def test_the_shared_volume_does_not_fall_back_on_a_clouds_default_class():
    assert read(KUBERNETES / "storage.yaml")["spec"]["storageClassName"]


def test_every_pod_has_one_service_account_and_its_user_is_given_the_workspace():
    spark, ray = read(KUBERNETES / "panel.yaml")["spec"], read(KUBERNETES / "forecast.yaml")["spec"]["rayClusterSpec"]
    pods = [group["template"]["spec"] for group in (ray["headGroupSpec"], *ray["workerGroupSpecs"])]
    accounts = {pod["serviceAccountName"] for pod in pods} | {
        spark[own]["serviceAccount"] for own in ("driver", "executor")
    }
    (user,) = {pod["securityContext"]["runAsUser"] for pod in pods}
    (owner,) = read(KUBERNETES / "owner.yaml")["spec"]["template"]["spec"]["containers"]
    assert accounts == {"lisa"}
    assert {f"--owner={user}", read(KUBERNETES / "lisa.yaml")["workspace"]} < {*owner["command"]}


def command_lines():
    spark, ray = (read(KUBERNETES / f"{name}.yaml")["spec"] for name in ("panel", "forecast"))
    scripts = [[spark["mainApplicationFile"], *spark["arguments"]]]
    scripts += [shlex.split(ray["entrypoint"])[1:]]
    scripts += [[script.replace("/jobs/", "/jobs/doctor_"), *arguments] for script, *arguments in scripts]
    for script, *arguments in scripts:
        yield [re.search(r'main\(\["(\w+)"', (ROOT / script.split("/opt/lisa/")[1]).read_text())[1], *arguments]
    for job in bundle_jobs("cpu").values():
        task = job["tasks"][0]["python_wheel_task"]
        assert PROJECT["scripts"][task["entry_point"]].endswith(":task")
        yield [re.sub(r"\{\{.*\}\}", "", word) for word in task["parameters"]]


def test_every_command_line_is_accepted():
    lines = list(command_lines())
    assert [line[0] for line in lines] == ["panel", "run", "doctor", "doctor", "doctor", "run"]
    for name, *arguments in lines:
        parsed = typer.main.get_command(app).commands[name].make_context(name, arguments).params
        assert load_config(KUBERNETES / "lisa.yaml", parse_overrides(parsed["sets"] or [])).gate.max_age == 1


def run_steps(folder, spark_state, *arguments):
    """With a kubectl that prints what it is asked to create. Returns the exit code and those manifests."""
    kubectl = folder / "kubectl"
    kubectl.write_text(
        '#!/bin/sh\necho "$*" >> "$TMPDIR/calls"\ncase "$1 $3" in create*) echo ---; cat "$3";; '
        f'"get panel.yaml") echo {spark_state};; get*) echo Complete;; esac\n'
    )
    kubectl.chmod(0o755)
    variables = {"PATH": f"{folder}{os.pathsep}{os.environ['PATH']}", "TMPDIR": str(folder)}
    result = subprocess.run(
        ["sh", KUBERNETES / "refresh.sh", *arguments], env=variables, capture_output=True, text=True
    )
    return result.returncode, list(yaml.safe_load_all(result.stdout))


@pytest.mark.parametrize(
    ("state", "code", "started"), [("COMPLETED", 0, ["panel", "forecast"]), ("FAILED", 1, ["panel"])]
)
def test_ray_starts_only_after_spark_has_completed(tmp_path, state, code, started):
    assert run_steps(tmp_path, state) == (code, [read(KUBERNETES / f"{name}.yaml") for name in started])


def test_the_doctor_job_tries_both_engines_in_the_refreshs_own_pods(tmp_path):
    code, (spark, ray) = run_steps(tmp_path, "FAILED", "doctor")
    assert (code, spark["metadata"]["name"], ray["metadata"]["name"]) == (
        1,
        "lisa-doctor-panel",
        "lisa-doctor-forecast",
    )
    assert spark["spec"]["mainApplicationFile"].endswith("/jobs/doctor_panel.py")
    assert "/jobs/doctor_run.py " in ray["spec"]["entrypoint"] and ray["spec"]["backoffLimit"] == 0
    assert ray["spec"]["rayClusterSpec"] == read(KUBERNETES / "forecast.yaml")["spec"]["rayClusterSpec"]
    assert "doctor.yaml" in read(KUBERNETES / "kustomization.yaml")["resources"]
    first, *_, last = (tmp_path / "calls").read_text().splitlines()
    assert first == last and last.startswith("delete") and "--cascade=foreground" in last  # kubectl needs the "="
