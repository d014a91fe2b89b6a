"""Measures how an extract differs from the one behind the last vintage, one slice of one level at a time."""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from lisa_dist.changes import signs
from lisa_dist.changes.extracts import Extract, Items, Sums, labels_of
from lisa_dist.changes.labels import Level, Slice, levels
from lisa_dist.changes.tally import Tally
from lisa_dist.config.schema import Gate
from lisa_dist.periods import PER_YEAR

CELLS_AT_ONCE, CASES = 5_000_000, 200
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


def examine(comparison: Comparison, chosen: Slice) -> Evidence:
    evidence = {(LATEST, chosen.level): _latest(comparison, chosen)}
    return evidence | (_past(comparison, chosen) if chosen.level == tuple(chosen.data.keys) else {})


def merged(parts: Collection[Evidence]) -> Evidence:
    names = dict.fromkeys(name for part in parts for name in part)
    return {name: Tally.merged([part[name] for part in parts if name in part]) for name in names}


def _sums(extract: Extract, chosen: Slice, figures: Callable[[Items], list[np.ndarray]]) -> Sums:
    """Of the figures, after three that `_prices` needs."""

    def stacked(items: Items) -> np.ndarray:
        weight = np.nansum(items.demand(items.manifest.first, items.origin), axis=1) + 1e-6
        return np.column_stack([np.ones(len(weight)), weight, weight * items.price, *figures(items)])

    return Sums.of(extract.parts(chosen, stacked))


def _prices(now: np.ndarray, then: np.ndarray) -> np.ndarray:
    """One for both extracts, so that a new price is no change in demand."""
    own = np.where(now[:, :1] > 0, now[:, :3], then[:, :3])
    return own[:, 2] / own[:, 1]


def _latest(comparison: Comparison, chosen: Slice) -> Tally:
    """Groups that have vanished, stopped, appeared or leapt, and demand whose rows come in pairs."""
    (first, last), before = comparison.window, comparison.then.origin
    length, earlier, masks = last - first + 1, before - (last - first), _masks_last_period(comparison.now)

    def of_now(items: Items) -> list[np.ndarray]:
        demand = items.demand(first, last)
        expected = (items.end >= last) & ~(masks & np.isnan(demand[:, -1]))
        launched = (items.start > last - comparison.year // 2) & (items.start > first)
        demand = np.nan_to_num(demand)
        return [demand, demand * expected[:, None], demand * ~launched[:, None], demand * items.paired(first, last)]

    def of_then(items: Items) -> list[np.ndarray]:
        demand = np.nan_to_num(items.demand(earlier, before))
        return [demand * (items.end >= last)[:, None], demand * items.paired(earlier, before)]

    sums = _sums(comparison.now, chosen, of_now), _sums(comparison.then, chosen, of_then)
    labels = labels_of(chosen, *sums)
    now, then = sums[0].at(labels.index, 3 + 4 * length), sums[1].at(labels.index, 3 + 2 * length)
    (demand, expected, mature, paired), (old, old_paired) = np.hsplit(now[:, 3:], 4), np.hsplit(then[:, 3:], 2)
    size = old[:, -min(3, length) :].mean(1)
    figures = {"size": size, "vanished": size * (now[:, 0] == 0), "appeared": demand[:, -1] * ~old.any(1)}
    if not comparison.incomplete:
        figures |= _stops(comparison, expected, old)
    figures |= _leaps(comparison, mature, old)
    figures |= _pairs(comparison, demand, paired, old_paired)
    return Tally.of(chosen.level, labels, _prices(now, then), pd.DataFrame(figures, labels.index), CASES)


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
    """In the new periods, in each stretch as long before them that late rows may reach, and in the history before."""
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

    def figures(items: Items) -> list[np.ndarray]:
        demand = items.demand(first, last)
        return [np.nan_to_num(demand), ~np.isnan(demand), np.nan_to_num(demand) * items.paired(first, last)]

    sums = _sums(now, chosen, figures), _sums(then, chosen, figures)
    labels = labels_of(chosen, *sums)
    new, old = (own.at(labels.index, 3 + 3 * length) for own in sums)
    (after, known, paired), (before, was_known, _) = np.hsplit(new[:, 3:], 3), np.hsplit(old[:, 3:], 3)
    change, kept, added = after - before, new[:, :1] > 0, old[:, :1] == 0
    late = (np.arange(first, first + length) > then.origin - 2 * comparison.month) & (change > 0)
    reported = (was_known == 0) & ~added
    masked = (known == 0) & _masks_differ(now, then) & (np.arange(first, first + length) >= now.manifest.first)
    change[late | reported | masked | ~kept | np.isclose(after, before, rtol=1e-5, atol=0)] = 0
    evidence = {}
    for name, start in starts.items():
        columns = {
            "before": before * kept,
            "after": after,
            "net": change,
            "changed": np.abs(change) * ~added,
            "added": change * added,
        }
        columns |= {"paired": paired * (change > 0), "touched": before * (change != 0)}
        frame = pd.DataFrame({figure: own[:, start - first :].sum(1) for figure, own in columns.items()}, labels.index)
        for level in levels(chosen.data):
            evidence[name, level] = Tally.of(level, labels, _prices(new, old), frame, CASES * (level == chosen.level))
    return evidence


def _masks_differ(now: Extract, then: Extract) -> bool:
    """Whether a value may have become unknown by the user's wish."""
    data = now.manifest.data
    return bool(data.in_stock or data.lifecycle or data.exclude != then.manifest.data.exclude)
