"""Pins all that this environment has installed for lisa-dist, down to the dependencies of dependencies.

python deploy/lock.py

Run it where the tests have passed, with the `drills` extra, which has what the image adds.
It rewrites constraints.txt and the Databricks bundle's requirements.txt.
"""

import tomllib
from collections.abc import Iterable
from importlib import metadata
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[1]
CUDA = ("cuda-", "nvidia-", "triton")  # each torch pins its own
# The runtime's torch fits its GPU driver, and its Spark client is built against the others.
OF_THE_RUNTIME = ("torch", "grpcio", "protobuf", "setuptools")
HEADINGS = {
    "constraints.txt": "The versions that the tests ran on.",
    "deploy/databricks/requirements.txt": "So that each month's cluster gets the same versions. The runtime has torch.",
}


def closure(requirements: Iterable[str], but: tuple[str, ...]) -> set[str]:
    """The packages' names, and those of all that they need here. Names that begin as in `but` are not followed."""
    seen, waiting = set[tuple[str, str]](), [*map(Requirement, requirements)]
    while waiting:
        name = canonicalize_name((wanted := waiting.pop()).name)
        for extra in () if name.startswith(but) else ("", *wanted.extras):
            if (name, extra) not in seen:
                seen.add((name, extra))
                needs = map(Requirement, metadata.requires(name) or [])
                waiting += [own for own in needs if not own.marker or own.marker.evaluate({"extra": extra})]
    return {name for name, _ in seen}


def pinned() -> dict[str, set[str]]:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    own, extras = project["dependencies"], project["optional-dependencies"]
    names = (
        closure([*own, *extras["spark"], *extras["dev"], "ray[default]"], (*CUDA, "setuptools")),
        closure(own, OF_THE_RUNTIME),
    )
    return dict(zip(HEADINGS, names, strict=True))


if __name__ == "__main__":
    for file, names in pinned().items():
        pins = "".join(f"{name}=={metadata.version(name)}\n" for name in sorted(names))
        (ROOT / file).write_text(f"# {HEADINGS[file]} Written by deploy/lock.py.\n{pins}")
