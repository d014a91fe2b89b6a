"""The published totals: roll-ups by period, and quarters and years."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lisa_dist.arrays import padded
from lisa_dist.config.data import Data
from lisa_dist.config.schema import Scenarios
from lisa_dist.data.shard import UNIT
from lisa_dist.lake.publications import Publications, by_unit
from lisa_dist.lake.schemas import quantile_column
from lisa_dist.lake.tables import read_file
from lisa_dist.periods import PER_YEAR
from lisa_dist.reporting.forecast.digest import Sums
from lisa_dist.reporting.forecast.request import Group, Request
from lisa_dist.reporting.packing import Precise
from lisa_dist.reporting.words import MONTHS
from lisa_dist.scoring.buckets import Buckets

MOST_GROUPS, MEASURES = 2_000, ["units", "value"]
Row = dict[str, Any]


@dataclass(frozen=True)
class Stored:
    """The rows of `rollups` and `buckets` that still agree with the forecasts, by today's labels."""

    rollups: dict[Group, list[Row]]
    buckets: dict[Group, list[Row]]

    @classmethod
    def read(cls, published: Publications, origin: str, data: Data, units: Sequence[str] = ()) -> Self:
        """With `units`, only the groups that lie within those."""
        stale = {unit for unit in by_unit(published.vintages[origin]) if not published.is_whole(origin, unit)}
        names, tables = [*_small_rollups(published, origin), "total"], []
        for table in ("rollups", "buckets"):
            found = dict[Group, list[Row]]()
            for file in published.beside(table, origin).files:
                rows = read_file(published.workspace / table, file)
                for row in rows.filter(pc.field("rollup").isin(pa.array(names))).to_pylist():
                    unit = dict(row["labels"]).get(UNIT if data.business_unit else "")
                    if unit not in stale and (not units or unit in units) and (unit is not None or not stale):
                        found.setdefault(_today(row["labels"], data), []).append(row)
            tables.append({group: own for group, own in found.items() if _is_one(own)})
        return cls(*tables)

    @property
    def columns(self) -> list[tuple[str, ...]]:
        return [*dict.fromkeys(tuple(name for name, _ in group) for group in [*self.rollups, *self.buckets])]


def _small_rollups(published: Publications, origin: str) -> Iterator[str]:
    """The smallest, as far as the page has room for their groups."""
    sizes, room = Counter[str](), MOST_GROUPS
    for file in published.beside("rollups", origin).files:
        rows = read_file(published.workspace / "rollups", file, ["rollup", "step"])
        sizes.update(rows.filter(pc.field("step") == 1)["rollup"].to_pylist())
    for name, size in reversed(sizes.most_common()):
        if (room := room - size) >= 0:
            yield name


def _today(labels: Sequence[tuple[str, str]], data: Data) -> Group:
    pairs = ((data.business_unit if name == UNIT else name, label) for name, label in labels)
    return tuple(sorted({(name, data.names.today(name, label)) for name, label in pairs if name}))


def _is_one(rows: Sequence[Row]) -> bool:
    """Groups that have been merged since have no percentiles of their sum."""
    return len({(row["rollup"], *row["labels"]) for row in rows}) == len({row["rollup"] for row in rows})


def spans(request: Request, year_starts: int) -> list[Row]:
    """A year ahead or the whole horizon, then the years and quarters. `shares` weigh the periods that are shown."""
    calendar, past, shown = request.panel.manifest.calendar, request.past, request.past + request.steps
    ahead = min(request.shared_steps, PER_YEAR[calendar.freq])
    shares = (np.arange(shown) >= past) & (np.arange(shown) < past + ahead)
    found = [{"name": f"Next {request.time.count(ahead)}", "kind": "ahead", "day": "", "shares": shares * 1}]
    settings = Scenarios(buckets=["year", "quarter"], year_starts=year_starts)
    buckets = Buckets.of(settings, calendar, request.origin, request.steps)
    first = request.origin - past + 1 - buckets.first
    for kind, day, own in zip(buckets.kinds, buckets.days.tolist(), buckets.shares, strict=True):
        if not own[: max(first, 0)].any():
            shares = padded(own[None], first, first + shown, 0)[0]
            found.append({"name": _name(kind, day, year_starts), "kind": kind, "day": str(day), "shares": shares})
    return found


def _name(kind: str, first: date, year_starts: int) -> str:
    if year_starts == 1:
        return f"Q{(first.month + 2) // 3} " * (kind == "quarter") + str(first.year)
    last = first + timedelta(days=350 if kind == "year" else 75)
    return " to ".join(f"{MONTHS[day.month - 1]} {day.year}" for day in (first, last))


def groups(sums: Mapping[Group, Sums], stored: Stored, over: Sequence[Row], request: Request) -> Row:
    """Each matrix has a row for each group, and is unknown where the vintage has no such figure."""
    levels, places = (
        [*map(quantile_column, request.band)],
        {(own["kind"], own["day"]): at for at, own in enumerate(over)},
    )
    figures = ["actual", "mean", *levels]
    bands = np.full((len(levels), len(sums), request.steps), np.nan)
    buckets = np.full((len(MEASURES), len(figures), len(sums), len(over)), np.nan)
    for index, group in enumerate(sums):
        for row in (row for row in stored.rollups.get(group, ()) if row["step"] <= request.steps):
            bands[:, index, row["step"] - 1] = [row.get(name) for name in levels]
        for row in stored.buckets.get(group, ()):
            if (at := places.get((row["bucket"], str(row["period"])))) is not None:
                buckets[MEASURES.index(row["measure"]), :, index, at] = [row.get(name) for name in figures]
    curves = {name: np.stack([own[name] for own in sums.values()]) for name in next(iter(sums.values()))}
    items = curves["mean"][:, 2, :1]
    # A forecast needs all items, also where their units were scored for other horizons. The past may lack new ones.
    whole = {name: own[:, 2] >= (1 if name in ("history", "previous") else items) for name, own in curves.items()}
    return {
        "labels": list(sums),
        "items": items[:, 0].astype(int),
        **{
            measure: {
                "curves": {name: Precise(np.where(whole[name], own[:, index], np.nan)) for name, own in curves.items()},
                "band": list(bands) if measure == "units" else [],
                "buckets": list(buckets[index]),
            }
            for index, measure in enumerate(MEASURES[: 1 + bool(request.data.price)])
        },
    }
