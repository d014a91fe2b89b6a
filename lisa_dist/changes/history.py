"""Measures how an extract differs from the one behind the last vintage, one slice of one level at a time."""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import product

import numpy as np

from lisa_dist.changes import signs
from lisa_dist.changes.extracts import Extract, Items
from lisa_dist.changes.labels import Level, Slice, levels, unit_column
from lisa_dist.changes.sums import Figures, Sums, labels_of
from lisa_dist.changes.tally import Tally
from lisa_dist.config.data import Data
from lisa_dist.config.schema import Gate
from lisa_dist.periods import PER_YEAR

CELLS_AT_ONCE, CASES, SMALL_COUNT = 5_000_000, 200, 10
LATEST, PAST, WHOLE_PAST = "latest", "last year", "whole history"
LATE_FACTOR = 3  # late invoices take no period to so many times an item's best
STOPS = ("stopped", "paused")
CalibrationSet = dict[tuple[str, Level], Tally]
"""By what was compared, and in which groups."""


@dataclass(frozen=True)
class Comparison:
    now: Extract
    then: Extract
    gate: Gate
    units: Collection[str]  # that are judged, as `Names.identity` gives them. An item may come from any other
    incomplete: bool = False  # whether another check has found the last period wanting

    @property
    def year(self) -> int:
        """In periods. Hours are judged by some weeks."""
        return min(PER_YEAR[self.now.manifest.calendar.freq], PER_YEAR["day"])

    @property
    def month(self) -> int:
        return math.ceil(PER_YEAR[self.now.manifest.calendar.freq] / 12)

    @property
    def span(self) -> int:
        """The periods that are new, up to a month."""
        return min(max(self.now.origin - self.then.origin, 1), self.month)

    @property
    def window(self) -> tuple[int, int]:
        """The periods by which the latest are judged."""
        return max(self.now.origin - 3 * (self.year + self.span), self.now.manifest.first), self.now.origin

    @property
    def open_periods(self) -> int:
        """The latest: those that are new, and two months before them that late invoices may reach."""
        return self.now.origin - self.then.origin + 2 * self.month

    def slices(self, labels: Mapping[str, int]) -> list[Slice]:
        """`labels` has each column's number of them."""
        manifest, found = self.now.manifest, []
        for level in levels(manifest.data):
            groups = min(math.prod(labels.get(name, 1) for name in level), manifest.series)
            count = math.ceil(groups * max(manifest.length, self.then.manifest.length) / CELLS_AT_ONCE) or 1
            found += [Slice(manifest.data, None, level, index, count) for index in range(count)]
        return found

    def judges(self, items: Items) -> np.ndarray:
        """As a column. Not those of a unit that is gone, which another check tells of."""
        identity = partial(self.now.manifest.data.names.identity, unit_column(self.now.manifest.data))
        judged = set(self.units) & set(map(identity, self.now.manifest.units))
        return items.are_in([unit for unit in items.manifest.units if identity(unit) in judged])[:, None]


@dataclass(frozen=True)
class Changes:
    """What the slices of a comparison have found together."""

    comparison: Comparison
    parts: Collection[CalibrationSet]

    @cached_property
    def _evidence(self) -> CalibrationSet:
        names = dict.fromkeys(name for part in self.parts for name in part)
        return {name: Tally.merged([part[name] for part in self.parts if name in part]) for name in names}

    def tallies(self, compared: str) -> dict[Level, Tally]:
        """From coarse to fine."""
        return {level: self._evidence[compared, level] for level in levels(self.data)}

    @property
    def data(self) -> Data:
        return self.comparison.now.manifest.data

    @property
    def large(self) -> float:
        return self.comparison.gate.max_share

    @property
    def least(self) -> float:
        """Fewer units than this say nothing, whatever their share."""
        return SMALL_COUNT * self.comparison.now.manifest.findings.whole_numbers

    @property
    def vintage(self) -> str:
        return self.comparison.now.manifest.calendar.label(self.comparison.then.origin)

    def label(self, periods_ago: int = 0) -> str:
        return self.comparison.now.manifest.calendar.label(self.comparison.now.origin - periods_ago)


def examine(comparison: Comparison, chosen: Slice) -> CalibrationSet:
    if chosen.level != tuple(chosen.data.keys):
        return {(LATEST, chosen.level): _latest(comparison, chosen)}
    held = replace(comparison, now=comparison.now.only(chosen), then=comparison.then.only(chosen))
    return {(LATEST, chosen.level): _latest(held, chosen)} | _past(held, chosen)


def _side_by_side(
    comparison: Comparison, chosen: Slice, *figures: Callable[[Items], Figures]
) -> tuple[Sums, Sums, np.ndarray]:
    """The sums of now and of then, and one price for both, so that a new price is no change in demand."""

    def priced(items: Items, own: Callable[[Items], Figures]) -> Figures:
        weight = np.nansum(items.demand(items.manifest.first, items.origin), axis=1) + 1e-6
        return {"weight": weight, "worth": weight * items.price, **own(items)}

    pairs = zip((comparison.now, comparison.then), figures, strict=True)
    sums = [extract.sums(chosen, partial(priced, own=own)) for extract, own in pairs]
    now, then = (own.at(labels_of(chosen, *sums)) for own in sums)
    worth, weight = (np.where(now["weight"] > 0, now[name], then[name]) for name in ("worth", "weight"))
    return now, then, worth / weight


def _latest(comparison: Comparison, chosen: Slice) -> Tally:
    """Groups that have vanished, stopped, appeared or leapt, and demand whose rows come in pairs."""
    (first, last), masks = comparison.window, _masks_last_period(comparison.now)
    length = last - first + 1

    def of_now(items: Items) -> Figures:
        demand = items.demand(first, last)
        expected = (items.end >= last) & ~(masks & np.isnan(demand[:, -1]))
        launched = (items.start > last - comparison.year // 2) & (items.start > first)
        parts = {
            "all": 1,
            "expected": expected[:, None],
            "mature": ~launched[:, None],
            "paired": items.paired(first, last),
        }
        demand = np.nan_to_num(demand) * comparison.judges(items)
        return {name: demand * own for name, own in parts.items()}

    def of_then(items: Items) -> Figures:
        window = items.origin - length + 1, items.origin
        demand = (everywhere := np.nan_to_num(items.demand(*window))) * comparison.judges(items)
        parts = {"all": 1, "expected": (items.end >= last)[:, None], "paired": items.paired(*window)}
        return {"sold": everywhere.sum(1)} | {name: demand * own for name, own in parts.items()}

    now, then, price = _side_by_side(comparison, chosen, of_now, of_then)
    demand, old = now.series("all", length), then.series("expected", length)
    size = old[:, -max(3, comparison.month) :].mean(1)
    # An article may sell next to nothing, out of stock or after a promotion. A whole place hardly does.
    alive = signs.without_stragglers if not set(chosen.level) & set(chosen.data.keys[:1]) else np.asarray
    # A seasonal article counts out of season too, and one that had ended does not count.
    ended = signs.has_stopped(alive(old), comparison.year)[0]
    vanished = np.maximum(size, old[:, -comparison.year :].mean(1)) * ~ended * (now["weight"] == 0)
    figures = {
        "size": size,
        "vanished": vanished,
        "appeared": demand[:, -comparison.span :].mean(1) * (then["sold"] == 0),
    }
    if not comparison.incomplete:
        figures |= _stops(comparison, alive(now.series("expected", length)), alive(old))
    figures |= _leaps(comparison, now.series("mature", length), _moved_on(comparison, then.series("all", length)))
    figures |= _pairs(
        comparison, demand, now.series("paired", length), _moved_on(comparison, then.series("paired", length))
    )
    return Tally.of(chosen.level, now.labels, price, figures, CASES)


def _moved_on(comparison: Comparison, old: np.ndarray) -> np.ndarray:
    """On the new extract's periods, with zeros for the new ones."""
    return np.pad(old, ((0, 0), (0, comparison.now.origin - comparison.then.origin)))[:, -old.shape[1] :]


def _masks_last_period(extract: Extract) -> bool:
    """Whether an unknown there was meant, and is not just a missing row."""
    data, index = extract.manifest.data, extract.manifest.calendar.index
    excluded = any(index(rule.start) <= extract.origin <= index(rule.to) for rule in data.exclude)
    return data.absent == "zero" or data.in_stock is not None or excluded


def _stops(comparison: Comparison, demand: np.ndarray, old: np.ndarray) -> dict[str, np.ndarray]:
    """What has stopped or paused since the last vintage, and under a number what did so that many months before."""
    year, advance = comparison.year, max(comparison.now.origin - comparison.then.origin, 1)

    def since(own: np.ndarray, known: np.ndarray) -> np.ndarray:
        """A pause that was `known` to be so long already is no news."""
        pauses, (stopped, limit) = signs.pauses(own), signs.has_stopped(own, year)
        stopped &= (known <= limit) & (pauses[:, -1] <= advance + 2 * comparison.month)
        seasonal = pauses[:, -year - 1] > 0 if own.shape[1] > year else np.False_
        return signs.level_before_pause(own) * np.stack([stopped, (pauses[:, -1] > 0) & (known == 0) & ~seasonal])

    figures = dict(zip(STOPS, since(demand, signs.pauses(old)[:, -1]) * old.any(1), strict=True))
    ends = range(demand.shape[1] - advance, advance + signs.FEWEST_PERIODS, -comparison.month)
    for back, end in enumerate(ends[:12], 1):
        earlier = since(demand[:, :end], signs.pauses(demand[:, : end - advance])[:, -1])
        figures |= {f"{name} {back}": own for name, own in zip(STOPS, earlier, strict=True)}
    return figures


def _leaps(comparison: Comparison, demand: np.ndarray, old: np.ndarray) -> dict[str, np.ndarray]:
    """The first among the open periods, since it makes later ones look normal. One in the old extract is no news."""
    manifest, factor, span = comparison.now.manifest, comparison.gate.max_last_period, comparison.span
    first, length = np.zeros((4, len(demand))), demand.shape[1]
    for end in range(length, max(length - comparison.open_periods, span), -span):
        found, normal, wide = signs.leaps(
            demand[:, :end], manifest.calendar.season, span, factor, manifest.findings.whole_numbers
        )
        news = (found > 0) & (found >= factor * old[:, end - span : end].mean(1))
        leap = [found - normal, (found - normal) * wide, normal, np.full(len(demand), length - end)]
        first = np.where(news & (wide.astype(bool) | (first[1] == 0)), leap, first)
    return dict(zip(("leap", "wide leap", "normal", "periods ago"), first, strict=True))


def _pairs(comparison: Comparison, demand: np.ndarray, paired: np.ndarray, old: np.ndarray) -> dict[str, np.ndarray]:
    """The demand in paired rows, and all of it: in the last span, in the months just before it, and earlier."""
    span, fresh = comparison.span, (paired - old).clip(min=0)
    late = max(comparison.now.origin - comparison.then.origin, span) + comparison.month
    figures = {"paired": fresh[:, -span:], "new": demand[:, -span:]}
    figures |= {"paired before": fresh[:, -late:-span], "before": demand[:, -late:-span], "earlier": demand[:, :-late]}
    sums = {name: values.sum(1) for name, values in figures.items()}
    return sums | {"paired by chance": sums["earlier"] * signs.share_by_chance(paired[:, :-late], demand[:, :-late])}


def _past(comparison: Comparison, chosen: Slice) -> CalibrationSet:
    """Item by item and period by period, so that changes do not cancel."""
    now, then = comparison.now, comparison.then
    # A window that rolls on loses its first periods, and may cut the next one short.
    rolled = min(now.manifest.first, then.manifest.first + now.origin - then.origin)
    moved = now.manifest.first != then.manifest.first
    last = min(then.origin, now.origin - comparison.incomplete)
    starts = {PAST: max(last - PER_YEAR[now.manifest.calendar.freq] + 1, max(rolled, then.manifest.first) + moved)}
    starts[WHOLE_PAST] = max(now.manifest.first, then.manifest.first) + moved
    length = max(last - (first := min(*starts.values(), last)) + 1, 1)

    def figures(items: Items) -> Figures:
        known = ~np.isnan(demand := items.demand(first, last))
        return {
            "demand": (demand := np.nan_to_num(demand)),
            "known": known,
            "judged": comparison.judges(items),
            "paired": demand * items.paired(first, last),
        }

    new, old, price = _side_by_side(comparison, chosen, figures, figures)
    after, before, periods = new.series("demand", length), old.series("demand", length), first + np.arange(length)
    change, kept, added = after - before, new["judged"][:, None] > 0, old["weight"][:, None] == 0
    late = (periods > then.origin - 2 * comparison.month) & (change > 0)
    late &= (after <= LATE_FACTOR * before.max(1, keepdims=True)) | ~before.any(1, keepdims=True)
    reported = (old.series("known", length) == 0) & ~added
    masked = (new.series("known", length) == 0) & _masks_differ(now, then) & (periods >= now.manifest.first)
    change[late | reported | masked | ~kept | np.isclose(after, before, rtol=1e-5, atol=0)] = 0
    cells = {"before": before * kept, "after": after * kept, "net": change, "touched": before * (change != 0)}
    cells |= {"changed": np.abs(change) * ~added, "added": change * added}
    cells["paired"] = new.series("paired", length) * (change > 0)
    evidence = {}
    for (name, start), level in product(starts.items(), levels(chosen.data)):
        sums = {figure: own[:, start - first :].sum(1) for figure, own in cells.items()}
        evidence[name, level] = Tally.of(level, new.labels, price, sums, CASES * (level == chosen.level))
    return evidence


def _masks_differ(now: Extract, then: Extract) -> bool:
    """Whether a value may have become unknown by the user's wish."""
    data = now.manifest.data
    return bool(data.in_stock or data.lifecycle or data.exclude != then.manifest.data.exclude)
