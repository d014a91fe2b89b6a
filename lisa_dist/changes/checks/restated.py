"""`restated`: a past that is no longer what it was."""

from itertools import product

import numpy as np
import pandas as pd

from lisa_dist.changes.findings import Findings, amount, percent
from lisa_dist.changes.history import PAST, WHOLE_PAST, Changes
from lisa_dist.changes.labels import describe
from lisa_dist.changes.tally import UNITS, Tally
from lisa_dist.errors import SHOWN, listed

MUCH = 0.5  # a change by this share of a group's own demand is no correction
NEARLY = 0.8  # a coarser level is named if it tells this much of what the best does


def check(changes: Changes, with_added: bool) -> Findings:
    since = f"Since the vintage {changes.vintage},"
    for stretch, figure in product((PAST, WHOLE_PAST), ["changed", *["added"] * with_added]):
        tallies = changes.tallies(stretch)
        share, units = tallies[()].share(figure, "before"), tallies.get((changes.data.business_unit or "",))
        if share >= changes.large and tallies[()].total[UNITS, figure] >= changes.least:
            named = _most_telling(list(tallies.values()), figure)
            cases = _cases(named, figure, named.shares(figure, "before").index)
            return Findings(
                {"restated": f"{since} the {stretch} has changed by {percent(share)} of its demand: {cases}"}
            )
        if units and len(own := _much_changed(changes, units)):
            return Findings(
                {"restated": f"{since} a whole unit's history has changed: {_cases(units, 'changed', own)}"}
            )
    for stretch in (PAST, WHOLE_PAST):
        for tally in changes.tallies(stretch).values():
            if len(own := _much_changed(changes, tally)):
                cases = _cases(tally, "changed", own)
                return Findings(warnings=[f"{since} the {stretch} of a few items has been restated: {cases}"])
    return Findings()


def _much_changed(changes: Changes, tally: Tally) -> pd.Index:
    cases = tally.cases[UNITS].loc[tally.shares("changed", "before").index]
    much = (cases["changed"] > MUCH * cases["before"]) & (cases["changed"] >= changes.least)
    # Else one item would have its whole warehouse named.
    throughout = (cases["touched"] >= MUCH * cases["before"]) | (tally.level == tuple(changes.data.keys))
    return cases.index[much & throughout]


def _most_telling(tallies: list[Tally], figure: str) -> Tally:
    """The level at which a few groups hold most of the change, and hold little else."""

    def told(tally: Tally) -> float:
        own = tally.cases[UNITS].loc[tally.shares(figure, "before").index[:SHOWN]]
        inside = own["touched"] / own["before"] if figure == "changed" else own["added"] / own["after"]
        return float((own[figure] * inside.fillna(1) ** 2).sum())

    scores = [told(tally) for tally in tallies]
    return next(tally for tally, score in zip(tallies, scores, strict=True) if score >= NEARLY * max(scores))


def _cases(tally: Tally, figure: str, labels: pd.Index) -> str:
    cases = tally.cases[UNITS].loc[labels]
    shown = (
        f"{describe(tally.level, label)}, from {amount(case['before'])} to {amount(case['after'])}"
        for label, case in cases.iterrows()
    )
    return f"{listed(shown, len(cases))}. {_cause(cases.iloc[0], figure)}"


def _cause(case: pd.Series, figure: str) -> str:
    if figure == "added":
        return "These items are new, and come with a history. Check that it is not another label's, or a total."
    if case["paired"] >= 1.5 * case["changed"]:
        return "Every row is there twice: the extract was probably loaded twice."
    ratio = (case["touched"] + case["net"]) / case["touched"] if case["touched"] else np.inf
    if ratio < 1e-6:
        return "The extract probably lacks those rows."
    if ratio < np.inf and not 2 / 3 < ratio < 1.5:
        factor = f"{amount(ratio)} times" if ratio > 1 else f"1/{amount(1 / ratio)} of"
        return f"That is {factor} what it was: look for another unit of measure, such as packs for pieces."
    return "Rows were added, lost or moved: ask what has changed in the source."
