"""YAML text as plain values, within limits that keep a broken file from exhausting the stack or the memory."""

import re
from dataclasses import dataclass
from typing import Any

import yaml

from lisa_dist.errors import LisaError

MAX_BYTES, MAX_DEPTH, MAX_ALIASES, MAX_VALUES = 2**20, 32, 1_000, 200_000
TOO_DEEP = f"is nested more than {MAX_DEPTH} levels deep. No setting needs that: check its brackets and indentation."
TOO_MANY = f"has over {MAX_VALUES:,} values, with its aliases written out. Move long lists into a source."


class _Loader(yaml.SafeLoader):
    """YAML in which a repeated key is an error, and `NO` (Norway), `on` (a column) or `0042` stays text."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value if isinstance(node, yaml.MappingNode) else ():
            if str(key.value) in seen:
                raise yaml.MarkedYAMLError(problem=f"the key {key.value!r} is repeated", problem_mark=key.start_mark)
            seen.add(str(key.value))
        return super().construct_mapping(node, deep)

    def construct_yaml_int(self, node: Any) -> Any:
        """Not in base 8, 16 or 60: `0042`, `10_2` and `12:30` are labels."""
        is_number = re.fullmatch(r"-?(0|[1-9]\d*|[1-9]\d{0,2}(_\d{3})+)", node.value)
        return super().construct_yaml_int(node) if is_number else node.value


_Loader.add_constructor(
    "tag:yaml.org,2002:bool", lambda _, node: {"true": True, "false": False}.get(str(node.value).lower(), node.value)
)
_Loader.add_constructor("tag:yaml.org,2002:int", _Loader.construct_yaml_int)


def parse(text: str | bytes, origin: str) -> Any:
    if len(text) > MAX_BYTES:
        raise LisaError(
            f"{origin} is larger than {MAX_BYTES >> 20} MB, the limit for settings. "
            "If it holds data, `lisa init` writes the settings that read it."
        )
    try:
        _measure(text, origin)
        return yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        # The offending line is not quoted, since it may hold a secret.
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise LisaError(f"{origin}{line} is not valid YAML: {error.problem}. Correct it.") from None
    except (yaml.YAMLError, ValueError) as error:
        raise LisaError(f"{origin} cannot be read as YAML: {error}. Save it as UTF-8 text.") from None


@dataclass
class _Extent:
    """Of a value, with its aliases written out."""

    anchor: str | None = None
    values: int = 1
    depth: int = 0


def _measure(text: str | bytes, origin: str) -> None:
    """From the parser's events, which need no recursion and never expand an alias."""
    unclosed, anchored, aliases = [_Extent()], dict[str | None, _Extent](), 0
    for event in yaml.parse(text, _Loader):
        where = f"{origin}, at line {event.start_mark.line + 1}," if event.start_mark else origin
        if isinstance(event, yaml.CollectionStartEvent):
            unclosed.append(_Extent(event.anchor, depth=1))
            if len(unclosed) - 1 > MAX_DEPTH:
                raise LisaError(f"{where} {TOO_DEEP}")
            continue
        if isinstance(event, yaml.AliasEvent):
            aliases += 1
            if aliases > MAX_ALIASES:
                raise LisaError(f"{origin} has over {MAX_ALIASES:,} aliases (`*name`). Write the values out.")
            if any(event.anchor == outer.anchor for outer in unclosed):
                raise LisaError(f"{where} has an alias inside the value that it names. Write the value out.")
            closed = anchored.get(event.anchor, _Extent())
        elif isinstance(event, yaml.CollectionEndEvent | yaml.ScalarEvent):
            closed = _Extent(event.anchor) if isinstance(event, yaml.ScalarEvent) else unclosed.pop()
            anchored[closed.anchor] = closed
        else:
            continue
        outer = unclosed[-1]
        outer.values, outer.depth = outer.values + closed.values, max(outer.depth, closed.depth + 1)
        if len(unclosed) - 1 + closed.depth > MAX_DEPTH:
            raise LisaError(f"{where} {TOO_DEEP}")
        if outer.values > MAX_VALUES:
            raise LisaError(f"{origin} {TOO_MANY}")
