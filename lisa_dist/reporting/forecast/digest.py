"""All that the page needs of some files. It is no larger for two parts than for one."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from lisa_dist.arrays import padded
from lisa_dist.reporting.forecast.alerts import TITLES, alerts
from lisa_dist.reporting.forecast.drivers import drivers, marks
from lisa_dist.reporting.forecast.totals import Sums, sums_of
from lisa_dist.reporting.forecast.vintage import Files, Request, Vintage, read_vintage

LISTED = 8  # of each kind of alert
Items = dict[str, np.ndarray]


@dataclass
class Digest:
    items: Items = field(default_factory=dict)  # those that are listed, then the most valuable
    totals: dict[str, Sums] = field(default_factory=dict)  # by business unit
    counts: Counter[str] = field(default_factory=Counter)

    def absorb(self, other: "Digest", most: int) -> None:
        self.counts.update(other.counts)
        for unit, sums in other.totals.items():
            self.totals[unit] = {name: self.totals.get(unit, {}).get(name, 0) + part for name, part in sums.items()}
        if both := [items for items in (self.items, other.items) if items]:
            items = {name: np.concatenate([part[name] for part in both]) for name in both[0]}
            self.items = _taken(items, _kept(items, most))


def digest(request: Request, files: Files) -> Digest:
    vintage = read_vintage(request, files)
    if not len(shard := vintage.shard):
        return Digest()
    data = request.panel.manifest.data
    keys = np.stack(shard.names(data.keys, data.target), 1)
    history = shard.stretch(request.origin - request.steps + 1, request.origin)
    # What has sold counts too, so that an item which is about to stop is still among the valuable.
    value = np.maximum(np.nansum(vintage.forecast[..., 0], 1), np.nansum(history, 1)) * shard.price
    items = alerts(vintage, request) | {"id": shard.ids, "keys": keys, "unit": shard.unit, "value": value}
    items |= {"match": matches(keys, request.wanted), "row": np.arange(len(shard))}
    items = _taken(items, np.flatnonzero(items["match"]))
    counts = Counter({kind: int((items[kind] > 0).sum()) for kind in TITLES} | {"matching": len(items["row"])})
    if len(items["row"]):
        items = _taken(items, _kept(items, request.most))
        items |= _details(vintage, items["row"], request)
    return Digest(items if counts["matching"] else {}, {shard.unit[0]: sums_of(vintage, request)}, counts)


def matches(keys: np.ndarray, wanted: Sequence[str]) -> np.ndarray:
    """2 where a text names keys exactly, 1 where the keys hold all of its words, else 0."""
    found = np.full(len(keys), 0 if wanted else 1)
    columns = [pd.Series(column).str.casefold() for column in keys.T] if wanted else []
    for text in (text.casefold().strip() for text in wanted):
        parts, words = [part.strip() for part in text.split(",")], re.findall(r"[^\s,]+", text)
        holds = [np.any([own.str.contains(word, regex=False) for own in columns], 0) for word in words]
        exact = [
            np.all([np.any([own == name for own in columns], 0) for name in names], 0) for names in ([text], parts)
        ]
        found = np.maximum(found, np.where(np.any(exact, 0), 2, np.all(holds, 0)))
    return found


def listed(items: Items, kind: str) -> np.ndarray:
    order = np.lexsort([items["id"], -items[kind]])[:LISTED]
    return order[items[kind][order] > 0]


def _kept(items: Items, most: int) -> np.ndarray:
    alerted = np.isin(np.arange(len(items["id"])), np.concatenate([listed(items, kind) for kind in TITLES]))
    return np.lexsort([items["id"], -items["value"], -items["match"], ~alerted])[: most + alerted.sum()]


def _taken(items: Items, rows: np.ndarray) -> Items:
    return {name: part[rows] for name, part in items.items()}


def _details(vintage: Vintage, rows: np.ndarray, request: Request) -> Items:
    shard, forecast, past = vintage.shard.take(rows), vintage.forecast[rows], request.past
    end = request.origin - shard.first + 1
    time, target = np.arange(end), shard.stretch(shard.first, request.origin)
    begun = shard.start[:, None] <= time
    unknown = np.isnan(shard.actual(shard.first, request.origin)) & begun & (time < shard.length)
    marked = marks(shard, request.panel.manifest.data.covariates, end - past, end + request.steps)
    history = np.where(begun, target, np.nan)
    return drivers(history, forecast[..., 0], marked[:, past:], shard.calendar) | {
        "history": padded(history, end - past, end, np.nan),
        "unknown": padded(unknown, end - past, end, False),
        "marked": marked,
        "forecast": forecast,
        "previous": vintage.previous[rows, :, 0],
        "orders": vintage.orders[rows],
    }
