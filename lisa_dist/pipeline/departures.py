"""How a what-if departs from its vintage: in its settings, and in files that have been saved since."""

import json
from collections.abc import Iterator, Mapping
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

from lisa_dist.config.sources import Source
from lisa_dist.errors import LisaError
from lisa_dist.lake.storage import Place
from lisa_dist.pipeline.run import Run


def record_of(run: Run, publisher: str | None) -> dict[str, Any]:
    """Empty if it is gone."""
    with suppress(OSError, ValueError, TypeError):
        return dict(json.loads((run.workspace / "runs" / f"{publisher}.json").read()))
    return {}


def changed_settings(then: Any, now: Any, name: str = "") -> Iterator[tuple[str, Any, Any]]:
    """By dotted name, down to the values that differ."""
    if isinstance(then, list) and isinstance(now, list) and len(then) == len(now) and name == "data.joins":
        then, now = dict(enumerate(then)), dict(enumerate(now))
    if isinstance(then, dict) and isinstance(now, dict):
        for key in then | now:
            yield from changed_settings(then.get(key), now.get(key), f"{name}.{key}".lstrip("."))
    elif then != now and (then or now):
        yield name, then, now


def saved_since(sources: Mapping[str, Source], made: str) -> list[str]:
    """The settings whose files are newer than the run or the build with that id. A frame may always be."""
    moment = datetime.strptime(made[:19], "%Y%m%d-%H%M%S-%f").replace(tzinfo=UTC).timestamp()
    return [name for name, source in sources.items() if source.frame or _saved(source) >= moment]


def _saved(source: Source) -> float:
    with suppress(OSError, LisaError):  # it may lie on another machine
        if source.path:
            place = Place(source.path)
            found = [place.info()] if place.info().is_file else place.walk().values()
            return max(((info.mtime_ns or 0) / 1e9 for info in found), default=0)
    return 0
