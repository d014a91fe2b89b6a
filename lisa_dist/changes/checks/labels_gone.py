"""`label_gone`: demand that has left the extract, or fallen silent."""

import json
from itertools import product

from lisa_dist.changes.findings import LOCAL, Findings, percent
from lisa_dist.changes.history import LATEST, STOPS, Changes
from lisa_dist.changes.labels import describe
from lisa_dist.changes.tally import MEASURES, UNITS, Tally
from lisa_dist.errors import listed

LIKE_SIZE = 3  # a new label within this factor of one that is gone may be its new name


def check(changes: Changes) -> Findings:
    """At the coarsest level that shows it. A unit may lose its items to another, so its own name does not count."""
    by_keys = [own for level, own in changes.tallies(LATEST).items() if level and set(level) <= set(changes.data.keys)]
    figures, local = ["vanished", *(() if changes.comparison.incomplete else STOPS)], []
    for tally, figure in product(by_keys, figures):
        if not len(shares := tally.shares(figure, "size")):
            continue
        if _is_large(changes, tally, figure, shares.iloc[0]):
            return Findings({"label_gone": _said(changes, tally, figure)})
        if figure == "vanished" or (figure == "stopped" and shares.iloc[0] >= LOCAL * changes.large):
            local.append(_said(changes, tally, figure))
    return Findings(warnings=local[:1])


def _is_large(changes: Changes, tally: Tally, figure: str, largest: float) -> bool:
    if (total := tally.total[UNITS])[figure] < changes.least:
        return False
    # What is usual is the second worst month, so that one accepted closure does not hide the next fault.
    months = sorted((own for own in total.index if own.startswith(f"{figure} ")), key=total.get)
    excess = tally.share(figure, "size", less=next(iter(months[-2:]), None))
    if figure != "paused":
        return max(excess, largest) >= changes.large
    # Those groups have paused before. It is doubtful only if new ones of about that size begin just then.
    appeared = tally.share("appeared", "size")
    return appeared >= changes.large and excess >= max(appeared / LIKE_SIZE, changes.large / 2)


def _said(changes: Changes, tally: Tally, figure: str) -> str:
    """In the one measure in which it is larger, so that its parts add up."""
    silent = f"has nothing, or next to nothing, in the period from {changes.label()}"
    what = "is no longer in the data" if figure == "vanished" else silent
    measure = max(MEASURES, key=lambda own: round(tally.total[own, figure] / tally.whole(own, "size"), 6))
    whole, sizes = tally.whole(measure, "size"), tally.cases[measure, figure].sort_values(ascending=False)
    shares = (sizes[sizes > 0] / whole).clip(upper=1)
    cases = (describe(tally.level, label) + f" ({percent(own)})" * (len(shares) > 1) for label, own in shares.items())
    return (
        f"{percent(min(tally.total[measure, figure] / whole, 1))} of the {'demand' if measure == UNITS else measure} "
        f"behind the vintage {changes.vintage} {what}: {listed(cases, len(shares))}. "
        f"{_cause(tally, figure, shares.index[0])}"
    )


def _cause(tally: Tally, figure: str, largest: str) -> str:
    """It spells a rename out only where one new label alone fits, since a wrong one would join two histories."""
    cases, total = tally.cases[UNITS], tally.total[UNITS]
    if total["appeared"] * LIKE_SIZE < total[figure] and figure != "paused":
        return "Either the extract lacks those rows, or they have ended, which data.lifecycle can say beforehand."
    new, size = cases["appeared"][tally.shares("appeared", "size").index], cases[figure][largest]
    fitting = new[(new / size).between(1 / LIKE_SIZE, LIKE_SIZE)]
    if len(tally.level) == len(fitting) == 1 and 2 * size >= total[figure]:
        rename = json.dumps({tally.level[0]: {largest: fitting.index[0]}}, ensure_ascii=False)
        return f"{fitting.index[0]!r} is new, and about as large. If that is its new name, set data.rename: {rename}."
    arrivals = listed((describe(tally.level, label) for label in new.index), len(new))
    return f"These have just begun: {arrivals}. If they are new names, list them in data.rename."
