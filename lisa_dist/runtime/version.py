"""Which code this is."""

import hashlib
from functools import cache
from pathlib import Path

import lisa_dist


@cache
def code_version() -> str:
    """The version with a hash of the source, so that two builds of one version can be told apart."""
    digest = hashlib.sha256()
    for file in sorted(Path(lisa_dist.__file__).parent.rglob("*.py")):
        digest.update(file.read_bytes())
    return f"{lisa_dist.__version__}+{digest.hexdigest()[:8]}"
