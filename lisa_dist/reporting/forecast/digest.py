"""All that the page needs of some files of forecasts. It is no larger for many parts than for one."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np
from scipy.sparse import csr_array

from lisa_dist.arrays import padded
from lisa_dist.data.groups import label_keys
from lisa_dist.data.shard import Shard
from lisa_dist.explaining.life import life_of
from lisa_dist.reporting.forecast import cases
from lisa_dist.reporting.forecast.marks import marks
from lisa_dist.reporting.forecast.ranking import Rows, joined, ranked, taken
from lisa_dist.reporting.forecast.request import Group, Request
from lisa_dist.reporting.forecast.vintage import Files, read_vintage
from lisa_dist.reporting.matching import matches

MOST_ITEMS, MOST_NUMBERS = 40_000, 6_000_000
Sums = dict[str, np.ndarray]
"""For each curve, (3, time): a group's units, their value, and how many of its items have a figure."""


@dataclass
class Digest:
    items: Rows = field(default_factory=dict)  # ranked
    sums: dict[Group, Sums] = field(default_factory=dict)  # of all items, also those that are not kept
    counts: Counter[str] = field(default_factory=Counter)  # likewise: `items`, and each kind of case

    def absorb(self, other: "Digest", most: int) -> None:
        self.counts.update(other.counts)
        for group, sums in other.sums.items():
            self.sums[group] = {name: self.sums.get(group, {}).get(name, 0) + part for name, part in sums.items()}
        if items := joined([self.items, other.items]):
            self.items = taken(ranked(items, cases.OF_ITEMS), slice(most))


def most_items(request: Request) -> int:
    return max(1, min(MOST_ITEMS, MOST_NUMBERS // (request.past + 6 * request.steps)))


def digest(request: Request, files: Files) -> Digest:
    vintage = read_vintage(request, files)
    if not len(shard := vintage.shard):
        return Digest()
    end, mean = request.origin - shard.first + 1, vintage.forecast[..., 0]
    time = np.arange(end - request.past, end)
    sales = padded(request.panel.sales(shard), time[0], end, np.nan)
    begun = (shard.start[:, None] <= time) | np.logical_or.accumulate(sales > 0, axis=1)
    unknown = np.isnan(shard.actual(request.origin - request.past + 1, request.origin)) & (time < shard.length)
    curves = {"history": np.where(begun, sales, np.nan), "previous": vintage.previous[..., 0], "mean": mean}
    curves |= {"statistical": vintage.statistical} | {f"what-if {at}": own for at, own in enumerate(vintage.what_ifs)}

    labels = np.stack([*_labels(shard, request)], 1)
    items = cases.of_items(vintage, request) | curves | _life(shard, request)
    items |= {
        "id": shard.ids,
        "labels": labels,
        "unit": np.full(len(shard), files.forecasts[0].partition["business_unit"], object),  # as it was published
        "price": shard.price,
        # What has sold counts too, so that an item which is about to stop is still among the valuable.
        "value": np.maximum(np.nansum(mean, 1), np.nansum(sales[:, -request.steps :], 1)) * shard.price,
        "match": matches(labels[:, : len(request.keys)], request.wanted),
        "band": vintage.forecast[..., 1:],
        "unknown": unknown & begun,
        "marks": marks(shard, request.data.covariates, time[0], end + request.steps),
    }
    if not len((items := taken(items, items["match"] > 0))["id"]):
        return Digest()
    counts = Counter({kind: int((items[kind] > 0).sum()) for kind in cases.OF_ITEMS} | {"items": len(items["id"])})
    sums = dict(_sums(items, {name: items[name] for name in curves}, request))
    return Digest(taken(ranked(items, cases.OF_ITEMS), slice(most_items(request))), sums, counts)


def _labels(shard: Shard, request: Request) -> Iterator[np.ndarray]:
    yield from shard.names(request.data.keys, request.data.target)
    for name in request.columns[len(request.keys) :]:
        yield shard.unit if name == request.data.business_unit else shard.labels[name]


def _life(shard: Shard, request: Request) -> Rows:
    """As it stood at the origin, which for an older vintage is not the panel's."""
    late, end = shard.origin - request.origin, request.origin - shard.first + 1
    life, inherited = life_of(shard, late=late), np.empty((len(shard), 0), np.float32)
    if shard.lifecycle:
        inherited = padded(shard.lifecycle.inherited.values, end - request.past, end, np.nan)
        inherited = np.where((life.predecessor != "")[:, None], inherited[shard.lifecycle.inherited.owner], np.nan)
    return life._asdict() | {"inherited": inherited}


def _sums(items: Rows, curves: Mapping[str, np.ndarray], request: Request) -> Iterator[tuple[Group, Sums]]:
    size = len(items["id"])
    for columns in request.rollups:
        labels = items["labels"][:, [request.columns.index(name) for name in columns]]
        _, firsts, group = np.unique(label_keys(list(labels.T), size), return_index=True, return_inverse=True)
        members, priced = (csr_array((own, (group, np.arange(size)))) for own in (np.ones(size), items["price"]))
        sums = {
            name: np.stack([members @ (plain := np.nan_to_num(own)), priced @ plain, members @ ~np.isnan(own)], 1)
            for name, own in curves.items()
        }
        for index, first in enumerate(firsts):
            yield tuple(zip(columns, labels[first], strict=True)), {name: own[index] for name, own in sums.items()}
