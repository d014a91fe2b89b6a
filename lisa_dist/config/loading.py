"""From a YAML file and `--set` overrides to validated settings."""

from collections.abc import Iterable, Mapping
from itertools import count
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from lisa_dist.config.base import URI, located
from lisa_dist.config.frames import library_of
from lisa_dist.config.parsing import MAX_BYTES, MAX_DEPTH, MAX_VALUES, TOO_DEEP, TOO_MANY, parse
from lisa_dist.config.problems import describe
from lisa_dist.config.schema import Config
from lisa_dist.errors import LisaError


def parse_overrides(assignments: Iterable[str]) -> dict[str, Any]:
    """`a.b=VALUE` texts as a mapping from dotted names to values."""
    overrides = {}
    for assignment in assignments:
        name, equals, value = assignment.partition("=")
        if not equals or not name.strip():
            raise LisaError(f"--set {assignment!r} is not an assignment. Write it as --set train.steps=500.")
        overrides[name.strip()] = parse(value, f"--set {name}")
    return overrides


def _copied(tree: Any, origin: str) -> Any:
    """Its mappings and lists, so that an override cannot reach into the caller's."""
    values = count()

    def copy(value: Any, depth: int) -> Any:
        if depth > MAX_DEPTH or next(values) > MAX_VALUES:
            raise LisaError(f"{origin} {TOO_DEEP if depth > MAX_DEPTH else TOO_MANY}")
        if isinstance(value, Mapping):
            return {key: copy(part, depth + 1) for key, part in value.items()}
        return [copy(part, depth + 1) for part in value] if isinstance(value, list | tuple) else value

    return copy(tree, 0)


def assign(tree: Any, name: str, value: Any) -> None:
    """Sets a value by its dotted name."""
    parts = name.split(".")
    if len(parts) > MAX_DEPTH:
        raise LisaError(f"The setting {'.'.join(parts[:3])}... {TOO_DEEP}")
    for depth, part in enumerate(parts):
        last = depth == len(parts) - 1
        if isinstance(tree, list) and part.isdigit() and int(part) < len(tree):
            key: int | str = int(part)
        elif isinstance(tree, dict):
            key = part
            if not last and not isinstance(tree.get(key), dict | list):
                tree[key] = {"table": tree[key]} if library_of(tree.get(key)) else {}
        else:
            raise LisaError(f"Cannot set {name}: {'.'.join(parts[:depth])} has no entry {part!r}. Set it as a whole.")
        if last:
            tree[key] = _copied(value, name)
        tree = tree[key]


def load_config(source: str | Path | Mapping[str, Any] | Config, overrides: Mapping[str, Any] | None = None) -> Config:
    """Validated settings from a file, a mapping or other settings, with dotted-name overrides applied."""
    folder, origin = Path.cwd(), "The configuration"
    if isinstance(source, Config):
        tree = source.model_dump(exclude_unset=True)
    elif isinstance(source, Mapping):
        tree = _copied(source, origin)
    elif library_of(source):
        raise LisaError('A data frame is no configuration. Name it in one, or pass overrides={"data.demand": frame}.')
    else:
        file, origin = _configuration_file(str(source)), str(source)
        folder = file.parent
        try:
            with file.open("rb") as stream:
                tree = parse(stream.read(MAX_BYTES + 1), origin)
        except OSError as error:
            raise LisaError(f"Cannot read the configuration {source}: {error.strerror}. Check the path.") from None
    if not isinstance(tree, dict):
        raise LisaError(
            f"{origin} holds no settings. It needs at least `workspace` and `data`; `lisa init FILE` writes them."
        )
    for name, value in (overrides or {}).items():
        assign(tree, name, value)
    try:
        return Config.model_validate(tree, context={"folder": str(folder)})
    except ValidationError as error:
        problems = "".join(f"\n  {describe(problem)}" for problem in error.errors())
        raise LisaError(f"{origin} needs correcting:{problems}") from None


def workspace_of(source: str | Path | Mapping[str, Any], overrides: Mapping[str, Any] | None) -> str:
    """Of some settings, unless the source is a workspace itself."""
    if isinstance(source, str | Path) and not overrides:
        place = located(source, "The workspace")
        if "://" in place or Path(place).is_dir():
            return place
    return load_config(source, overrides).workspace


def _configuration_file(name: str) -> Path:
    if not (uri := URI.fullmatch(name)):
        return Path(name).absolute()
    if uri[1].lower() not in ("dbfs", "file"):
        raise LisaError("The configuration must be a file on this machine or on a mount. Copy it from the store.")
    return Path(located(name, "The configuration's path"))
