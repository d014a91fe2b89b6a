"""Judges how an extract has changed. What touches `gate.max_share` of the demand stops a refresh, and less warns."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd

from lisa_dist.changes.findings import LOCAL, SHOWN, Findings, amount, listed, percent
from lisa_dist.changes.history import LATEST, PAST, WHOLE_PAST, Comparison, Evidence
from lisa_dist.changes.labels import Level, describe, levels
from lisa_dist.changes.tally import UNITS, Tally

LIKE_SIZE = 3  # a new label within this factor of one that is gone may be its new name
MUCH, SMALL_COUNT = 0.5, 10  # a change by this share of a group's own demand is no correction


def judge(comparison: Comparison, evidence: Evidence) -> Findings:
    """One cause gets one check, so that one override accepts it."""
    court = _Judge(comparison, evidence, Findings())
    court.labels_gone()
    for stretch in (PAST, WHOLE_PAST):
        court.restated(stretch)
    if "restated" not in court.found.problems:
        court.restated_locally()
        court.duplicated()
    if not court.found.problems:
        court.surged()
    return court.found


@dataclass
class _Judge:
    comparison: Comparison
    evidence: Evidence
    found: Findings

    def __post_init__(self) -> None:
        manifest = self.comparison.now.manifest
        self.data, self.large = manifest.data, self.comparison.gate.max_share
        self.levels, self.least = levels(self.data), SMALL_COUNT * manifest.findings.whole_numbers
        self.vintage, self.period = (
            manifest.calendar.label(own.origin) for own in (self.comparison.then, self.comparison.now)
        )

    def _latest(self) -> Iterator[Tally]:
        return (self.evidence[LATEST, level] for level in self.levels)

    def labels_gone(self) -> None:
        """At the coarsest level that shows it. A unit may lose its items to another, so its own name does not count."""
        local = None
        for tally in (own for own in self._latest() if own.level and set(own.level) <= set(self.data.keys)):
            for figure in (own for own in ("vanished", "stopped", "paused") if (UNITS, own) in tally.total):
                shares = tally.shares(figure, "size").loc[lambda own: own > 0].sort_values(ascending=False)
                if len(shares) and self._is_large(tally, figure, shares.iloc[0]):
                    self.found.problems["label_gone"] = self._gone(tally, figure, shares)
                    return
                if len(shares) and (
                    figure == "vanished" or (figure == "stopped" and shares.iloc[0] >= LOCAL * self.large)
                ):
                    local = local or self._gone(tally, figure, shares)
        self.found.warnings += [local] if local else []

    def _is_large(self, tally: Tally, figure: str, largest: float) -> bool:
        if tally.total[UNITS, figure] < self.least:
            return False
        # What is usual is the second worst month, so that one accepted closure does not hide the next fault.
        months = sorted(
            (own for own in tally.total[UNITS].index if own.startswith(f"{figure} ")), key=tally.total[UNITS].get
        )
        excess = tally.share(figure, "size", less=next(iter(months[-2:]), None))
        if figure != "paused":
            return max(excess, largest) >= self.large
        # Those groups have paused before. It is doubtful only if new ones of about that size begin just then.
        appeared = tally.share("appeared", "size")
        return appeared >= self.large and excess >= max(appeared / LIKE_SIZE, self.large / 2)

    def _gone(self, tally: Tally, figure: str, shares: pd.Series) -> str:
        what = "is no longer in the data" if figure == "vanished" else f"has nothing in the period from {self.period}"
        cases = (
            describe(tally.level, label) + f" ({percent(own)})" * (len(shares) > 1) for label, own in shares.items()
        )
        return (
            f"{percent(min(tally.share(figure, 'size'), 1))} of the demand behind the vintage {self.vintage} {what}: "
            f"{listed(cases, len(shares))}. {_why_gone(tally, figure, shares.index)}"
        )

    def restated(self, stretch: str) -> None:
        whole, units = self.evidence[stretch, ()], self.evidence.get((stretch, (self.data.business_unit or "",)))
        # A label that is gone explains the history that another has brought.
        figures = ["changed", *["added"] * ("label_gone" not in self.found.problems)]
        for figure in figures if "restated" not in self.found.problems else []:
            share = whole.share(figure, "before")
            if share >= self.large and whole.total[UNITS, figure] >= self.least:
                said = f"Since the vintage {self.vintage}, the {stretch} has changed by {percent(share)} of its demand:"
                self.found.problems["restated"] = f"{said} {self._restatement(stretch, figure)}"
                return
            if figure == "changed" and units and len(own := self._much_changed(units)):
                said = f"Since the vintage {self.vintage}, a whole unit's history has changed:"
                self.found.problems["restated"] = f"{said} {self._cases(units, figure, own)}"
                return

    def restated_locally(self) -> None:
        for stretch in (PAST, WHOLE_PAST):
            for tally in (self.evidence[stretch, level] for level in self.levels):
                if len(own := self._much_changed(tally)):
                    said = f"Since the vintage {self.vintage}, the {stretch} of a few items has been restated:"
                    self.found.warnings.append(f"{said} {self._cases(tally, 'changed', own)}")
                    return

    def _much_changed(self, tally: Tally) -> pd.Index:
        cases = tally.cases[UNITS]
        much = (cases["changed"] > MUCH * cases["before"]) & (cases["changed"] >= self.least)
        # Else one item would have its whole warehouse named.
        much &= (cases["touched"] >= MUCH * cases["before"]) | (tally.level == self.levels[-1])
        return tally.shares("changed", "before")[much].sort_values(ascending=False).index

    def _restatement(self, stretch: str, figure: str) -> str:
        """Names the level at which a few groups hold most of the change, and hold little else."""

        def largest(level: Level) -> tuple[float, pd.Index]:
            cases = (tally := self.evidence[stretch, level]).cases[UNITS]
            own = cases.loc[tally.shares(figure, "before").loc[lambda shares: shares > 0].nlargest(len(cases)).index]
            inside = (
                own["touched"] / own["before"] if figure == "changed" else own["added"] / (own["added"] + own["before"])
            )
            return (own[figure] * inside.fillna(1) ** 2)[:SHOWN].sum(), own.index

        found = {level: largest(level) for level in self.levels}
        best = next(level for level in found if found[level][0] >= 0.8 * max(score for score, _ in found.values()))
        return self._cases(self.evidence[stretch, best], figure, found[best][1])

    def _cases(self, tally: Tally, figure: str, labels: pd.Index) -> str:
        cases = tally.cases[UNITS].loc[labels]
        shown = (
            f"{describe(tally.level, label)}, from {amount(case['before'])} to {amount(case['after'])}"
            for label, case in cases.iterrows()
        )
        return f"{listed(shown, len(cases))}. {_cause(cases.iloc[0], figure)}"

    def duplicated(self) -> None:
        """Beyond the share of the demand whose rows have always come in pairs."""
        whole = self.evidence[LATEST, ()]
        usual = whole.share("paired earlier", "earlier")
        for figure, of in (("paired", "new"), ("paired before", "before")):
            share = whole.share(figure, of)
            if share - 2 * usual < LOCAL * self.large or whole.total[UNITS, figure] < 2 * self.least:
                continue
            when = f"the period from {self.period}" if self.comparison.span == 1 else f"the periods up to {self.period}"
            text = (
                f"Every row is there twice for {percent(share)} of the demand {'in' if of == 'new' else 'just before'} "
                f"{when}, against {percent(usual)} earlier: {self._paired(figure, of)}. "
                "Part of the extract was probably loaded twice."
            )
            self.found.add("duplicated", text, stops=share - 2 * usual >= self.large)
            return

    def _paired(self, figure: str, of: str) -> str:
        for tally in self._latest():
            cases = tally.cases[UNITS]
            own = cases[figure][(cases[figure] > 0) & (cases[figure] >= 0.9 * cases[of])].sort_values(ascending=False)
            if own.sum() >= MUCH * tally.total[UNITS, figure]:
                break
        return listed((describe(tally.level, label) for label in own.index), len(own))

    def surged(self) -> None:
        """It only warns of a group that swings widely anyway, and of a small one that has become a hit."""
        for figure, tally in product(("wide leap", "leap"), self._latest()):
            shares = tally.shares(figure, "size")
            established = tally.shares("normal", "size") >= (self.large if figure == "wide leap" else 0)
            if len(large := shares[(shares >= self.large) & established].sort_values(ascending=False)):
                normal, leap = (tally.cases[UNITS, name] for name in ("normal", "leap"))
                cases = (
                    f"{describe(tally.level, own)}, from {amount(normal[own])} to {amount(normal[own] + leap[own])}"
                    for own in large.index
                )
                text = (
                    f"Demand in the period from {self.period} is further above normal than ever: "
                    f"{listed(cases, len(large))}. Look for rows counted twice, a mistyped quantity, or another unit."
                )
                self.found.add("surged", text, stops=figure == "wide leap")
                return


def _why_gone(tally: Tally, figure: str, gone: pd.Index) -> str:
    """It spells a rename out only where one new label alone fits, since a wrong one would join two histories."""
    cases, total = tally.cases[UNITS], tally.total[UNITS]
    new = cases["appeared"][cases["appeared"] > 0].sort_values(ascending=False)
    if total["appeared"] * LIKE_SIZE < total[figure] and figure != "paused":
        return "Either the extract lacks those rows, or it has closed, which data.lifecycle can say beforehand."
    fitting = new[(new / cases[figure][gone[0]]).between(1 / LIKE_SIZE, LIKE_SIZE)]
    if len(tally.level) == len(fitting) == 1 and cases[figure][gone[0]] >= MUCH * total[figure]:
        rename = json.dumps({tally.level[0]: {gone[0]: fitting.index[0]}}, ensure_ascii=False)
        return f"{fitting.index[0]!r} is new, and about as large. If that is its new name, set data.rename: {rename}."
    arrivals = listed((describe(tally.level, label) for label in new.index), len(new))
    return f"About as much is new: {arrivals}. If those are new names, list them in data.rename."


def _cause(case: pd.Series, figure: str) -> str:
    if figure == "added":
        return "These items are new, and come with a history. Check that it is not another label's, or a total."
    ratio = (case["touched"] + case["net"]) / case["touched"] if case["touched"] else np.inf
    if case["paired"] >= 1.5 * case["changed"]:
        return "Every row is there twice: the extract was probably loaded twice."
    if ratio < 0.01:
        return "The extract probably lacks those rows."
    if ratio < np.inf and not 2 / 3 < ratio < 1.5:
        factor = f"{ratio:.3g} times" if ratio > 1 else f"1/{1 / ratio:.3g} of"
        return f"That is {factor} what it was: look for another unit of measure, such as packs for pieces."
    return "Rows were added, lost or moved: ask what has changed in the source."
