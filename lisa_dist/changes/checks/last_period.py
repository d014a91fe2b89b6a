"""`duplicated` and `surged`: latest periods that are too high."""

from itertools import product

from lisa_dist.changes.findings import LOCAL, Findings, amount, percent
from lisa_dist.changes.history import LATEST, Changes
from lisa_dist.changes.labels import describe
from lisa_dist.changes.tally import UNITS
from lisa_dist.errors import listed


def duplicated(changes: Changes) -> Findings:
    """Beyond the share of the demand whose rows come in pairs by chance."""
    whole, found = changes.tallies(LATEST)[()], Findings()
    usual = whole.share("paired by chance", "earlier")
    when = (
        f"the period from {changes.label()}" if changes.comparison.span == 1 else f"the periods up to {changes.label()}"
    )
    for figure, of, where in (("paired", "new", "in"), ("paired before", "before", "just before")):
        excess = (share := whole.share(figure, of)) - usual
        if excess >= LOCAL * changes.large and whole.total[UNITS, figure] >= 2 * changes.least:
            text = (
                f"Every row is there twice for {percent(share)} of the demand {where} {when}: "
                f"{_paired(changes, figure, of)}. Part of the extract was probably loaded twice."
            )
            found.add("duplicated", text, stops=excess >= changes.large)
    return found


def _paired(changes: Changes, figure: str, of: str) -> str:
    """At the coarsest level whose wholly paired groups hold half of it."""
    for tally in changes.tallies(LATEST).values():
        cases = tally.cases[UNITS].loc[tally.shares(figure, of).index]
        wholly = cases[cases[figure] >= 0.9 * cases[of]]
        if 2 * wholly[figure].sum() >= tally.total[UNITS, figure]:
            break
    named = wholly if len(wholly) else cases
    return listed((describe(tally.level, label) for label in named.index), len(named))


def surged(changes: Changes) -> Findings:
    """It only warns of a group that swings widely anyway, and of a small one that has become a hit."""
    found = Findings()
    for stops, tally in product((True, False), changes.tallies(LATEST).values()):
        leaps, normals = tally.shares("wide leap" if stops else "leap", "size"), tally.shares("normal", "size")
        leaps = leaps[leaps >= changes.large]
        if len(labels := leaps.index.intersection(normals.index[normals >= changes.large * stops], sort=False)):
            ago = int(tally.cases[UNITS, "periods ago"][labels[0]])
            normal, leap = (tally.cases[UNITS, name] for name in ("normal", "leap"))
            cases = (
                f"{describe(tally.level, own)}, from {amount(normal[own])} to {amount(normal[own] + leap[own])}"
                for own in labels
            )
            text = (
                f"Demand in the period from {changes.label(ago)} is further above normal than ever: "
                f"{listed(cases, len(labels))}. Look for rows counted twice, a mistyped quantity, or another unit."
            )
            found.add("surged", text, stops)
            break
    return found
