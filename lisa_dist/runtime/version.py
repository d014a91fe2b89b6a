"""Which code this is."""

import hashlib
from functools import cache
from pathlib import Path

import lisa_dist


@cache
def code_version() -> str:
    """The version with a hash of the source and the shipped weights, which tells two builds of one version apart."""
    digest = hashlib.sha256()
    package = Path(lisa_dist.__file__).parent
    for file in sorted([*package.rglob("*.py"), *package.rglob("*.safetensors")]):
        digest.update(file.read_bytes())
    return f"{lisa_dist.__version__}+{digest.hexdigest()[:8]}"
