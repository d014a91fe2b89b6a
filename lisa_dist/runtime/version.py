"""Which code this is, and what it runs on."""

import hashlib
import sys
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path

from packaging.requirements import Requirement

import lisa_dist

SHARED = ("ray", "torch", "numpy", "pyarrow", "deltalake", "pydantic", "holidays")


@cache
def code_version() -> str:
    """The version with a hash of the source and the shipped weights, which tells two builds of one version apart."""
    digest = hashlib.sha256()
    package = Path(lisa_dist.__file__).parent
    for file in sorted([*package.rglob("*.py"), *package.rglob("*.safetensors")]):
        digest.update(file.read_bytes())
    return f"{lisa_dist.__version__}+{digest.hexdigest()[:8]}"


def versions() -> dict[str, str]:
    """Of all that must agree between the driver and its workers. Nothing is imported to find out."""
    found = {"lisa-dist": code_version(), "Python": "{}.{}".format(*sys.version_info)}
    for name in SHARED:
        with suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found


def unmet_requirements() -> list[str]:
    """A platform may put its own, older package in front of the one that pip installed."""
    try:
        requirements = [Requirement(text) for text in metadata.requires("lisa-dist") or []]
    except metadata.PackageNotFoundError:  # run from its source folder
        return []
    unmet = []
    for needed in (requirement for requirement in requirements if requirement.marker is None):
        try:
            found = metadata.version(needed.name)
        except metadata.PackageNotFoundError:
            unmet.append(f"{needed.name} is missing")
            continue
        if not needed.specifier.contains(found, prereleases=True):
            unmet.append(f"{needed.name} is {found}, not {needed.specifier}")
    return unmet
