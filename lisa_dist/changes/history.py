"""Measures how an extract differs from the one behind the last vintage, one slice of one level at a time."""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import product

import numpy as np

from lisa_dist.changes import signs
from lisa_dist.changes.extracts import Extract, Items
from lisa_dist.changes.labels import Level, Slice, levels
from lisa_dist.changes.sums import Figures, Sums, labels_of
from lisa_dist.changes.tally import Tally
from lisa_dist.config.data import Data
from lisa_dist.config.schema import Gate
from lisa_dist.periods import PER_YEAR

CELLS_AT_ONCE, CASES, SMALL_COUNT = 5_000_000, 200, 10
LATEST, PAST, WHOLE_PAST = "latest", "last year", "whole history"
STOPS = ("stopped", "paused")
Evidence = dict[tuple[str, Level], Tally]
"""By what was compared, and in which groups."""


@dataclass(frozen=True)
class Comparison:
    now: Extract
    then: Extract
    gate: Gate
    incomplete: bool = False  # whether another check has found the last period wanting
    closed: Collection[str] = ()  # the old panel's units that another check has found gone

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

    def slices(self, units: Collection[str], labels: Mapping[str, int]) -> list[Slice]:
        """`labels` has each column's number of them."""
        manifest, found = self.now.manifest, []
        for level in levels(manifest.data):
            groups = min(math.prod(labels.get(name, 1) for name in level), manifest.series)
            count = math.ceil(groups * max(manifest.length, self.then.manifest.length) / CELLS_AT_ONCE) or 1
            found += [Slice(manifest.data, units, level, index, count) for index in range(count)]
        return found


@dataclass(frozen=True)
class Changes:
    """What the slices of a comparison have found together."""

    comparison: Comparison
    parts: Collection[Evidence]

    @cached_property
    def _evidence(self) -> Evidence:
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

    @property
    def period(self) -> str:
        return self.comparison.now.manifest.calendar.label(self.comparison.now.origin)


def examine(comparison: Comparison, chosen: Slice) -> Evidence:
    evidence = {(LATEST, chosen.level): _latest(comparison, chosen)}
    return evidence | (_past(comparison, chosen) if chosen.level == tuple(chosen.data.keys) else {})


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
        parts = {"all": 1, "expected": expected[:, None], "mature": ~launched[:, None]}
        return {
            name: np.nan_to_num(demand) * own for name, own in (parts | {"paired": items.paired(first, last)}).items()
        }

    def of_then(items: Items) -> Figures:
        window = items.origin - length + 1, items.origin
        demand, expected = np.nan_to_num(items.demand(*window)), (items.end >= last) & ~items.are_in(comparison.closed)
        return {"expected": demand * expected[:, None], "paired": demand * items.paired(*window)}

    now, then, price = _side_by_side(comparison, chosen, of_now, of_then)
    demand, old = now.series("all", length), then.series("expected", length)
    size = old[:, -3:].mean(1)
    figures = {"size": size, "vanished": size * (now["weight"] == 0), "appeared": demand[:, -1] * ~old.any(1)}
    if not comparison.incomplete:
        figures |= _stops(comparison, now.series("expected", length), old)
    figures |= _leaps(comparison, now.series("mature", length), old)
    figures |= _pairs(comparison, demand, now.series("paired", length), then.series("paired", length))
    return Tally.of(chosen.level, now.labels, price, figures, CASES)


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
    manifest, factor, span = comparison.now.manifest, comparison.gate.max_last_period, comparison.span
    found, normal, wide = signs.leaps(demand, manifest.calendar.season, span, factor, manifest.findings.whole_numbers)
    news = (comparison.now.origin > comparison.then.origin) | (found >= factor * old[:, -1])
    return {"leap": (found - normal) * news, "wide leap": (found - normal) * news * wide, "normal": normal * news}


def _pairs(comparison: Comparison, demand: np.ndarray, paired: np.ndarray, old: np.ndarray) -> dict[str, np.ndarray]:
    """The demand in paired rows, and all of it: in the new periods, in the month before them, and earlier."""
    span, advance = comparison.span, comparison.now.origin - comparison.then.origin
    known = np.pad(old, ((0, 0), (0, advance)))[:, -demand.shape[1] :]
    fresh, late = (paired - known).clip(min=0), span + comparison.month
    figures = {"paired": fresh[:, -span:], "new": demand[:, -span:]}
    figures |= {"paired before": fresh[:, -late:-span], "before": demand[:, -late:-span]}
    figures |= {"paired earlier": paired[:, :-late], "earlier": demand[:, :-late]}
    return {name: values.sum(1) for name, values in figures.items()}


def _past(comparison: Comparison, chosen: Slice) -> Evidence:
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
            "paired": demand * items.paired(first, last),
        }

    new, old, price = _side_by_side(comparison, chosen, figures, figures)
    after, before, periods = new.series("demand", length), old.series("demand", length), first + np.arange(length)
    change, kept, added = after - before, new["weight"][:, None] > 0, old["weight"][:, None] == 0
    late = (periods > then.origin - 2 * comparison.month) & (change > 0)
    reported = (old.series("known", length) == 0) & ~added
    masked = (new.series("known", length) == 0) & _masks_differ(now, then) & (periods >= now.manifest.first)
    change[late | reported | masked | ~kept | np.isclose(after, before, rtol=1e-5, atol=0)] = 0
    cells = {"before": before * kept, "after": after, "net": change, "touched": before * (change != 0)}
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
