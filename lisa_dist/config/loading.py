"""From a YAML file and `--set` overrides to validated settings."""

from collections.abc import Iterable, Mapping
from copy import deepcopy
from pathlib import Path
from typing import Any

import yaml
from pydantic import ValidationError

from lisa_dist.config.base import URI, located
from lisa_dist.config.schema import Config
from lisa_dist.errors import LisaError


class _Loader(yaml.SafeLoader):
    """YAML in which a repeated key is an error, and `NO` (Norway) or `on` (a column) stays text."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if str(key.value) in seen:
                raise yaml.MarkedYAMLError(problem=f"the key {key.value!r} is repeated", problem_mark=key.start_mark)
            seen.add(str(key.value))
        return super().construct_mapping(node, deep)


_Loader.add_constructor(
    "tag:yaml.org,2002:bool", lambda _, node: {"true": True, "false": False}.get(node.value.lower(), node.value)
)


def _parse(text: str | bytes, origin: str) -> Any:
    try:
        return yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        # The offending line is not quoted, since it may hold a secret.
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise LisaError(f"{origin}{line} is not valid YAML: {error.problem}. Correct it.") from None
    except (yaml.YAMLError, ValueError) as error:
        raise LisaError(f"{origin} cannot be read as YAML: {error}. Save it as UTF-8 text.") from None


def parse_overrides(assignments: Iterable[str]) -> dict[str, Any]:
    """`a.b=VALUE` texts as a mapping from dotted names to values."""
    overrides = {}
    for assignment in assignments:
        name, equals, value = assignment.partition("=")
        if not equals or not name.strip():
            raise LisaError(f"--set {assignment!r} is not an assignment. Write it as --set train.steps=500.")
        overrides[name.strip()] = _parse(value, f"--set {name}")
    return overrides


def _assign(tree: Any, name: str, value: Any) -> None:
    parts = name.split(".")
    for depth, part in enumerate(parts):
        last = depth == len(parts) - 1
        if isinstance(tree, list) and part.isdigit() and int(part) < len(tree):
            key: int | str = int(part)
        elif isinstance(tree, dict):
            key = part
            if not last and not isinstance(tree.get(key), dict | list):
                tree[key] = {}
        else:
            raise LisaError(f"Cannot set {name}: {'.'.join(parts[:depth])} has no entry {part!r}. Set it as a whole.")
        if last:
            tree[key] = deepcopy(value)  # a later override may reach into it
        tree = tree[key]


def load_config(source: str | Path | Mapping[str, Any] | Config, overrides: Mapping[str, Any] | None = None) -> Config:
    """Validated settings from a file, a mapping or other settings, with dotted-name overrides applied."""
    folder, origin = Path.cwd(), "The configuration"
    if isinstance(source, Config):
        tree = source.model_dump(exclude_unset=True)
    elif isinstance(source, Mapping):
        tree = deepcopy(dict(source))
    else:
        file, origin = _configuration_file(str(source)), str(source)
        folder = file.parent
        try:
            tree = _parse(file.read_bytes(), origin)
        except OSError as error:
            raise LisaError(f"Cannot read the configuration {source}: {error.strerror}. Check the path.") from None
    if not isinstance(tree, dict):
        raise LisaError(f"{origin} holds no settings. It needs at least `workspace` and `data`.")
    for name, value in (overrides or {}).items():
        _assign(tree, name, value)
    try:
        return Config.model_validate(tree, context={"folder": str(folder)})
    except ValidationError as error:
        problems = "".join(f"\n  {_describe(problem)}" for problem in error.errors())
        raise LisaError(f"{origin} needs correcting:{problems}") from None


def _configuration_file(name: str) -> Path:
    if not (uri := URI.fullmatch(name)):
        return Path(name).absolute()
    if uri[1].lower() not in ("dbfs", "file"):
        raise LisaError("The configuration must be a file on this machine or on a mount. Copy it from the store.")
    return Path(located(name, "The configuration's path"))


def _describe(problem: Mapping[str, Any]) -> str:
    place = ".".join(str(part) for part in problem["loc"] if not str(part).startswith("<"))
    message = problem["msg"].removeprefix("Value error, ")
    if problem["type"] == "missing":
        message = "is required"
    elif problem["type"] == "model_type":
        message = "must be a mapping, such as {key: value}"
    return f"{place}: {message}" if place else message
